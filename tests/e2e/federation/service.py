"""A service that is its own token issuer. It checks every JWS and JWE with jwcrypto."""

import json
import secrets
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs
from urllib.request import urlopen

from jwcrypto import jwe, jwk, jws, jwt
from jwcrypto.common import base64url_decode

own_key_file, trusted_issuer = sys.argv[1:]
tokens, proofs = {}, set()


def part(token, index):
    return json.loads(base64url_decode(token.split(".")[index]))


def verified(token, key):
    checked = jws.JWS()
    checked.deserialize(token, key)
    return json.loads(checked.payload)


class Service(BaseHTTPRequestHandler):
    provisions = 0

    def answer(self, status, document):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(document).encode())

    def do_GET(self):
        self.answer(200, {"issuer": url, "token_endpoint": f"{url}/token"})

    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"])).decode()
        caller = jwk.JWK(**part(self.headers["dpop"], 0)["jwk"])
        proof = verified(self.headers["dpop"], caller)
        assert proof["htu"] == url + self.path and proof["jti"] not in proofs
        proofs.add(proof["jti"])
        if self.path == "/token":
            self.provision(parse_qs(body)["assertion"][0], caller)
        else:
            self.invoke(json.loads(body), caller)

    def provision(self, assertion, caller):
        keys = urlopen(json.load(urlopen(f"{trusted_issuer}/.well-known/openid-configuration"))["jwks_uri"]).read()
        checked = jwt.JWT(jwt=assertion, key=jwk.JWKSet.from_json(keys), check_claims={"iss": trusted_issuer, "aud": url, "exp": None})
        identity, token = json.loads(checked.claims), secrets.token_hex()
        assert identity["cnf"]["jkt"] == caller.thumbprint()
        tokens[token] = identity
        Service.provisions += 1
        self.answer(200, {"access_token": token, "token_type": "DPoP", "expires_in": 3600})

    def invoke(self, request, caller):
        identity = tokens.get(self.headers["authorization"].removeprefix("DPoP "))
        if not identity:
            return self.answer(401, {})
        sealed = jwe.JWE()
        with open(own_key_file) as key:
            sealed.deserialize(self.headers["sadar-sct"], jwk.JWK.from_json(key.read()))
        context = verified(sealed.payload.decode(), caller)
        assert context["cnf"] == identity["cnf"]
        if request.get("forget"):
            tokens.clear()
        self.answer(200, [identity["sub"], context["agent_id"], context["business_process_id"], Service.provisions])


server = HTTPServer(("127.0.0.1", 0), Service)
url = f"http://127.0.0.1:{server.server_port}"
print(json.dumps({"url": url}), flush=True)
server.serve_forever()
