//! The money on one monetary edge.

use std::collections::BTreeMap;

use sep_events::event::{AttentionReason, PaymentFact, PaymentReport};
use sep_events::id::ParticipantId;
use sep_events::money::{Amount, Money};
use sep_events::payment::{
    FailedSide, Operation, PaymentRequest, PaymentStatus, ProviderStatus, Reference, ReversalKind,
};
use sep_events::terms::Settlement;
use sep_events::time::{TimeDelta, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Inconsistent, KnownReversal};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[expect(clippy::struct_excessive_bools, reason = "they vary independently")]
pub struct Payment {
    pub settlement: Settlement,
    pub updated_at: Timestamp,
    /// The hold that a capture would take.
    pub hold: Option<Hold>,
    /// Holds that were replaced or have lapsed, and are yet to be voided.
    pub stale_holds: Vec<Hold>,
    /// When the latest hold was first requested, if a hold has been placed for the current payee.
    pub last_held_at: Option<Timestamp>,
    pub captured: bool,
    pub captured_at: Option<Timestamp>,
    /// The payment provider's reference for the capture, or else for the latest hold.
    pub provider_reference: Option<Reference>,
    /// The total that has been ordered refunded to the payer. `refunded` is the part that has been paid.
    pub refund_ordered: Amount,
    pub refunded: Amount,
    /// Each time that money has gone back to the payer without the exchange asking.
    pub reversals: Vec<KnownReversal>,
    /// What the payer has had back for good by those, which no refund need repeat.
    pub(super) given_back: Amount,
    /// Holds that the payee has captured at the provider by itself, and that are not given back yet.
    pub taken_holds: Vec<Hold>,
    /// Whether the operator has ordered those refunded.
    pub is_recovering: bool,
    /// The one operation that has been requested and has no final outcome.
    pub in_flight: Option<InFlight>,
    pub operations_requested: u32,
    /// Operations that were declined, and have not succeeded since.
    pub declines: BTreeMap<Operation, Declines>,
    /// Operations that the exchange has stopped trying and that need a person, each with the reason.
    pub attention: BTreeMap<Operation, AttentionReason>,
    /// Whether a `status` operation is wanted, to check this payment against the provider's records.
    pub status_wanted: bool,
    /// The latest capture or refund, with its time, if the rail allows a later check of its records.
    pub unreconciled: Option<(Operation, Timestamp)>,
    pub last_reconciled_at: Option<Timestamp>,
    pub dismissed: bool,
    pub protection: Protection,
    /// Present once a restructure has given the payment another payee.
    pub transfer: Option<Transfer>,
    /// The status to report while there is no hold: how the latest hold ended, or why none was placed.
    without_hold: PaymentStatus,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hold {
    pub provider_reference: Option<Reference>,
    pub expires_at: Option<Timestamp>,
    /// The payee that the hold was placed for, if the payment has had another payee since.
    pub former_payee: Option<ParticipantId>,
}

/// Whether the payment may still be captured after its chain has halted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Protection {
    None,
    Protected,
    WrittenOff,
}

/// A change of payee, made by a restructure.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Transfer {
    pub payee: ParticipantId,
    /// When the money was first held for this payee.
    pub held_at: Option<Timestamp>,
}

/// An operation that has been requested from the adapter and has no final outcome yet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct InFlight {
    pub request: PaymentRequest,
    pub first_asked_at: Timestamp,
    /// When the adapter was last asked. A manual retry clears this, so that it is asked again at once.
    pub last_asked_at: Option<Timestamp>,
    pub asks: u32,
    /// How many times the adapter has been asked since it last answered `pending` or `requires_action`.
    pub unanswered: u32,
    /// When the adapter first said that the payer must act. Cleared once the payer has acted.
    pub payer_asked_at: Option<Timestamp>,
    /// Whether the one who was asked is the payee, as it can be for a refund.
    asks_payee: bool,
    /// The hold's details from interim results, kept in case the final result does not repeat them.
    interim_hold: Hold,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Declines {
    pub first_at: Timestamp,
    pub last_at: Timestamp,
    /// The number of consecutive declines. A manual retry resets it to zero.
    pub count: u32,
    /// The side that caused the declines. If they came from different sides this is `Rail`, so that no party
    /// is blamed for another's failure.
    pub side: FailedSide,
    /// The adapter has said that asking again is useless.
    pub is_permanent: bool,
}

