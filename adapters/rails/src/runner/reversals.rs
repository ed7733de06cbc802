//! Tells the exchange of money that has gone back to a payer without its asking.

use sep_client::Error;
use sep_events::id::{ChainId, EdgeId, PaymentId};
use sep_events::money::Money;
use sep_events::payment::{PaymentRequest, PaymentStatus, ReversalKind, ReversalState};
use serde::Deserialize;
use serde_json::{Value, json};

use super::Adapter;
use crate::job::Stop;

/// The parts of a payment that an adapter needs, as the exchange shows it.
#[derive(Deserialize)]
pub(super) struct Payment {
    payment_id: PaymentId,
    amount: Money,
    pub request: Option<PaymentRequest>,
    pub status: PaymentStatus,
    pub captured_as: Option<String>,
    refund_owed: Option<Money>,
    taken: Option<Money>,
    #[serde(default)]
    reversals: Vec<Recorded>,
}

#[derive(Deserialize)]
struct Recorded {
    amount: Money,
    provider_reference: String,
    state: ReversalState,
}

impl Payment {
    pub(super) fn has_open_reversal(&self) -> bool {
        self.reversals.iter().any(|known| known.state == ReversalState::Open)
    }

    /// Returns whether a refund of `amount` would still give the payer no more than it is owed.
    pub(super) fn is_owed(&self, amount: Money) -> bool {
        self.taken.is_some()
            || !self.has_open_reversal() && self.refund_owed.is_some_and(|owed| amount.value <= owed.value)
    }
}

impl Adapter {
    pub(super) async fn payment(&self, chain: &ChainId, edge: &EdgeId) -> Result<Option<Payment>, Stop> {
        match self.exchange.payment(chain.as_str(), edge.as_str()).await {
            Err(Error::Refused { status: 404, .. }) => Ok(None),
            found => Payment::deserialize(found?).map(Some).map_err(Stop::unknown),
        }
    }

    /// Compares the provider's records with the exchange's, and sends a notice of each reversal that is news.
    /// Returns the payment as it then is, and whether the exchange has refused a notice.
    pub(super) async fn report_reversals(
        &self,
        chain: &ChainId,
        edge: &EdgeId,
    ) -> Result<Option<(Payment, bool)>, Stop> {
        let Some(payment) = self.payment(chain, edge).await? else { return Ok(None) };
        let Some(reference) = &payment.captured_as else { return Ok(Some((payment, false))) };
        let mut is_unrecorded = false;
        for mut reversal in self.provider.reversals(reference, payment.amount).await? {
            let is_news = match payment
                .reversals
                .iter()
                .find(|known| known.provider_reference == reversal.provider_reference)
            {
                Some(known) => {
                    // An outcome must repeat the amount, which a moving rate of exchange can change at the provider.
                    reversal.value = known.amount.value;
                    known.state < reversal.state
                }
                // A refund that failed before anyone heard of it has left nothing to tell.
                None => (reversal.kind, reversal.state) != (ReversalKind::Refund, ReversalState::Undone),
            };
            if is_news {
                let mut notice = json!({"message_type": "PaymentNotice", "chain_id": chain, "payment_id": payment.payment_id});
                if let (Value::Object(notice), Value::Object(fields)) = (&mut notice, json!(reversal)) {
                    notice.extend(fields);
                }
                match self.exchange.send(&self.exchange.sign(&notice)?).await {
                    Err(error @ Error::Refused { status: 400 | 409, .. }) => {
                        tracing::error!(%chain, %edge, "a {} of {} is not in the log: {error}", reversal.kind, reversal.value);
                        is_unrecorded |= reversal.kind == ReversalKind::Chargeback
                            && reversal.state != ReversalState::Undone;
                    }
                    outcome => drop(outcome?),
                }
            }
        }
        let payment = self.payment(chain, edge).await?;
        if payment.as_ref().is_some_and(Payment::has_open_reversal) {
            self.watch(chain, edge).await?;
        }
        Ok(payment.map(|payment| (payment, is_unrecorded)))
    }
}
