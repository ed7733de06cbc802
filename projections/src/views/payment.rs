//! A payment, in a list or on its edge.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use sep_engine::chain::{Chain, Edge, KnownReversal};
use sep_engine::rules::awaited_request;
use sep_events::event::{AttentionReason, ChainFact, Event, Fact};
use sep_events::id::{ChainId, EdgeId, OfferingId, ParticipantId, PaymentId};
use sep_events::money::{Amount, Money};
use sep_events::payment::{Operation, PaymentRequest, PaymentStatus, Protocol, Reference};
use sep_events::terms::Capture;
use sep_events::time::Timestamp;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

#[skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
pub struct PaymentView {
    pub payment_id: PaymentId,
    chain_id: ChainId,
    edge_id: EdgeId,
    pub payer_id: ParticipantId,
    pub payee_id: ParticipantId,
    pub status: PaymentStatus,
    amount: Money,
    pub protocol: Protocol,
    payment_reference: Reference,
    /// The operation whose result the exchange is waiting for from the adapter.
    awaiting: Option<Operation>,
    hold_expires_at: Option<Timestamp>,
    /// Whether the rail holds the money before it is earned.
    reserved: bool,
    capture: Capture,
    /// True if the chain has halted, but the hold is kept until the payee's work is judged.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    protected: bool,
    refunded: Option<Money>,
    refund_owed: Option<Money>,
    /// What the payee has captured at the provider by itself, and has not given back.
    taken: Option<Money>,
    /// Each time that money has gone back to the payer without the exchange asking.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    reversals: Vec<KnownReversal>,
    /// Each operation that the exchange has given up on and left to the operator, with the reason.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    attention: BTreeMap<Operation, AttentionReason>,
}

/// A payment in full. Only its payer, its payee, its rail's adapter, auditors and operators see this.
#[skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
pub struct PaymentDetails {
    #[serde(flatten)]
    pub payment: PaymentView,
    /// What the adapter is being asked to do now.
    request: Option<PaymentRequest>,
    /// The adapter's name for the capture, once there is one.
    captured_as: Option<Reference>,
    /// What the edge names as being paid for.
    offering_id: OfferingId,
    #[serde(flatten)]
    reported: AdapterReport,
}

/// The reason in the adapter's latest result, and its latest receipt.
#[skip_serializing_none]
#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
pub(crate) struct AdapterReport {
    reason: Option<String>,
    receipt: Option<String>,
}

impl AdapterReport {
    /// Updates the report with the chain's next event, if that is an adapter's result for `edge`.
    pub(crate) fn note(&mut self, edge: &EdgeId, event: &Event) -> serde_json::Result<()> {
        if let (Fact::Chain(_, ChainFact::Payment(key, fact)), Some(evidence)) =
            (&event.fact, event.cause.evidence())
            && key.edge_id == *edge
            && fact.reversal().is_none()
        {
            let Self { reason, receipt } = evidence.message.read()?;
            *self = Self { reason, receipt: receipt.or(self.receipt.take()) };
        }
        Ok(())
    }
}

impl PaymentDetails {
    pub(crate) fn of(chain: &Chain, edge: &Edge, reported: AdapterReport) -> Option<Self> {
        Some(Self {
            payment: PaymentView::of(chain, edge)?,
            request: awaited_request(chain, edge.payment.as_ref()?),
            offering_id: edge.terms.offering_id.clone(),
            captured_as: edge
                .payment
                .as_ref()
                .filter(|payment| payment.captured)
                .and_then(|payment| payment.provider_reference.clone()),
            reported,
        })
    }
}

impl PaymentView {
    pub(crate) fn of(chain: &Chain, edge: &Edge) -> Option<Self> {
        let payment = edge.payment.as_ref()?;
        let settlement = payment.settlement.clone();
        Some(Self {
            payment_id: settlement.payment_id,
            chain_id: chain.id.clone(),
            edge_id: edge.id().clone(),
            payer_id: edge.terms.recipient_id.clone(),
            payee_id: edge.terms.provider_id.clone(),
            status: payment.status(),
            amount: settlement.amount,
            protocol: settlement.protocol,
            payment_reference: settlement.payment_reference,
            awaiting: payment.in_flight.as_ref().map(|flight| flight.request.operation),
            reserved: settlement.capabilities.hold,
            capture: settlement.capture,
            protected: payment.is_protected(),
            refunded: (payment.refunded > Amount::ZERO)
                .then_some(Money { value: payment.refunded, ..settlement.amount }),
            refund_owed: payment.refund_owed(),
            taken: Money::totals(payment.taken_holds.iter().map(|_| settlement.amount)).pop(),
            reversals: payment.reversals.clone(),
            attention: payment.attention.clone(),
            hold_expires_at: payment.hold.as_ref().and_then(|hold| hold.expires_at),
        })
    }
}
