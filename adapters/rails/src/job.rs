//! One payment request as a rail sees it, and the ways in which the rail can answer.

use sep_client::Client;
pub(super) use sep_client::adapter::Answer;
use sep_client::adapter::Decline;
use sep_events::id::{ChainId, ParticipantId};
use sep_events::json::typed;
use sep_events::payment::{FailedSide, Outcome, PaymentRequest};
use sep_events::time::{TimeDelta, Timestamp};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::journal::Journal;

const LONGEST_IN_TRANSIT: TimeDelta = TimeDelta::minutes(10);

pub(super) struct Job<'a> {
    pub chain_id: &'a ChainId,
    pub request: PaymentRequest,
    pub exchange: &'a Client,
    pub journal: &'a Journal,
}

/// Why an operation did not go through. An operation that may have happened must never be reported as
/// declined.
#[derive(Debug)]
pub(super) enum Stop {
    /// The operation has not happened, and never will under this `operation_id`.
    Declined(String, Decline),
    /// The operation may have happened. The exchange will ask again.
    Unknown(String),
}

impl Stop {
    /// Returns a decline that the payer caused, and that may pass.
    pub(super) fn declined(reason: impl std::fmt::Display) -> Self {
        Self::Declined(reason.to_string(), Decline { failed_side: FailedSide::Payer, permanent: false })
    }

    pub(super) fn by_payee(self) -> Self {
        self.with(|decline| decline.failed_side = FailedSide::Payee)
    }

    pub(super) fn by_rail(self) -> Self {
        self.with(|decline| decline.failed_side = FailedSide::Rail)
    }

    /// Says that asking again is useless until someone has changed something.
    pub(super) fn for_good(self) -> Self {
        self.with(|decline| decline.permanent = true)
    }

    fn with(mut self, change: impl FnOnce(&mut Decline)) -> Self {
        if let Self::Declined(_, decline) = &mut self {
            change(decline);
        }
        self
    }

    pub(super) fn decline(&self) -> Option<Decline> {
        if let Self::Declined(_, decline) = self { Some(*decline) } else { None }
    }

    pub(super) fn unknown(reason: impl std::fmt::Display) -> Self {
        Self::Unknown(reason.to_string())
    }

    pub(super) fn abandoned() -> Self {
        Self::declined("the exchange no longer wants this").by_rail()
    }

    /// Abandons a request that was sent but has left no trace at the provider. The outcome stays unknown
    /// until the request can no longer be in transit.
    pub(super) fn abandoned_after(sent_at: Timestamp) -> Self {
        if Timestamp::now().since(sent_at) > LONGEST_IN_TRANSIT {
            Self::abandoned()
        } else {
            Self::unknown("an earlier request may still reach the provider")
        }
    }
}

impl From<Stop> for Answer {
    fn from(stop: Stop) -> Self {
        let (outcome, reason) = match stop {
            Stop::Declined(reason, _) => (Outcome::Declined, reason),
            Stop::Unknown(reason) => (Outcome::Failed, reason),
        };
        Self { reason: Some(reason), ..outcome.into() }
    }
}

impl From<sep_client::Error> for Stop {
    fn from(error: sep_client::Error) -> Self {
        Self::unknown(error)
    }
}

impl From<std::io::Error> for Stop {
    fn from(error: std::io::Error) -> Self {
        Self::unknown(format_args!("the adapter's journal: {error}"))
    }
}

impl Job<'_> {
    /// Returns the account that `who` registered for this rail. A decline's reason goes into the log, so it
    /// may name a field but never quotes the field's value.
    pub(super) async fn account<T: DeserializeOwned>(&self, who: &ParticipantId) -> Result<T, Stop> {
        let rail = &self.request.protocol.rail;
        let declined = |reason: String| {
            if *who == self.request.payee_id {
                Stop::declined(reason).by_payee()
            } else {
                Stop::declined(reason)
            }
        };
        let Some(Value::Object(fields)) = self.exchange.account(who.as_str(), rail.as_str()).await? else {
            return Err(declined(format!("{who} has registered no account for the rail {rail}")));
        };
        typed(&fields).map_err(|problem| {
            declined(format!("the {rail} account of {who} lacks a valid {}", problem.field()))
        })
    }

    pub(super) async fn note_from_payer(&self) -> Result<Option<Value>, Stop> {
        Ok(self.exchange.note(self.chain_id.as_str(), self.request.edge_id.as_str(), "payer").await?)
    }

    /// Tells the payer, in private, what they must do.
    pub(super) async fn ask_payer(&self, note: &Value) -> Result<Answer, Stop> {
        self.exchange
            .put_note(self.chain_id.as_str(), self.request.edge_id.as_str(), "adapter", note)
            .await?;
        Ok(Outcome::RequiresAction.into())
    }

    pub(super) async fn note_from_payee(&self) -> Result<Option<Value>, Stop> {
        Ok(self.exchange.note(self.chain_id.as_str(), self.request.edge_id.as_str(), "payee").await?)
    }

    /// Tells the payee, in private, what they must do for a refund.
    pub(super) async fn ask_payee(&self, note: &Value) -> Result<Answer, Stop> {
        let (chain, edge) = (self.chain_id.as_str(), self.request.edge_id.as_str());
        self.exchange.put_note(chain, edge, "adapter-to-payee", note).await?;
        Ok(Outcome::RequiresAction.into())
    }

    /// Returns the name of a journal entry about this operation.
    pub(super) fn entry(&self, kind: &str) -> String {
        format!("{kind}-{}", self.request.operation_id)
    }

    pub(super) fn reference(&self) -> Result<(&str, &str), Stop> {
        split_reference(self.request.provider_reference.as_ref().map_or("", |reference| reference.as_str()))
    }
}

/// Splits a `provider_reference` at its first slash: the account or bank, and the provider's id.
pub(super) fn split_reference(reference: &str) -> Result<(&str, &str), Stop> {
    reference
        .split_once('/')
        .ok_or_else(|| Stop::declined("the provider_reference is not one of this adapter's").by_rail())
}

/// Returns a secret for a link that only a payer gets.
pub(super) fn new_secret() -> String {
    hex::encode(sep_events::crypto::random_bytes::<16>())
}
