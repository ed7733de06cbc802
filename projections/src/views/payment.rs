//! A payment, in a list or on its edge.

use sep_engine::chain::{Chain, Edge};
use sep_events::id::{ChainId, EdgeId, ParticipantId, PaymentId};
use sep_events::money::Money;
use sep_events::payment::{Operation, PaymentStatus, Protocol, Reference};
use sep_events::time::Timestamp;
use serde::Serialize;
use serde_with::skip_serializing_none;

#[skip_serializing_none]
#[derive(Debug, Serialize)]
pub(crate) struct PaymentView {
    pub payment_id: PaymentId,
    chain_id: ChainId,
    edge_id: EdgeId,
    pub payer_id: ParticipantId,
    pub payee_id: ParticipantId,
    pub status: PaymentStatus,
    amount: Money,
    protocol: Protocol,
    payment_reference: Reference,
    /// The operation whose outcome is awaited.
    awaiting: Option<Operation>,
    hold_expires_at: Option<Timestamp>,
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
            status: payment.status,
            amount: settlement.amount,
            protocol: settlement.protocol,
            payment_reference: settlement.payment_reference,
            awaiting: payment.in_flight.map(|in_flight| in_flight.operation),
            hold_expires_at: payment.hold.as_ref().and_then(|hold| hold.expires_at),
        })
    }
}
