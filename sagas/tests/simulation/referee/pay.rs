//! Checks the guarantee "work is paid for".

use std::collections::{BTreeMap, BTreeSet};

use sep_engine::chain::{Chain, Dispute, DisputeOrigin, Edge, Stage};
use sep_engine::rules::Involvement as _;
use sep_events::event::{ChainFact, LifecycleFact, PaymentFact, Resolution, Strategy};
use sep_events::id::{EdgeId, ParticipantId};
use sep_events::payment::Operation;

use super::{Finding, blame};

#[derive(Clone, Default, Hash)]
pub(super) struct Record {
    /// Payments that the payment provider would not hold or capture. The guarantee assumes that it will.
    refused: BTreeSet<EdgeId>,
    /// The work that was undelivered at the halt, and whether it had been started.
    overtaken: BTreeMap<EdgeId, bool>,
    halted_by: Vec<ParticipantId>,
    /// Payments whose hold was voided after the halt, so that the payer has seen the money released.
    let_go: BTreeSet<EdgeId>,
}

impl Record {
    pub(super) fn note(&mut self, chain: &Chain, fact: &ChainFact) -> Finding {
        match fact {
            ChainFact::Payment(key, fact) => match &**fact {
                PaymentFact::Declined(report) | PaymentFact::RequiresAction(report)
                    if matches!(report.operation, Operation::Authorize | Operation::Capture) =>
                {
                    self.refused.insert(key.edge_id.clone());
                }
                PaymentFact::Voided(_) if chain.compensation.is_some() => {
                    self.let_go.insert(key.edge_id.clone());
                }
                PaymentFact::Protected {} if self.let_go.contains(&key.edge_id) => {
                    return Err(format!("{} was voided, and is to be taken after all", key.edge_id));
                }
                _ => {}
            },
            ChainFact::Lifecycle(LifecycleFact::Halted(failure)) => {
                let undelivered = chain.edges.iter().filter(|edge| edge.owes_work());
                self.overtaken =
                    undelivered.map(|edge| (edge.id().clone(), edge.stage != Stage::NotStarted)).collect();
                self.halted_by.clone_from(&failure.at_fault);
            }
            ChainFact::Lifecycle(LifecycleFact::Restructured { .. }) => {
                (self.overtaken, self.halted_by, self.let_go) = Default::default();
                return check_restructure(chain);
            }
            _ => {}
        }
        Ok(())
    }

    pub(super) fn check(&self, chain: &Chain, conduct: &blame::Record) -> Finding {
        // An unwind excuses the payment, because the payee agreed to it or an arbiter ordered it.
        let is_called_off =
            matches!(chain.adopted_strategy(), Some(Strategy::FullUnwind | Strategy::SettleExternally));
        if !chain.is_closed() || is_called_off {
            return Ok(());
        }
        for (paid, payment) in chain.payments() {
            let payee = &paid.terms.provider_id;
            let is_excused = self.refused.contains(paid.id()) || !conduct.is_honest(payee);
            if !payment.captured && !is_excused && self.is_earned(chain, paid) {
                return Err(format!("{payee} delivered, and was not paid on {}", paid.id()));
            }
        }
        Ok(())
    }

    fn is_earned(&self, chain: &Chain, paid: &Edge) -> bool {
        let [payee, payer] = paid.terms.parties();
        let has_come = |edge: &&Edge| {
            let may_finish = edge.terms.provider_id == *payee && self.halted_by.contains(payer);
            let is_in_time =
                self.overtaken.get(edge.id()).is_none_or(|was_started| *was_started && may_finish);
            let is_delivered =
                !edge.terms.is_work() || edge.delivered_at.is_some() && !edge.owes_work() && is_in_time;
            let is_paid = edge.id() == paid.id()
                || edge.terms.recipient_id == *payer
                || edge.payment.as_ref().is_none_or(|payment| payment.captured);
            edge.terms.provider_id == *payer || is_delivered && is_paid && stands(edge)
        };
        let awaited = awaited(chain, paid);
        awaited.iter().any(|edge| is_work_of(edge, payee)) && awaited.iter().all(has_come)
    }
}

/// Returns whether the delivery stands. A dispute that the recipient merely let lapse does not overturn it.
fn stands(edge: &Edge) -> bool {
    let awaited_a_judge =
        |dispute: &Dispute| dispute.is_escalated() || dispute.origin == DisputeOrigin::MissingVerdict;
    match edge.stage {
        Stage::Resolved(Resolution::DeliveryFails) => false,
        Stage::Resolved(Resolution::Lapsed) => !edge.dispute.as_deref().is_some_and(awaited_a_judge),
        _ => true,
    }
}

fn is_work_of(edge: &Edge, party: &ParticipantId) -> bool {
    edge.terms.is_work() && edge.terms.provider_id == *party
}

/// Returns every edge that the payment waits for. If none of them is the payee's work, it adds the
/// non-monetary edges from the payee to the payer.
fn awaited<'a>(chain: &'a Chain, paid: &'a Edge) -> Vec<&'a Edge> {
    let mut edges: Vec<_> = chain.upstream(paid).chain(paid.terms.is_work().then_some(paid)).collect();
    if !edges.iter().any(|edge| is_work_of(edge, &paid.terms.provider_id)) {
        edges.extend(
            chain
                .edges
                .iter()
                .filter(|edge| edge.payment.is_none() && edge.terms.parties() == paid.terms.parties()),
        );
    }
    edges
}

/// Checks that a restructure pays nobody for another's work, and takes no payment from a blameless payee
/// without its consent. `chain` still has its old terms.
fn check_restructure(chain: &Chain) -> Finding {
    let plan = &chain.vote().unwrap().plan;
    let new_provider = |edge: &Edge| {
        let new = plan.terms.as_ref().unwrap().edges.iter().find(|new| new.edge_id == *edge.id()).unwrap();
        Some(&new.provider_id).filter(|provider| **provider != edge.terms.provider_id)
    };
    for (paid, payment) in chain.payments() {
        let (id, payee) = (paid.id(), &paid.terms.provider_id);
        let stand_in =
            awaited(chain, paid).into_iter().filter(|edge| is_work_of(edge, payee)).find_map(new_provider);
        let is_refunded = payment.captured && payment.kept().is_none();
        match (new_provider(paid), stand_in) {
            (None, Some(stand_in)) if !is_refunded => {
                return Err(format!("{id} pays {payee} for the work of {stand_in}"));
            }
            (Some(_), _) if !chain.is_at_fault(payee) && !plan.needs_consent_of.contains(payee) => {
                return Err(format!("{id} was taken from {payee}, which was not asked"));
            }
            _ => {}
        }
    }
    Ok(())
}
