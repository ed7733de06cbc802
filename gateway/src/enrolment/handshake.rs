//! The handshake, by which an agent enrols itself with a manifest that its admin has signed.

use std::collections::BTreeMap;
use std::sync::Arc;

use schemars::JsonSchema;
use sep_engine::Request;
use sep_engine::rules::negotiate;
use sep_engine::writer::Failure;
use sep_events::authority::{Scope, Scopes, Via};
use sep_events::id::AgentId;
use sep_events::json::{self, typed};
use sep_events::manifest::Manifest;
use sep_events::refusal::{Code, Refusal};
use sep_events::time::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::Enrolment;
use crate::call::Call;
use crate::mode::Mode;
use crate::throttle::AnonymousMeter;

#[derive(Debug, Serialize, JsonSchema)]
pub struct Handshake {
    client_id: AgentId,
    /// Whether each requested scope was granted in full, granted provisionally or denied.
    scopes: BTreeMap<Scope, Grant>,
}

sep_events::named_enum! {
    enum Grant {
        Full = "full",
        /// Each use of the scope waits for an approver.
        Provisional = "provisional",
        Denied = "denied",
    }
}

impl Enrolment {
    /// Enrols an agent from its `hello`. The agent signs `hello`, and an admin signs the manifest inside it.
    /// The answer holds no secret, so replaying a handshake gains nothing.
    pub async fn handshake(
        &self,
        call: &Call,
        hello: &Map<String, Value>,
        mode: Mode,
    ) -> Result<Handshake, Failure> {
        #[derive(Deserialize)]
        struct HandshakeRequest {
            manifest: Map<String, Value>,
            scopes: Scopes,
        }
        self.throttle.spend_anonymously(AnonymousMeter::Handshakes(call.peer.network()))?;
        let HandshakeRequest { manifest: fields, scopes } = typed(hello).map_err(Refusal::from)?;
        let manifest = Manifest::read(&fields)
            .map_err(|error| Code::InvalidFormat.because(format_args!("manifest: {error}")))?;
        manifest.delegation_limits.check_size()?;
        if !json::is_signed_by(hello, &manifest.public_key) {
            return Err(Code::SignatureInvalid
                .because("signature: it is not that of the manifest's public_key")
                .into());
        }
        self.exchange.catch_up().await?;
        let (admin, authority) = self
            .exchange
            .registry(|registry| {
                registry
                    .agent(&manifest.signed_by)
                    .map(|admin| (Arc::clone(admin), registry.authority(admin, Some(Via::Manifest))))
            })
            .filter(|(admin, _)| admin.public_key.is_some_and(|key| json::is_signed_by(&fields, &key)))
            .ok_or_else(|| {
                Code::SignatureInvalid.because("manifest.signature: it is not that of signed_by")
            })?;
        if !self.url.is_named_by(manifest.exchange.as_str(), "/") {
            return Err(Code::InvalidFormat
                .because(format_args!("manifest.exchange: this is {}", self.url))
                .into());
        }
        if manifest.expires_at <= Timestamp::now() {
            return Err(Code::Expired.because("manifest.expires_at: it has passed").into());
        }
        let id = manifest.agent_id();
        let authority = Arc::new(authority);
        self.exchange
            .request(
                Arc::clone(&authority),
                Request::Handshake { manifest: fields, scopes: scopes.clone() },
                mode,
            )
            .await?;
        self.security.record_allowed(call, &authority);

        let enrolled = self.exchange.registry(|registry| registry.agent(&id).cloned());
        let agent = enrolled.unwrap_or_else(|| Arc::new(negotiate(&manifest, &admin, &scopes)));
        let outcome = |scope| match (agent.scopes.contains(&scope), agent.provisional_scopes.contains(&scope))
        {
            (false, _) => (scope, Grant::Denied),
            (true, true) => (scope, Grant::Provisional),
            (true, false) => (scope, Grant::Full),
        };
        Ok(Handshake { client_id: id, scopes: scopes.into_iter().map(outcome).collect() })
    }
}
