"""Gets a token in each way that Authlib can, and prints the status of a call with it."""

import html
import json
import re
import sys

import requests
from authlib.common.security import generate_token
from authlib.integrations.requests_client import OAuth2Session
from authlib.oauth2.rfc7523 import PrivateKeyJWT
from joserfc.jwk import OKPKey

settings = json.loads(sys.argv[1])
url = settings["url"]
server = requests.get(f"{url}/.well-known/oauth-authorization-server").json()
endpoint = server["token_endpoint"]
statuses = {}


def call(name, client):
    statuses[name] = client.get(f"{url}/api/v1/chains").status_code


def submit(browser, page, **typed):
    action = html.unescape(re.search(r'action="([^"]*)"', page.text)[1])
    hidden = re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', page.text)
    fields = {name: html.unescape(value) for name, value in hidden}
    return browser.post(url + action, data=fields | typed, allow_redirects=False).headers["location"]


for name, secret, method in [
    ("client_secret_basic", settings["secret"], "client_secret_basic"),
    ("client_secret_post", settings["secret"], "client_secret_post"),
    ("private_key_jwt", OKPKey.import_key(settings["key"]), PrivateKeyJWT(endpoint, alg="Ed25519")),
]:
    agent = OAuth2Session(settings["client_id"], secret, token_endpoint_auth_method=method)
    agent.fetch_token(endpoint, grant_type="client_credentials")
    call(name, agent)

app = OAuth2Session("app", scope="sep:confirm", redirect_uri=settings["redirect_uri"], code_challenge_method="S256")
verifier = generate_token(48)
address, state = app.create_authorization_url(server["authorization_endpoint"], code_verifier=verifier)
browser = requests.Session()
consent = browser.get(url + submit(browser, browser.get(address), **settings["login"]))
back = submit(browser, consent, decision="allow")
app.fetch_token(endpoint, authorization_response=back, state=state, code_verifier=verifier)
call("code", app)
app.refresh_token(endpoint)
call("refreshed", app)
app.revoke_token(server["revocation_endpoint"], app.token["refresh_token"], "refresh_token")
call("revoked", app)
print(json.dumps(statuses))
