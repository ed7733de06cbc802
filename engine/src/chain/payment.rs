//! The money on one monetary edge.

use sep_events::event::ChainFact;
use sep_events::id::OperationId;
use sep_events::payment::{Operation, PaymentStatus, Reference};
use sep_events::terms::Settlement;
use sep_events::time::Timestamp;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Payment {
    pub settlement: Settlement,
    pub status: PaymentStatus,
    /// Money that the provider has reserved, and has neither moved nor released.
    pub hold: Option<Hold>,
    /// The one operation that has been requested and has no final outcome.
    pub in_flight: Option<InFlight>,
    pub operations_requested: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hold {
    pub provider_reference: Option<Reference>,
    pub expires_at: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct InFlight {
    pub id: OperationId,
    pub operation: Operation,
}

impl Payment {
    pub(super) fn new(settlement: Settlement) -> Self {
        Self {
            settlement,
            status: PaymentStatus::Pending,
            hold: None,
            in_flight: None,
            operations_requested: 0,
        }
    }

    pub(super) fn apply(&mut self, fact: &ChainFact) {
        match fact {
            ChainFact::PaymentRequested(request) => {
                self.in_flight = Some(InFlight { id: request.operation_id, operation: request.operation });
                self.operations_requested += 1;
            }
            ChainFact::PaymentAuthorized(report) => {
                let hold = Hold {
                    provider_reference: report.provider_reference.clone(),
                    expires_at: report.expires_at,
                };
                self.conclude(PaymentStatus::Authorized, Some(hold));
            }
            ChainFact::PaymentCaptured(_) => self.conclude(PaymentStatus::Captured, None),
            ChainFact::PaymentVoided(_) => self.conclude(PaymentStatus::Voided, None),
            ChainFact::PaymentExpired { .. } => self.conclude(PaymentStatus::Expired, None),
            ChainFact::PaymentDeclined(report) => match report.operation {
                Operation::Authorize => self.conclude(PaymentStatus::Declined, None),
                Operation::Capture | Operation::Void => {
                    self.conclude(PaymentStatus::NeedsAttention, self.hold.clone());
                }
            },
            ChainFact::PaymentRequiresAction(_) => self.status = PaymentStatus::RequiresAction,
            ChainFact::PaymentFailed(_) => self.status = PaymentStatus::NeedsAttention,
            _ => {}
        }
    }

    fn conclude(&mut self, status: PaymentStatus, hold: Option<Hold>) {
        self.status = status;
        self.hold = hold;
        self.in_flight = None;
    }

    /// No money is held, and none may be on its way.
    pub fn is_at_rest(&self) -> bool {
        self.hold.is_none() && self.in_flight.is_none()
    }
}
