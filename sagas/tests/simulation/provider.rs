//! A payment provider. It honours idempotency keys and nothing else: it will capture twice or
//! refund too much if asked to, so that only the exchange stands between a bug and the books.
//! It also gives money back unasked, and then refuses a refund that would pay the payer twice.

use std::collections::BTreeMap;

use fastrand::Rng;
use sep_engine::testing::Patch as _;
use sep_events::id::{OperationId, PaymentId};
use sep_events::money::Amount;
use sep_events::payment::{Operation, PaymentRequest, ReversalKind, ReversalState};
use sep_events::time::{TimeDelta, Timestamp};
use serde_json::{Value, json};

#[derive(Default)]
pub(crate) struct Provider {
    pub books: BTreeMap<PaymentId, Books>,
    outcomes: BTreeMap<OperationId, Value>,
}

#[derive(Debug, Default)]
pub(crate) struct Books {
    /// Each hold that is neither captured nor voided, with its expiry.
    pub holds: BTreeMap<String, Timestamp>,
    pub captures: Vec<Amount>,
    pub refunds: Vec<Amount>,
    /// Each is known by its place in the list.
    pub reversals: Vec<(ReversalKind, Amount, ReversalState)>,
}

impl Books {
    pub(crate) fn refunded(&self) -> Amount {
        self.refunds.iter().fold(Amount::ZERO, |total, refund| total.plus(*refund))
    }

    pub(crate) fn reversed(&self, by: &[ReversalKind]) -> Amount {
        let standing = self
            .reversals
            .iter()
            .filter(|(kind, _, state)| by.contains(kind) && *state != ReversalState::Undone);
        standing.fold(Amount::ZERO, |total, (_, value, _)| total.plus(*value))
    }

    /// Returns what the payee still has.
    fn left(&self) -> Amount {
        let captured = self.captures.first().copied().unwrap_or(Amount::ZERO);
        captured.minus(self.refunded()).minus(self.reversed(ReversalKind::ALL))
    }

    /// Decides an open chargeback, if there is one, and returns the `PaymentNotice`.
    pub(crate) fn decide_chargeback(&mut self, rng: &mut Rng) -> Option<Value> {
        let place = self.reversals.iter().position(|(.., state)| *state == ReversalState::Open)?;
        self.reversals[place].2 = if rng.bool() { ReversalState::Final } else { ReversalState::Undone };
        Some(self.notice(place))
    }

    /// Gives some or all of what the payee has back to the payer, and returns the `PaymentNotice`.
    pub(crate) fn reverse(&mut self, rng: &mut Rng, is_card: bool) -> Option<Value> {
        let left = Some(self.left()).filter(|left| *left > Amount::ZERO)?;
        let value = if rng.bool() { left } else { left.min("7".parse().unwrap()) };
        self.reversals.push(match (is_card, rng.u8(..3)) {
            (false, _) => (ReversalKind::Rejection, left, ReversalState::Final),
            (true, 0) => (ReversalKind::Refund, value, ReversalState::Final),
            (true, _) => (ReversalKind::Chargeback, value, ReversalState::Open),
        });
        Some(self.notice(self.reversals.len() - 1))
    }

    fn notice(&self, place: usize) -> Value {
        let (kind, value, state) = self.reversals[place];
        json!({"message_type": "PaymentNotice", "provider_reference": place.to_string(), "kind": kind, "value": value, "state": state})
    }

    pub(crate) fn holds_money(&self, now: Timestamp) -> bool {
        self.holds.values().any(|expiry| now < *expiry)
    }
}

impl Provider {
    /// Performs a request, and returns the `PaymentResult`. `trouble` is the percentage chance of
    /// each kind of failure.
    pub(crate) fn perform(
        &mut self,
        rng: &mut Rng,
        request: &PaymentRequest,
        now: Timestamp,
        trouble: u8,
    ) -> Value {
        let mut happens = || rng.u8(..100) < trouble;
        let fields = match self.outcomes.get(&request.operation_id) {
            Some(earlier) => earlier.clone(),
            None if !request.abandon && happens() => {
                json!({"outcome": rng.choice(["pending", "requires_action", "failed"])})
            }
            None => {
                let books = self.books.entry(request.payment_id).or_default();
                let declines = request.abandon || happens();
                let outcome = if declines { None } else { books.apply(rng, request, now) };
                self.outcomes
                    .entry(request.operation_id)
                    .or_insert(outcome.unwrap_or_else(|| decline(rng)))
                    .clone()
            }
        };
        fields
            .with("/message_type", "PaymentResult")
            .with("/payment_id", request.payment_id)
            .with("/operation_id", request.operation_id)
    }
}

/// Returns a decline. Most declines do not say whose side failed, because most adapters do not.
fn decline(rng: &mut Rng) -> Value {
    let declined = json!({"outcome": "declined"});
    match rng.choice([None, None, None, Some("payee"), Some("rail")]).flatten() {
        Some(side) => declined.with("/failed_side", side).with("/permanent", rng.bool()),
        None => declined,
    }
}

impl Books {
    /// Applies an operation to the books, and returns the result's fields, or `None` to decline.
    fn apply(&mut self, rng: &mut Rng, request: &PaymentRequest, now: Timestamp) -> Option<Value> {
        let (succeeded, hold) = (
            json!({"outcome": "succeeded"}),
            request.provider_reference.as_ref().map(sep_events::text::Text::as_str),
        );
        match request.operation {
            Operation::Authorize => {
                let (hold, expiry) =
                    (request.operation_id.to_string(), now.plus(TimeDelta::hours(rng.i64(12..24 * 14))));
                self.holds.insert(hold.clone(), expiry);
                return Some(succeeded.with("/provider_reference", hold).with("/expires_at", expiry));
            }
            Operation::Capture => {
                if let Some(hold) = hold {
                    self.holds.get(hold).filter(|expiry| now < **expiry)?;
                    self.holds.remove(hold);
                }
                self.captures.push(request.amount.value);
            }
            Operation::Void => {
                self.holds.remove(hold?);
            }
            Operation::Refund if !self.reversals.is_empty() && request.amount.value > self.left() => {
                return None;
            }
            Operation::Refund => self.refunds.push(request.amount.value),
            Operation::Status => {
                let is_held = hold.and_then(|hold| self.holds.get(hold)).is_some_and(|expiry| now < *expiry);
                let status = if !self.captures.is_empty()
                    && self.reversed(&[ReversalKind::Rejection]) == Amount::ZERO
                {
                    "captured"
                } else if is_held {
                    "authorized"
                } else {
                    "released"
                };
                let refunded = self.refunded().plus(self.reversed(&[ReversalKind::Refund]));
                return Some(succeeded.with("/provider_status", status).with("/refunded_value", refunded));
            }
        }
        Some(succeeded)
    }
}
