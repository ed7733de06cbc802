// An identity provider on loopback that gives JWT access tokens to two agents.
import { generateKeyPairSync } from "node:crypto";
import { createServer } from "node:http";
import Provider from "oidc-provider";

const key = (type, options) => generateKeyPairSync(type, options).privateKey.export({ format: "jwk" });
const client = (client_id) => ({
  client_id,
  client_secret: "secret",
  token_endpoint_auth_method: "client_secret_post",
  grant_types: ["client_credentials"],
  response_types: [],
});
const resourceServer = (_, resource) => {
  const { origin, searchParams } = new URL(resource);
  const jwt = { sign: { alg: searchParams.get("alg") } };
  return { audience: origin, scope: "sep:propose sep:audit", accessTokenFormat: "jwt", jwt };
};

const server = createServer().listen(0, "127.0.0.1", () => {
  const url = `http://127.0.0.1:${server.address().port}`;
  const provider = new Provider(url, {
    clients: ["agent:bot@broker", "agent:bot@a"].map(client),
    jwks: { keys: [key("rsa", { modulusLength: 2048 }), key("ec", { namedCurve: "P-256" }), key("ed25519")] },
    ttl: { ClientCredentials: 600 },
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      resourceIndicators: { enabled: true, getResourceServerInfo: resourceServer },
    },
  });
  server.on("request", provider.callback());
  console.log(JSON.stringify({ url }));
});
