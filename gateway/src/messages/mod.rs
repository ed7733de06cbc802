//! Admitting a message: checking its token, shape, scope and signature. The checks run on the caller's own
//! task, so that the writer only has to decide.

mod delegated;

use std::sync::Arc;

use bytes::Bytes;
use sep_engine::writer::{Failure, Unavailable};
use sep_engine::{Admitted, Command, headroom};
use sep_events::acknowledgment::Acknowledgment;
use sep_events::authority::Authority;
use sep_events::crypto::PublicKey;
use sep_events::id::MessageId;
use sep_events::json::{Document, Signed};
use sep_events::message::{Body, MAX_MESSAGE_BYTES, MessageType, Unverified};
use sep_events::refusal::{Code, Refusal};
use sep_events::text;
use serde::Deserialize;
use serde_json::{Map, json};

pub use self::delegated::Unsigned;
use crate::call::Call;
use crate::deliverables::Deliverables;
use crate::exchange::Exchange;
use crate::mode::Mode;
use crate::principal::Principal;
use crate::reply::{Limits, Reply};
use crate::security::{Entry, Kind, SecurityLog};
use crate::storage::Secrets;
use crate::texts::Texts;
use crate::throttle::{Meter, Throttle};

/// A longer message is checked on a blocking thread, so that it cannot hold up other callers.
const INLINE_BYTES: usize = 32 << 10;

/// Finds out who is calling.
pub trait Authenticate: Sync {
    /// Checks the call's credentials. The `body` is needed because some credentials sign it too.
    fn authenticate(
        &self,
        call: &Call,
        body: &[u8],
    ) -> impl Future<Output = Result<Principal, Failure>> + Send;
}

#[derive(Debug)]
pub struct Messages {
    pub(crate) exchange: Arc<Exchange>,
    pub(crate) throttle: Arc<Throttle>,
    pub(crate) security: Arc<SecurityLog>,
    pub(crate) deliverables: Arc<Deliverables>,
    pub(crate) texts: Arc<Texts>,
    pub(crate) secrets: Secrets,
}

/// The answer to a message that was not refused.
#[derive(Debug)]
pub struct Accepted {
    pub acknowledgment: Signed<Acknowledgment>,
    /// Whether the message is held until an approver decides on it.
    pub is_held: bool,
    limits: Limits,
}

impl Messages {
    /// Authenticates and submits a signed message, and returns the reply. `body` is a refusal if the
    /// transport could not read it.
    pub async fn take(
        &self,
        identity: &impl Authenticate,
        call: &Call,
        body: Result<Bytes, Refusal>,
    ) -> Reply {
        let text = body.clone().unwrap_or_default();
        let (sender, outcome) = match (identity.authenticate(call, &text).await, body) {
            (Ok(principal), body) => {
                let outcome = self.admit_and_submit(call, &principal.authority, body).await;
                (Some(principal.authority), outcome)
            }
            // A signature cannot match a body that was not read, so report the body's error instead.
            (Err(_), Err(unread)) if call.credentials("AgentSig").is_some() => (None, Err(unread.into())),
            (Err(failure), _) => (None, Err(failure)),
        };
        match outcome {
            Ok(Accepted { acknowledgment, is_held, limits }) => Reply {
                limits: limits.into(),
                ..Reply::new(if is_held { 202 } else { 200 }, acknowledgment.into_string())
            },
            Err(Failure::Refused(refusal)) => self.refuse(call, sender.as_deref(), &text, refusal),
            Err(Failure::Unavailable(cause)) => cause.into(),
        }
    }

