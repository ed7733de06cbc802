//! Signing messages for agents that cannot sign, with a key that was delegated to the exchange.

use crate::mode::Mode;
use std::sync::Arc;

use sep_engine::writer::Failure;
use sep_events::authority::{Authority, Bridge, Via};
use sep_events::crypto::{Digest, SigningKey};
use sep_events::id::MessageId;
use sep_events::json::Object;
use sep_events::message::MessageType;
use sep_events::outgoing::OutgoingHeader;
use sep_events::refusal::Code;
use sep_events::time::Timestamp;
use serde_json::Value;

use super::{Accepted, Messages};
use crate::call::Call;
use crate::credentials::delegated_key_name;
use crate::throttle::Meter;

/// A message that a bridge is to complete and sign. A field that is null is left out.
#[derive(Debug)]
pub struct Unsigned {
    pub id: MessageId,
    pub kind: MessageType,
    pub fields: Value,
}

impl Unsigned {
    pub fn new(kind: MessageType, fields: Value) -> Self {
        Self { id: MessageId::random(), kind, fields }
    }

    /// Returns the message as JSON, with `message_type` as its only header field.
    pub fn to_value(&self) -> Value {
        let fields = self.fields.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null());
        let fields = fields.map(|(name, value)| (name.as_str(), value.clone()));
        fields.chain([("message_type", self.kind.as_str().into())]).collect()
    }
}

fn why_no_key(agent: &Authority, bridge: Bridge) -> String {
    let id = &agent.agent_id;
    match (bridge, &agent.via) {
        (Bridge::Console, _) => "This login has no key. Ask for a new invitation.".to_owned(),
        (Bridge::Mcp, Some(Via::Consent { .. })) => format!(
            "this connection may not sign for {id}; an admin can allow that when they connect, or for a colleague on the \
             console's Agents page, or with `sep delegate {id} --to mcp`"
        ),
        _ => format!(
            "{id} has delegated no key to this bridge; an admin can, with `sep delegate {id} --to {bridge}`"
        ),
    }
}

impl Messages {
    /// Signs a message with `agent`'s delegated key and sends it. The message takes the same path as any
    /// other, and its event records which bridge signed it. Its prose is stored outside the log.
    pub async fn send_for(
        &self,
        call: &Call,
        agent: &Authority,
        bridge: Bridge,
        message: &Unsigned,
    ) -> Result<Accepted, Failure> {
        let authority = Arc::new(Authority { signed_by: Some(bridge), ..agent.clone() });
        let lacking = || Code::SignatureInvalid.because(why_no_key(agent, bridge));
        let key = self.exchange.registry(|registry| registry.key_of(&authority)).ok_or_else(lacking)?;
        let seed = self
            .secrets
            .get(&delegated_key_name(&key))
            .await?
            .and_then(|seed| seed.try_into().ok())
            .ok_or_else(lacking)?;

        let mut fields = message.to_value();
        if let (Some(fields), Ok(Mode::Live)) = (fields.as_object_mut(), &call.mode) {
            self.texts.make_erasable(agent, fields).await?;
        }
        let mut whole: Object = OutgoingHeader::new(message.id, Timestamp::now()).start(message.kind);
        fields.as_object().into_iter().flatten().for_each(|(name, value)| whole.set(name.clone(), value));
        whole.set("sender_id", &agent.agent_id);
        self.send_signed(call, &authority, whole.signed(&SigningKey::from_seed(&seed)).into_string()).await
    }

    /// Derives a message's id from what its sender `asked`, so that only a retry gets the same id. It uses the
    /// exchange's key, so nobody can predict an id and take it first.
    pub fn id_of(&self, bridge: Bridge, asked: &Value) -> MessageId {
        let purpose = format!("sep/{bridge}-messages/1/{}", Digest::of(asked.to_string()));
        MessageId::derived_from(&self.exchange.key().derive_secret(&purpose))
    }

    /// Does as [`Self::send_for`], but returns `None` if the message's id is in the log. A retry has a later
    /// timestamp, so the exchange would refuse it as different content under the same id.
    pub async fn send_once(
        &self,
        call: &Call,
        agent: &Authority,
        bridge: Bridge,
        message: &Unsigned,
    ) -> Result<Option<Accepted>, Failure> {
        match self.send_for(call, agent, bridge, message).await {
            Err(Failure::Refused(refusal))
                if refusal.code == Code::Duplicate && refusal.reason.starts_with("message_id") =>
            {
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    /// Sends a message that is already signed, such as one that a bridge has unwrapped from another protocol.
    pub async fn send_signed(
        &self,
        call: &Call,
        sender: &Arc<Authority>,
        signed: String,
    ) -> Result<Accepted, Failure> {
        let outcome = self.admit_and_submit(call, sender, Ok(signed.into())).await;
        if let Err(Failure::Refused(_)) = outcome {
            // The quota was checked on admission, and the refusal stands even if the quota has since run out.
            let _ = self.throttle.spend(Meter::FruitlessMessages, sender);
        }
        outcome
    }
}
