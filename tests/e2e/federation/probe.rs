//! A registry that a test plays by hand.

use reqwest::{Method, RequestBuilder};
use sep_events::sadar::MANIFEST_TYPE;
use sep_events::time::Timestamp;
use sep_jose::P256Key;
use serde_json::{Value, json};

use super::{Network, key, urn};
use crate::harness::{Exchange, Reply, http};

pub(super) struct Probe<'a> {
    pub network: &'a Network,
    pub name: &'a str,
    pub key: P256Key,
}

impl<'a> Probe<'a> {
    pub(super) async fn register(network: &'a Network, name: &'a str) -> Self {
        let probe = Self { key: key(&network.file(&format!("{name}.jwk"))), network, name };
        probe.publish(&probe.key, &json!({})).await.ok();
        probe
    }

    pub(super) fn manifest(key: &P256Key, urn: &str, fields: &Value) -> String {
        let mut claims = json!({"urn": urn, "version": 1, "jwks": key.jwks()});
        claims.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        key.sign(MANIFEST_TYPE, &claims).unwrap()
    }

    pub(super) async fn publish(&self, key: &P256Key, fields: &Value) -> Reply {
        let manifest = Self::manifest(key, &urn(self.name), fields);
        Reply::to(
            http()
                .post(format!("{}/registries", self.network.anchor.url))
                .json(&json!({"manifest": manifest})),
        )
        .await
    }

    pub(super) async fn ask_anchor(&self, audience: &str, scope: &str) -> Reply {
        let (endpoint, own) = (format!("{}/token", self.network.anchor.url), urn(self.name));
        let now = Timestamp::now().unix_seconds();
        let claims = json!({"iss": own, "sub": own, "aud": endpoint, "iat": now, "exp": now + 60});
        let assertion = self.key.sign("client-authentication+jwt", &claims).unwrap();
        Reply::to(http().post(endpoint).form(&[
            ("client_assertion", &*assertion),
            ("audience", &urn(audience)),
            ("scope", scope),
        ]))
        .await
    }

    pub(super) async fn token(&self, audience: &str, scope: &str) -> String {
        self.ask_anchor(audience, scope).await.ok()["access_token"].as_str().unwrap().to_owned()
    }

    pub(super) fn request(&self, exchange: &Exchange, path: &str, token: &str) -> RequestBuilder {
        let (url, method) = (
            format!("{}/federation/{path}", exchange.node.url),
            if path == "replica" { Method::GET } else { Method::POST },
        );
        let proof = self
            .key
            .sign(sep_jose::PROOF_TYPE, &sep_jose::proof_claims(method.as_str(), &url, Some(token)))
            .unwrap();
        http()
            .request(method, url)
            .header("sadar-registry", urn(self.name))
            .header("authorization", format!("DPoP {token}"))
            .header("dpop", proof)
    }

    /// As it came, encrypted.
    pub(super) async fn usage_key(&self, exchange: &Exchange, audience: &str, scope: &str) -> String {
        let session =
            Reply::to(self.request(exchange, "sessions", &self.token(audience, scope).await)).await.ok();
        session["usage_key"].as_str().unwrap().to_owned()
    }
}
