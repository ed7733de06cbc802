//! `Authorization: AgentSig AGENT:HEX`: one request, signed with the agent's enrolled key.

use sep_events::crypto::{Digest, PublicKey, Signature};
use sep_events::id::AgentId;
use sep_events::time::{TimeDelta, Timestamp};

const MAX_AGE: TimeDelta = TimeDelta::seconds(30);
const MAX_NONCE_DIGITS: usize = 128;

pub(crate) struct SignedRequest<'a> {
    pub agent: AgentId,
    signature: Signature,
    timestamp: &'a str,
    nonce: Option<&'a str>,
}

impl<'a> SignedRequest<'a> {
    pub(crate) fn read(
        credentials: &str,
        timestamp: Option<&'a str>,
        nonce: Option<&'a str>,
        now: Timestamp,
    ) -> Result<Self, &'static str> {
        let (agent, signature) = credentials
            .rsplit_once(':')
            .and_then(|(agent, digits)| {
                agent.parse().ok().zip(Signature::from_bytes(&hex::decode(digits).ok()?))
            })
            .ok_or("Authorization: expected AgentSig AGENT_ID:SIGNATURE_IN_HEX")?;
        let timestamp = timestamp
            .filter(|text| text.parse().is_ok_and(|time| now.since(time).abs() <= MAX_AGE))
            .ok_or("X-Timestamp: expected an RFC 3339 time within 30 seconds of now")?;
        let is_hex = |text: &str| {
            (1..=MAX_NONCE_DIGITS).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_hexdigit())
        };
        if !nonce.is_none_or(is_hex) {
            return Err("X-Nonce: expected up to 128 hex digits");
        }
        Ok(Self { agent, signature, timestamp, nonce })
    }

    /// Checks the signature over either of `targets`: the path with its query, and the path without it.
    pub(crate) fn is_signed_by(
        &self,
        key: &PublicKey,
        method: &str,
        targets: [&str; 2],
        body: &[u8],
    ) -> bool {
        let body = hex::encode(Digest::of(body).as_bytes());
        targets.iter().any(|target| {
            key.verifies(
                format!("{}\n{method}\n{target}\n{body}", self.timestamp).as_bytes(),
                &self.signature,
            )
        })
    }

    /// Returns the ids that may be used only once: the signature and any nonce. The signature does not cover
    /// the nonce, so checking the nonce alone would not stop a replay.
    pub(crate) fn ids(&self) -> impl Iterator<Item = String> {
        let nonce = self.nonce.map(|nonce| format!("nonce/{}/{}", self.agent, nonce.to_ascii_lowercase()));
        [format!("signature/{}", self.signature)].into_iter().chain(nonce)
    }
}
