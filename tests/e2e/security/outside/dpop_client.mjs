// Gets a DPoP-bound token with each kind of key, and prints the status of calls with it.
import * as oauth from "oauth4webapi";

const [url, client_id, secret] = process.argv.slice(1);
const [issuer, chains] = [new URL(url), new URL("/api/v1/chains?limit=1", url)];
const loopback = { [oauth.allowInsecureRequests]: true };
const discovered = await oauth.discoveryRequest(issuer, { algorithm: "oauth2", ...loopback });
const server = await oauth.processDiscoveryResponse(issuer, discovered);

const statuses = {};
for (const algorithm of ["ES256", "RS256", "PS256", "Ed25519"]) {
  const client = { client_id };
  const options = { DPoP: oauth.DPoP(client, await oauth.generateKeyPair(algorithm)), ...loopback };
  const asked = await oauth.clientCredentialsGrantRequest(server, client, oauth.ClientSecretBasic(secret), {}, options);
  const { access_token, token_type } = await oauth.processClientCredentialsResponse(server, client, asked);
  const proved = await oauth.protectedResourceRequest(access_token, "GET", chains, undefined, undefined, options);
  const bearer = await fetch(chains, { headers: { authorization: `Bearer ${access_token}` } });
  statuses[algorithm] = { type: token_type, proved: proved.status, as_bearer: bearer.status };
}
console.log(JSON.stringify(statuses));
