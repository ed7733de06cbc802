//! A chain's events, as far as one viewer may know of them.

use std::collections::BTreeMap;

use sep_engine::chain::Chain;
use sep_events::authority::{Authority, Scope};
use sep_events::event::{
    ApprovalFact, Cause, ChainFact, EdgeFact, Fact, LifecycleFact, PaymentFact, Recorded,
};
use sep_events::id::{AgentId, EdgeId, MessageId};
use sep_events::money::Money;
use sep_events::time::Timestamp;

#[derive(Debug)]
pub struct Step {
    pub sequence: u64,
    pub time: Timestamp,
    /// The event's type.
    pub kind: String,
    pub edge_id: Option<EdgeId>,
    pub agent_id: Option<AgentId>,
    pub amount: Option<Money>,
}

pub(crate) struct Steps<'a> {
    viewer: &'a Authority,
    /// Each with whether it is shown to an arbiter alone, which is known only at the end.
    shown: Vec<(Step, bool)>,
    /// Others' approvals, which come to light only with their effect.
    held: BTreeMap<MessageId, Vec<Step>>,
}

impl<'a> Steps<'a> {
    pub(crate) fn new(viewer: &'a Authority) -> Self {
        Self { viewer, shown: Vec::new(), held: BTreeMap::new() }
    }

    /// `chain` is as the event left it.
    pub(crate) fn note(&mut self, recorded: &Recorded, chain: &Chain) {
        let (event, viewer) = (&recorded.event, self.viewer);
        let Fact::Chain(_, fact) = &event.fact else { return };
        let step = Step {
            sequence: recorded.head.sequence,
            time: event.time,
            kind: recorded.kind.clone(),
            edge_id: fact.edge_id().cloned(),
            agent_id: event.cause.authority().map(|authority| authority.agent_id.clone()),
            amount: event.fact.payment().and_then(PaymentFact::amount),
        };
        let is_own = step.agent_id.as_ref().is_some_and(|agent| Some(agent.participant()) == viewer.member());
        let is_member = viewer.member().is_some_and(|member| chain.has_member(member));
        let is_on_edge = fact
            .edge_id()
            .and_then(|id| chain.edge(id))
            .is_some_and(|edge| edge.has_party(viewer.participant()));
        let is_in_dispute = matches!(
            fact,
            ChainFact::Edge(
                _,
                EdgeFact::Checked { passed: false, .. }
                    | EdgeFact::Disputed { .. }
                    | EdgeFact::DisputeAnswered { .. }
                    | EdgeFact::DisputeEscalated { .. }
                    | EdgeFact::DisputeClosed { .. }
            )
        );
        let is_shown = viewer.has(Scope::Audit)
            || is_own
            || match fact {
                _ if is_in_dispute => is_member && is_on_edge,
                _ if viewer.oversees() => true,
                ChainFact::Approval(fact) => {
                    return self.held.entry(ApprovalFact::id(fact)).or_default().push(step);
                }
                ChainFact::Payment(..) => is_member && is_on_edge,
                ChainFact::Lifecycle(LifecycleFact::Countered { .. }) => {
                    viewer.member() == Some(&chain.broker_id)
                }
                _ => is_member,
            };
        if let Cause::Approval { approval_id, .. } = &event.cause {
            self.shown
                .extend(self.held.remove(approval_id).into_iter().flatten().map(|held| (held, !is_shown)));
        }
        self.shown.push((step, !is_shown));
    }

    /// `chain` is as it stands now.
    pub(crate) fn finish(mut self, chain: &Chain) -> Vec<Step> {
        let arbitrates = self.viewer.has(Scope::Arbitrate)
            && chain.referred
            && !chain.has_member(self.viewer.participant());
        self.shown.sort_by_key(|(step, _)| step.sequence);
        self.shown
            .into_iter()
            .filter(|(_, is_for_arbiters)| arbitrates || !is_for_arbiters)
            .map(|(step, _)| step)
            .collect()
    }
}
