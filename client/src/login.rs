//! What an agent trades for a token.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use reqwest::Url;
use sep_events::crypto::SigningKey;
use sep_events::id::{AgentId, TokenId};
use sep_events::time::Timestamp;
use serde_json::json;

const ASSERTION_SECONDS: i64 = 60;

pub(crate) enum Login {
    Secret(String),
    /// `private_key_jwt`.
    Key(Box<SigningKey>),
}

impl Login {
    pub(crate) fn form(&self, agent: &AgentId, endpoint: &Url) -> Vec<(&'static str, String)> {
        let mut form =
            vec![("grant_type", "client_credentials".to_owned()), ("client_id", agent.to_string())];
        match self {
            Self::Secret(secret) => form.push(("client_secret", secret.clone())),
            Self::Key(key) => form.extend([
                (
                    "client_assertion_type",
                    "urn:ietf:params:oauth:client-assertion-type:jwt-bearer".to_owned(),
                ),
                ("client_assertion", assertion(agent, endpoint, key)),
            ]),
        }
        form
    }
}

fn assertion(agent: &AgentId, endpoint: &Url, key: &SigningKey) -> String {
    let now = Timestamp::now().unix_seconds();
    let claims = json!({
        "iss": agent, "sub": agent, "aud": endpoint.as_str(), "iat": now, "exp": now + ASSERTION_SECONDS, "jti": TokenId::random(),
    });
    let text = [json!({"alg": "EdDSA"}), claims]
        .map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string()))
        .join(".");
    format!("{text}.{}", BASE64_URL_SAFE_NO_PAD.encode(key.sign(text.as_bytes()).to_bytes()))
}
