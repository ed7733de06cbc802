//! One payment request as a rail sees it, and the ways in which the rail can answer.

use sep_client::Client;
pub(super) use sep_client::adapter::Answer;
use sep_events::id::{ChainId, ParticipantId};
use sep_events::json::typed;
use sep_events::payment::{Outcome, PaymentRequest};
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
    Declined(String),
    /// The operation may have happened. The exchange will ask again.
    Unknown(String),
}

impl Stop {
    pub(super) fn declined(reason: impl std::fmt::Display) -> Self {
        Self::Declined(reason.to_string())
    }

    pub(super) fn unknown(reason: impl std::fmt::Display) -> Self {
        Self::Unknown(reason.to_string())
    }

    pub(super) fn abandoned() -> Self {
        Self::declined("the exchange no longer wants this")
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
            Stop::Declined(reason) => (Outcome::Declined, reason),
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
        let Some(Value::Object(fields)) = self.exchange.account(who.as_str(), rail.as_str()).await? else {
            return Err(Stop::declined(format_args!("{who} has registered no account for the rail {rail}")));
        };
        typed(&fields).map_err(|problem| {
            Stop::declined(format_args!("the {rail} account of {who} lacks a valid {}", problem.field()))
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

    /// Returns the name of a journal entry about this operation.
    pub(super) fn entry(&self, kind: &str) -> String {
        format!("{kind}-{}", self.request.operation_id)
    }

    /// Returns the `provider_reference` split at its first slash: the account or bank, and the provider's id.
    pub(super) fn reference(&self) -> Result<(&str, &str), Stop> {
        let reference =
            self.request.provider_reference.as_ref().and_then(|reference| reference.as_str().split_once('/'));
        reference.ok_or_else(|| Stop::declined("the provider_reference is not one of this adapter's"))
    }
}