    async fn admit_and_submit(
        &self,
        call: &Call,
        authority: &Arc<Authority>,
        body: Result<Bytes, Refusal>,
    ) -> Result<Accepted, Failure> {
        self.throttle.check(Meter::FruitlessMessages, authority)?;
        let (body, mode) = (body?, call.mode.clone()?);
        let key = self.exchange.registry(|registry| registry.key_of(authority));
        let key = match key {
            // Another node may have just enrolled the agent's key.
            None => self
                .exchange
                .catch_up()
                .await
                .map(|()| self.exchange.registry(|registry| registry.key_of(authority)))?,
            known => known,
        };
        let sender = Arc::clone(authority);
        let admitted = if body.len() <= INLINE_BYTES {
            admit(&body, sender, key)?
        } else {
            tokio::task::spawn_blocking(move || admit(&body, sender, key))
                .await
                .map_err(|_| Unavailable::Stopped)??
        };
        let message = &admitted.message;
        self.deliverables.require_stored(authority, message).await?;
        self.texts.require_stored(authority, message, &admitted.evidence).await?;
        let (id, chain) =
            (message.id, (!matches!(message.body, Body::Proposal(_))).then(|| message.chain_id.clone()));
        let verdict = match &message.body {
            Body::ApprovalDecision(verdict) if mode == Mode::Live => Some(
                json!({"chain_id": message.chain_id, "approval_id": verdict.approval_id, "decision": verdict.decision}),
            ),
            _ => None,
        };
        let (receipt, acknowledgment) =
            self.exchange.engine.submit_to_acknowledge(mode.of(Command::Message(Box::new(admitted)))).await?;
        if let Some(details) = verdict {
            self.security.record(Entry::new(Kind::ApprovalDecided, call.peer.address, details).by(authority));
        }

        let answer = match mode {
            Mode::DryRun => {
                self.throttle.spend(Meter::FruitlessMessages, authority)?;
                Signed::new(&receipt.dry_run_acknowledgment(id), &self.exchange.key)
            }
            Mode::Live => {
                acknowledgment.unwrap_or_else(|| Signed::new(&receipt.acknowledgment(id), &self.exchange.key))
            }
        };
        let left = self.exchange.inspect(|state| {
            headroom(
                state,
                authority,
                chain.as_ref(),
                self.throttle.limit_scale,
                state.now(self.exchange.engine.real_time()),
            )
        });
        Ok(Accepted {
            acknowledgment: answer,
            is_held: receipt.is_held,
            limits: Limits { calls: Some(left.messages), risk: Some(left.risk) },
        })
    }

    fn refuse(&self, call: &Call, sender: Option<&Authority>, body: &[u8], refusal: Refusal) -> Reply {
        let (id, kind) = claimed(body);
        let details =
            Map::from_iter([("message_id".to_owned(), json!(id)), ("message_type".to_owned(), json!(kind))]);
        self.security.record_refusal(call, sender, &refusal, details);
        if let Some(sender) = sender {
            // The quota was checked on admission, and the refusal stands even if the quota has since run out.
            let _ = self.throttle.spend(Meter::FruitlessMessages, sender);
        }
        let now = self.exchange.now();
        let body = Signed::new(
            &Acknowledgment::rejected(id.unwrap_or(MessageId::NIL), &refusal, now),
            &self.exchange.key,
        )
        .into_string();
        Reply { body, ..refusal.into() }
    }
}

fn admit(body: &[u8], authority: Arc<Authority>, key: Option<PublicKey>) -> Result<Admitted, Refusal> {
    if body.len() > MAX_MESSAGE_BYTES {
        return Err(Refusal::too_large());
    }
    let unverified = Unverified::read(Document::parse(body)?)?;
    unverified.message().check_sent_by(&authority)?;
    authority
        .context
        .iter()
        .try_for_each(|context| context.check_authority(unverified.message().kind.as_str()))?;
    let key =
        key.ok_or_else(|| Code::SignatureInvalid.because("signature: this agent has no enrolled key"))?;
    let (message, evidence) = unverified.verify(&key)?;
    Ok(Admitted { message, evidence: Arc::new(evidence), authority })
}

/// Returns the id and type that a refused message claims to have, parsed as leniently as possible.
fn claimed(body: &[u8]) -> (Option<MessageId>, Option<MessageType>) {
    #[derive(Default, Deserialize)]
    #[serde(default)]
    struct Header {
        message_id: serde_json::Value,
        message_type: serde_json::Value,
    }
    let header: Header =
        text::decode(body).ok().and_then(|text| serde_json::from_str(&text).ok()).unwrap_or_default();
    (MessageId::deserialize(header.message_id).ok(), MessageType::deserialize(header.message_type).ok())
}