impl Payment {
    pub(super) fn new(settlement: Settlement, time: Timestamp) -> Self {
        Self {
            settlement,
            updated_at: time,
            hold: None,
            stale_holds: Vec::new(),
            last_held_at: None,
            captured: false,
            captured_at: None,
            provider_reference: None,
            refund_ordered: Amount::ZERO,
            refunded: Amount::ZERO,
            reversals: Vec::new(),
            given_back: Amount::ZERO,
            taken_holds: Vec::new(),
            is_recovering: false,
            in_flight: None,
            operations_requested: 0,
            declines: BTreeMap::new(),
            attention: BTreeMap::new(),
            status_wanted: false,
            unreconciled: None,
            last_reconciled_at: None,
            dismissed: false,
            protection: Protection::None,
            transfer: None,
            without_hold: PaymentStatus::Pending,
        }
    }

    pub(super) fn apply(&mut self, fact: &PaymentFact, time: Timestamp) -> Result<(), Inconsistent> {
        self.updated_at = time;
        match fact {
            PaymentFact::Due { operation } => self.status_wanted |= *operation == Operation::Status,
            PaymentFact::Requested(request) => self.ask(request, time),
            PaymentFact::Authorized(report) => self.take_hold(report, time)?,
            PaymentFact::Captured(report) => {
                let flight = self.succeed(report)?;
                self.provider_reference = flight
                    .interim_hold
                    .updated_by(report)
                    .provider_reference
                    .or(flight.request.provider_reference);
                (self.captured, self.captured_at, self.hold) = (true, Some(time), None);
                self.declines.remove(&Operation::Authorize);
                if report.statement.is_none() {
                    self.expect_reconciliation(Operation::Capture, time);
                }
            }
            PaymentFact::Voided(report) => {
                self.succeed(report)?;
                self.forget_voided_hold(PaymentStatus::Voided);
            }
            PaymentFact::Refunded(report) if self.is_recovering => {
                self.succeed(report)?;
                self.taken_holds.pop();
                self.is_recovering = !self.taken_holds.is_empty();
            }
            PaymentFact::Refunded(report) => {
                self.succeed(report)?;
                self.refunded = self.refunded.plus(report.amount.value);
                self.expect_reconciliation(Operation::Refund, time);
            }
            PaymentFact::Reconciled(report) => {
                self.succeed(report)?;
                // A refund can fail long after it succeeded, and is then owed again.
                self.refunded = self.refunded.min(self.refunded_by_order(report).unwrap_or(self.refunded));
                self.close_reconciliation(time);
            }
            PaymentFact::Declined(report) => self.decline(report, time)?,
            PaymentFact::Pending(report) | PaymentFact::RequiresAction(report) => {
                let flight = self.in_flight.as_mut().ok_or(NOT_IN_FLIGHT)?;
                flight.interim_hold = flight.interim_hold.updated_by(report);
                flight.unanswered = 0;
                if matches!(fact, PaymentFact::RequiresAction(_)) {
                    flight.payer_asked_at.get_or_insert(time);
                    flight.asks_payee = report.payee_must_act;
                } else if report.payer_acted {
                    flight.payer_asked_at = None;
                }
            }
            PaymentFact::Protected {} => self.protection = Protection::Protected,
            PaymentFact::WrittenOff {} => self.protection = Protection::WrittenOff,
            PaymentFact::Failed(_) => {}
            PaymentFact::Expired {} => {
                self.stale_holds.extend(self.hold.take());
                self.without_hold = PaymentStatus::Expired;
            }
            PaymentFact::RefundOrdered { amount } => {
                self.refund_ordered = self.refund_ordered.plus(amount.value);
            }
            PaymentFact::NeedsAttention { operation, reason } => {
                self.attention.insert(*operation, *reason);
            }
            PaymentFact::Retried {} => self.retry(),
            PaymentFact::Dismissed { operation: Some(operation), .. } => {
                self.dismiss_operation(*operation, time);
            }
            PaymentFact::RecoveryOrdered {} => {
                self.is_recovering = true;
                self.attention.remove(&Operation::Capture);
            }
            PaymentFact::Reversed(reversal)
            | PaymentFact::ReversalUpheld(reversal)
            | PaymentFact::ReversalUndone(reversal) => self.note_reversal(reversal, time),
            PaymentFact::Dismissed { operation: None, .. } => {
                self.taken_holds.clear();
                (self.dismissed, self.in_flight) = (true, None);
                self.attention.clear();
            }
        }
        Ok(())
    }

