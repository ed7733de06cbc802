//! How long a chain stays relevant: to the exchange, and to each party's count of concurrent chains.

use sep_events::id::ParticipantId;

use super::rulebook::ChainRules;
use crate::chain::{Chain, ChainStatus, Stage};

/// Questions about a chain whose answers depend on its version of the rules.
pub trait Involvement {
    /// Returns whether the chain has ended, with nothing left to judge and no money held, owed or in flight.
    /// A closed chain stays closed, and has no event but a reversal or an erasure.
    fn is_closed(&self) -> bool;

    /// Returns whether deliveries in the chain can be signalled, checked, disputed and satisfied.
    fn is_judging(&self) -> bool;

    /// Returns the participants for whom this chain counts as one of their concurrent chains.
    fn engaged(&self) -> impl Iterator<Item = &ParticipantId>;
}

impl Involvement for Chain {
    fn is_closed(&self) -> bool {
        self.status.has_ended()
            && self.set_aside.is_none()
            && self.approvals.is_empty()
            && self.payments().all(|(_, payment)| payment.is_at_rest())
            && !has_something_to_judge(self)
    }

    fn is_judging(&self) -> bool {
        (ChainRules::of(self).is_judging)(self)
    }

    fn engaged(&self) -> impl Iterator<Item = &ParticipantId> {
        let stays_engaged = ChainRules::of(self).stays_engaged;
        let is_bound = move |party: &&ParticipantId| {
            self.confirmations.contains_key(party)
                && !self.replaced.contains(party)
                && stays_engaged(self, party)
        };
        // Consent to a restructure counts at once, since the others can make it binding at any time.
        let restructure = self.vote().filter(|vote| vote.plan.terms.is_some());
        let joining = restructure.into_iter().flat_map(|vote| vote.accepted.keys());
        self.confirmations
            .keys()
            .filter(is_bound)
            .chain(joining.filter(move |party| !is_bound(party)))
            .filter(|_| !self.status.has_ended())
    }
}

/// Returns whether deliveries can be judged. That goes on after the chain fails, because a payment may
/// depend on the outcome.
pub(super) fn judges_after_failure(chain: &Chain) -> bool {
    chain.status.is_binding() || chain.status == ChainStatus::Failed
}

/// Returns whether the chain still counts as one of `party`'s concurrent chains. After a halt it counts only
/// for those at fault, who could otherwise use up their victims' allowance by never agreeing a plan.
pub(super) fn stays_engaged(chain: &Chain, party: &ParticipantId) -> bool {
    chain.compensation.is_none() || chain.is_at_fault(party)
}

pub(super) fn has_something_to_judge(chain: &Chain) -> bool {
    let is_judging = chain.is_judging();
    chain
        .edges
        .iter()
        .any(|edge| edge.open_dispute().is_some() || is_judging && edge.stage == Stage::Delivered)
}
