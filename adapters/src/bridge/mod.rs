//! What the A2A and MCP bridges share. They only translate: every call ends in the gateway, under the
//! caller's own authority.

mod answer;
mod request;

use std::sync::Arc;

use sep_engine::writer::Failure;
use sep_events::authority::{Authority, Bridge};
use sep_events::json::{Document, typed};
use sep_events::refusal::Refusal;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

pub(crate) use self::answer::Answer;
pub(crate) use self::request::Wish;
use crate::Gateway;
use crate::gateway::{Call, Meter, Mode, Unsigned};
use crate::identity::tokens::Principal;
use crate::security::{Entry, Kind};

/// One request that has been admitted at a bridge.
#[derive(Clone)]
pub(crate) struct Visit {
    pub gateway: Arc<Gateway>,
    pub call: Arc<Call>,
    pub principal: Principal,
    pub bridge: Bridge,
}

impl Visit {
    pub(crate) fn caller(&self) -> &Arc<Authority> {
        &self.principal.authority
    }

    pub(crate) fn mode(&self) -> Result<Mode, Refusal> {
        self.call.mode.clone()
    }

    pub(crate) fn count_discovery(&self) -> Result<(), Refusal> {
        self.gateway.spend(Meter::Discovery, self.caller()).map(drop)
    }

    pub(crate) async fn send(&self, message: &Unsigned) -> Result<Value, Failure> {
        self.gateway.send_for(&self.call, self.caller(), self.bridge, message).await
    }

    /// Every call across protocols goes into the security log.
    pub(crate) fn record(&self, asked: &str, refusal: Option<&Refusal>) {
        let details =
            Map::from_iter([("bridge".to_owned(), json!(self.bridge)), ("asked".to_owned(), json!(asked))]);
        match refusal {
            Some(refusal) => self.gateway.record_refusal(&self.call, Some(self.caller()), refusal, details),
            None => self.gateway.security.record(
                Entry::new(Kind::RequestAllowed, self.call.peer.address, details.into()).by(self.caller()),
            ),
        }
    }
}

/// Reads what another protocol's library has parsed, as strictly as a request's body is read.
pub(crate) fn read<T: DeserializeOwned>(value: &Value) -> Result<T, Refusal> {
    Ok(Document::parse(value.to_string().as_bytes()).and_then(|document| typed(&document.fields))?)
}