    fn take_hold(&mut self, report: &PaymentReport, time: Timestamp) -> Result<(), Inconsistent> {
        let flight = self.succeed(report)?;
        let hold = flight.interim_hold.updated_by(report);
        if self.is_for_former_payee(&flight.request) {
            self.stale_holds.push(Hold { former_payee: Some(flight.request.payee_id), ..hold });
            return Ok(());
        }
        self.provider_reference.clone_from(&hold.provider_reference);
        // A provider that extends a hold in place gives the same reference again, or none. Such a hold is not
        // stale, and must not be voided.
        self.stale_holds.extend(self.hold.replace(hold));
        self.stale_holds.retain(|stale| {
            stale.former_payee.is_some() || stale.provider_reference != self.provider_reference
        });
        self.last_held_at = Some(flight.first_asked_at);
        if let Some(transfer) = &mut self.transfer {
            transfer.held_at.get_or_insert(time);
        }
        // A capture that was declined on the old hold need not wait to try the new one.
        self.declines.entry(Operation::Capture).and_modify(|declined| declined.count = 0);
        Ok(())
    }

    /// Redirects the payment to `payee`. Existing holds were not placed for it, so they become
    /// stale and will be voided.
    pub(super) fn transfer_to(&mut self, payee: &ParticipantId, former: &ParticipantId, time: Timestamp) {
        // A void in flight acts on the last stale hold, so the live hold goes to the front of the list.
        self.stale_holds.splice(..0, self.hold.take());
        for hold in &mut self.stale_holds {
            hold.former_payee.get_or_insert_with(|| former.clone());
        }
        self.declines.retain(|operation, _| *operation == Operation::Void);
        self.transfer = Some(Transfer { payee: payee.clone(), held_at: None });
        (self.last_held_at, self.without_hold, self.updated_at) = (None, PaymentStatus::Pending, time);
    }

    pub fn is_for_former_payee(&self, request: &PaymentRequest) -> bool {
        self.transfer.as_ref().is_some_and(|transfer| transfer.payee != request.payee_id)
    }

    fn ask(&mut self, request: &PaymentRequest, time: Timestamp) {
        let earlier =
            self.in_flight.take().filter(|flight| flight.request.operation_id == request.operation_id);
        let flight = earlier.unwrap_or_else(|| {
            self.operations_requested += 1;
            let interim_hold = Hold { provider_reference: None, expires_at: None, former_payee: None };
            InFlight {
                request: request.clone(),
                first_asked_at: time,
                last_asked_at: None,
                asks: 0,
                unanswered: 0,
                payer_asked_at: None,
                asks_payee: false,
                interim_hold,
            }
        });
        self.in_flight = Some(InFlight {
            request: request.clone(),
            last_asked_at: Some(time),
            asks: flight.asks + 1,
            unanswered: flight.unanswered + 1,
            ..flight
        });
    }

    /// Removes and returns the operation in flight. Any final outcome also clears its need for attention.
    fn end_in_flight(&mut self, report: &PaymentReport) -> Result<InFlight, Inconsistent> {
        self.attention.remove(&report.operation);
        self.in_flight.take().ok_or(NOT_IN_FLIGHT)
    }

    fn succeed(&mut self, report: &PaymentReport) -> Result<InFlight, Inconsistent> {
        self.declines.remove(&report.operation);
        self.end_in_flight(report)
    }

