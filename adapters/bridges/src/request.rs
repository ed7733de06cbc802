//! An authenticated A2A or MCP request, with the services that it needs.

use std::sync::Arc;

use sep_engine::writer::Failure;
use sep_events::authority::{Authority, Bridge};
use sep_events::json::{Document, typed};
use sep_events::refusal::Refusal;
use sep_federation::Federation;
use sep_gateway::security::{Entry, Kind};
use sep_gateway::{Call, Gateway, Meter, Mode, Principal, Unsigned};
use sep_webhooks::Webhooks;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

#[derive(Clone, Debug)]
pub struct BridgeRequest {
    pub gateway: Arc<Gateway>,
    pub webhooks: Arc<Webhooks>,
    pub federation: Option<Arc<Federation>>,
    pub call: Arc<Call>,
    pub principal: Principal,
    pub bridge: Bridge,
}

impl BridgeRequest {
    pub fn caller(&self) -> &Arc<Authority> {
        &self.principal.authority
    }

    pub fn mode(&self) -> Result<Mode, Refusal> {
        self.call.mode.clone()
    }

    pub(crate) fn count_discovery(&self) -> Result<(), Refusal> {
        self.gateway.throttle.spend(Meter::Discovery, self.caller()).map(drop)
    }

    pub async fn send(&self, message: &Unsigned) -> Result<Value, Failure> {
        Ok(json!(
            self.gateway
                .messages
                .send_for(&self.call, self.caller(), self.bridge, message)
                .await?
                .acknowledgment
        ))
    }

    /// Sends a message that the caller has signed itself, and returns the acknowledgment.
    pub async fn send_signed(&self, signed: String) -> Result<Value, Failure> {
        Ok(json!(self.gateway.messages.send_signed(&self.call, self.caller(), signed).await?.acknowledgment))
    }

    /// Records the call in the security log. Every bridged call is recorded, whether allowed or refused.
    pub fn record(&self, asked: &str, refusal: Option<&Refusal>) {
        let details =
            Map::from_iter([("bridge".to_owned(), json!(self.bridge)), ("asked".to_owned(), json!(asked))]);
        match refusal {
            Some(refusal) => {
                self.gateway.security.record_refusal(&self.call, Some(self.caller()), refusal, details);
            }
            None => self.gateway.security.record(
                Entry::new(Kind::RequestAllowed, self.call.peer.address, details.into()).by(self.caller()),
            ),
        }
    }
}

/// Deserialises a value that the A2A or MCP library has parsed, as strictly as an HTTP request's body.
pub(crate) fn read<T: DeserializeOwned>(value: &Value) -> Result<T, Refusal> {
    Ok(Document::parse(value.to_string().as_bytes()).and_then(|document| typed(&document.fields))?)
}
