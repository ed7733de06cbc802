//! Checks the guarantee "everything ends".

use sep_engine::chain::{Chain, Payment};
use sep_engine::rules::latest_end;
use sep_events::event::{ChainFact, LifecycleFact, PaymentFact};
use sep_events::payment::Operation;
use sep_events::terms::Terms;
use sep_events::time::{TimeDelta, Timestamp};

use super::Finding;

#[derive(Clone, Default, Hash)]
pub(super) struct Record {
    /// The chain's latest end under the last terms that everyone agreed to, not counting outages.
    latest_end: Option<Timestamp>,
    /// Whether an adapter has failed to answer in time. The guarantee assumes that none does.
    is_adapter_late: bool,
}

impl Record {
    pub(super) fn note(&mut self, chain: &Chain, fact: &ChainFact) {
        match fact {
            ChainFact::Lifecycle(LifecycleFact::Committed { .. }) => {
                self.latest_end = Some(formula(chain, &chain.terms));
            }
            ChainFact::Lifecycle(LifecycleFact::Restructured { .. }) => {
                let plan = &chain.vote().unwrap().plan;
                let terms = plan.terms.as_ref().unwrap();
                let is_asked = |party| plan.needs_consent_of.contains(party) || chain.is_at_fault(party);
                if terms.participants().into_iter().all(is_asked) {
                    self.latest_end = Some(formula(chain, terms));
                }
            }
            ChainFact::Payment(_, fact) => {
                self.is_adapter_late |= matches!(**fact, PaymentFact::NeedsAttention { .. });
            }
            _ => {}
        }
    }

    pub(super) fn check(&self, chain: &Chain, now: Timestamp) -> Finding {
        let Some(agreed) = self.latest_end else { return Ok(()) };
        let end = chain.outages.iter().fold(agreed, |end, outage| end.plus(outage.to.since(outage.from)));
        if let Some(shown) = latest_end(chain, &chain.terms).filter(|shown| *shown > end || *shown < agreed) {
            return Err(format!("its latest end is shown as {shown}, but {agreed} was agreed"));
        }
        let is_over = chain.status.has_ended() && chain.payments().all(|(_, payment)| is_still(payment));
        if now > end && !is_over && !self.is_adapter_late {
            return Err(format!(
                "it is {}, or its money is not at rest, after its latest end of {end}",
                chain.status
            ));
        }
        Ok(())
    }
}

/// Computes the chain's latest end by the formula in docs/guarantees.md.
fn formula(chain: &Chain, terms: &Terms) -> Timestamp {
    let timeout = terms.timing.grace().num_days();
    let to_cutoff = i64::from(chain.graph.depth) * (timeout + 14) + 90;
    let to_end = 164 + i64::from(chain.graph.payment_depth) * (timeout + 110);
    terms.timing.execution_window.end.end().plus(TimeDelta::days(to_cutoff + to_end))
}

/// Returns whether the payment's money is at rest. A status query in flight moves no money.
fn is_still(payment: &Payment) -> bool {
    let is_moving = payment.in_flight.is_some() && !payment.is_awaiting(Operation::Status);
    payment.dismissed || payment.hold_to_void().is_none() && !is_moving && payment.refund_owed().is_none()
}