    fn decline(&mut self, report: &PaymentReport, time: Timestamp) -> Result<(), Inconsistent> {
        let flight = self.end_in_flight(report)?;
        let has_lapsed = |hold: &Hold| hold.expires_at.is_some_and(|expiry| expiry <= time);
        match report.operation {
            Operation::Status => self.close_reconciliation(time),
            Operation::Authorize if self.is_for_former_payee(&flight.request) => {}
            Operation::Void if report.provider_status == Some(ProviderStatus::Captured) => {
                self.taken_holds.extend(self.hold_to_void().cloned());
                self.forget_voided_hold(PaymentStatus::Expired);
                self.declines.remove(&Operation::Void);
            }
            // Some providers refuse to void what they have already released.
            Operation::Void if self.hold_to_void().is_some_and(has_lapsed) => {
                self.stale_holds.pop();
                self.declines.remove(&Operation::Void);
            }
            operation => {
                let side = report.failed_side.unwrap_or(FailedSide::Payer);
                let first = Declines { first_at: time, last_at: time, count: 0, side, is_permanent: false };
                let declined = self.declines.entry(operation).or_insert(first);
                declined.side = if declined.side == side { side } else { FailedSide::Rail };
                declined.is_permanent = report.permanent;
                (declined.last_at, declined.count) = (time, declined.count + 1);
                // A capture may be declined because its hold has gone, so check the provider's records.
                self.status_wanted |= operation == Operation::Capture
                    && self.hold.is_some()
                    && self.settlement.capabilities.status;
                if operation == Operation::Authorize || !self.settlement.capabilities.hold {
                    self.without_hold = PaymentStatus::Declined;
                }
            }
        }
        Ok(())
    }

    /// Forgets the hold that a void acts on. If no live hold is left, `ending` becomes the status.
    fn forget_voided_hold(&mut self, ending: PaymentStatus) {
        if self.stale_holds.pop().is_none() {
            self.hold = None;
        }
        if self.hold.is_none() {
            self.without_hold = ending;
        }
    }

    /// Returns how much of what the provider has refunded was at the exchange's order.
    pub(crate) fn refunded_by_order(&self, report: &PaymentReport) -> Option<Amount> {
        Some(report.refunded_value?.minus(self.reversed_by(ReversalKind::Refund)))
    }

    fn retry(&mut self) {
        // The counts stand, or a payee could put off the operator's attention for ever.
        if self.awaits_payee() && self.attention.is_empty() {
            if let Some(flight) = &mut self.in_flight {
                flight.last_asked_at = None;
            }
            return;
        }
        if !self.is_recovering {
            self.taken_holds.clear();
        }
        self.status_wanted |= self.attention.contains_key(&Operation::Status);
        self.attention.clear();
        self.declines.values_mut().for_each(|declined| declined.count = 0);
        if let Some(flight) = &mut self.in_flight {
            (flight.last_asked_at, flight.asks, flight.unanswered) = (None, 0, 0);
        }
    }

    fn dismiss_operation(&mut self, operation: Operation, time: Timestamp) {
        self.attention.remove(&operation);
        self.declines.remove(&operation);
        self.in_flight.take_if(|flight| flight.request.operation == operation);
        if operation == Operation::Void {
            self.stale_holds.pop();
        } else if operation == Operation::Capture {
            if std::mem::take(&mut self.is_recovering) {
                self.attention.remove(&Operation::Refund);
                self.declines.remove(&Operation::Refund);
                self.in_flight.take_if(|flight| flight.request.operation == Operation::Refund);
            }
            self.taken_holds.clear();
        } else {
            self.close_reconciliation(time);
        }
    }

    fn expect_reconciliation(&mut self, after: Operation, time: Timestamp) {
        self.unreconciled = self.settlement.capabilities.status.then_some((after, time));
    }

    fn close_reconciliation(&mut self, time: Timestamp) {
        (self.status_wanted, self.last_reconciled_at) = (false, Some(time));
    }

    /// Returns the hold that a void acts on: the last stale one, or else the live one.
    pub fn hold_to_void(&self) -> Option<&Hold> {
        self.stale_holds.last().or(self.hold.as_ref())
    }

    pub fn is_awaiting(&self, operation: Operation) -> bool {
        self.in_flight.as_ref().is_some_and(|flight| flight.request.operation == operation)
    }

    pub fn awaits_payer(&self) -> bool {
        self.in_flight.as_ref().is_some_and(|flight| flight.payer_asked_at.is_some() && !flight.asks_payee)
    }

    pub fn awaits_payee(&self) -> bool {
        self.in_flight.as_ref().is_some_and(|flight| flight.payer_asked_at.is_some() && flight.asks_payee)
    }

    /// Returns when a renewal of the hold began to wait for the payer to act, if it is still waiting.
    pub(crate) fn renewal_stalled_at(&self) -> Option<Timestamp> {
        let flight = self.in_flight.as_ref().filter(|flight| !self.is_for_former_payee(&flight.request))?;
        flight.payer_asked_at.filter(|_| self.has_had_hold() && self.is_awaiting(Operation::Authorize))
    }

    /// Returns whether a new hold would be a renewal: there has been a hold, or the payee has changed.
    pub fn has_had_hold(&self) -> bool {
        self.last_held_at.is_some() || self.transfer.is_some()
    }

    /// Returns whether the money may still be captured although the chain has halted.
    pub fn is_protected(&self) -> bool {
        self.protection == Protection::Protected && !self.captured && !self.dismissed
    }

    /// Returns the amount that has been ordered refunded, and that the payer has not had back for good, if any.
    pub fn refund_owed(&self) -> Option<Money> {
        self.part(self.refund_ordered.minus(self.refunded).minus(self.given_back))
    }

    /// Returns the amount that has been captured and not ordered refunded, if any.
    pub fn kept(&self) -> Option<Money> {
        self.part(self.settlement.amount.value.minus(self.refund_ordered)).filter(|_| self.captured)
    }

    /// Returns the amount that the exchange could still refund, if any.
    pub fn refundable(&self) -> Option<Money> {
        self.kept().filter(|_| self.settlement.capabilities.refund && !self.dismissed)
    }

    fn part(&self, value: Amount) -> Option<Money> {
        (value > Amount::ZERO).then_some(Money { value, ..self.settlement.amount })
    }

    /// Returns when the automatic check of the provider's records is due. The check after a refund waits
    /// longer, because card networks can undo a refund for about thirty days.
    pub(crate) fn reconciliation_due(&self) -> Option<Timestamp> {
        let (after, time) = self.unreconciled?;
        let due = time.plus(TimeDelta::days(if after == Operation::Refund { 35 } else { 1 }));
        self.last_reconciled_at.is_none_or(|checked| checked < due).then_some(due)
    }

    /// Returns whether the payment needs nothing more: either it was dismissed, or no money is held, owed or
    /// in flight and nothing is left to check.
    pub fn is_at_rest(&self) -> bool {
        self.dismissed
            || (self.hold_to_void().is_none()
                && !self.is_protected()
                && self.in_flight.is_none()
                && self.refund_owed().is_none()
                && !self.is_recovering
                && self.attention.is_empty()
                && !self.status_wanted
                && self.reconciliation_due().is_none())
    }

    pub fn status(&self) -> PaymentStatus {
        if !self.attention.is_empty() || self.is_recovering {
            PaymentStatus::NeedsAttention
        } else if self.awaits_payer() || self.awaits_payee() {
            PaymentStatus::RequiresAction
        } else if self.reversals.iter().any(KnownReversal::stands) {
            PaymentStatus::Reversed
        } else if self.refunded > Amount::ZERO {
            PaymentStatus::Refunded
        } else if self.captured {
            PaymentStatus::Captured
        } else if self.hold.is_some() {
            PaymentStatus::Authorized
        } else {
            self.without_hold
        }
    }
}

const NOT_IN_FLIGHT: Inconsistent = Inconsistent("no operation is in flight");

impl Hold {
    fn updated_by(&self, report: &PaymentReport) -> Self {
        Self {
            provider_reference: report.provider_reference.clone().or_else(|| self.provider_reference.clone()),
            expires_at: report.expires_at.or(self.expires_at),
            former_payee: None,
        }
    }
}
