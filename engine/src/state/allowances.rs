//! Rate limits and the risk budget. They are counted from the log, so they are exact on every node
//! and after a restart, and neither a retry nor a refusal costs anything.
//!
//! They are not among the rules: the operator scales them, and an auditor need not know how.

use std::num::NonZeroU64;

use sep_events::authority::{Authority, Scope};
use sep_events::event::{
    ApprovalFact, ApprovalType, Cause, ChainFact, CompensationFact, EdgeFact, Event, ExchangeFact, Fact,
    LifecycleFact,
};
use sep_events::id::{AgentId, ChainId, ParticipantId};
use sep_events::refusal::{Allowance, Refusal};
use sep_events::time::{TimeDelta, Timestamp};
use serde::{Deserialize, Serialize};

use super::State;
use crate::rate::{Quota, Usage};

const PROPOSALS: Quota = Quota { what: "proposals an hour", limit: 20, window: TimeDelta::hours(1) };
const IN_CHAIN: Quota = Quota { what: "messages a day in one chain", limit: 100, window: TimeDelta::days(1) };
const RISK: Quota =
    Quota { what: "points in the daily risk budget", limit: 2500, window: TimeDelta::days(1) };

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Allowances {
    proposals: imbl::HashMap<ParticipantId, Usage>,
    /// Usage is counted for each participant, so that none can use up a chain's allowance for the others.
    in_chain: imbl::HashMap<ChainId, Vec<(ParticipantId, Usage)>>,
    risk: imbl::HashMap<AgentId, Usage>,
}

/// What a sender has left of its rate limit and its risk budget.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Headroom {
    /// The messages left in the given chain, or the proposals left if no chain was given.
    pub messages: Allowance,
    pub risk: Allowance,
}

/// What one event costs whoever asked for it.
struct Charge<'a> {
    agent: &'a AgentId,
    chain: Option<&'a ChainId>,
    is_proposal: bool,
    risk: u64,
}

impl<'a> Charge<'a> {
    /// Returns the cost of `event`, or `None` if it is free. Answers from adapters and checkers are free,
    /// since the exchange asked for them and money must not wait. So are requests that stop or repair
    /// something, such as a suspension.
    fn of(event: &'a Event) -> Option<Self> {
        let (authority, chain, risk) = match (&event.cause, &event.fact) {
            (_, Fact::Chain(_, ChainFact::Payment(..) | ChainFact::Edge(_, EdgeFact::Checked { .. }))) => {
                return None;
            }
            (Cause::Message { authority, .. }, Fact::Chain(id, fact)) => (authority, Some(id), risk_of(fact)),
            (
                Cause::Request { authority },
                Fact::Exchange(ExchangeFact::AgentEnrolled(_) | ExchangeFact::AgentRegranted { .. }),
            ) if !authority.has(Scope::Operate) => (authority, None, 10),
            (
                Cause::Request { authority },
                Fact::Exchange(
                    ExchangeFact::OfferingRegistered { .. }
                    | ExchangeFact::NeedRegistered { .. }
                    | ExchangeFact::ReferralMade(_)
                    | ExchangeFact::AccountRegistered { .. }
                    | ExchangeFact::ManifestPublished { .. }
                    | ExchangeFact::WebhookRegistered { .. },
                ),
            ) if !authority.has(Scope::Operate) => (authority, None, 2),
            _ => return None,
        };
        let is_proposal = matches!(
            event.fact,
            Fact::Chain(
                _,
                ChainFact::Lifecycle(LifecycleFact::Proposed { .. } | LifecycleFact::Revised { .. })
            )
        );
        Some(Self { agent: &authority.agent_id, chain, is_proposal, risk })
    }
}

/// Returns what `fact` costs in risk points. Binding a participant costs 50, and disrupting what
/// others rely on costs 100.
fn risk_of(fact: &ChainFact) -> u64 {
    use LifecycleFact::{Amended, CancellationRequested, Confirmed, Halted};
    match fact {
        ChainFact::Lifecycle(CancellationRequested { .. } | Halted(_))
        | ChainFact::Edge(_, EdgeFact::Disputed { .. } | EdgeFact::DisputeEscalated { .. }) => 100,
        ChainFact::Lifecycle(Confirmed { .. } | Amended { .. })
        | ChainFact::Compensation(CompensationFact::Accepted { .. }) => 50,
        ChainFact::Approval(ApprovalFact::Requested(held)) => match held.approval_type {
            ApprovalType::DisputeEscalation => 100,
            ApprovalType::ChainConfirmation | ApprovalType::Restructure => 50,
            ApprovalType::CounterProposal | ApprovalType::ProvisionalAction => 5,
        },
        ChainFact::Edge(_, EdgeFact::Started {} | EdgeFact::Delivered { .. }) => 1,
        _ => 5,
    }
}

impl Allowances {
    pub(crate) fn note(&mut self, event: &Event) {
        let Some(Charge { agent, chain, is_proposal, risk }) = Charge::of(event) else { return };
        let own = agent.participant();
        RISK.spend(self.risk.entry(agent.clone()).or_default(), risk, event.time);
        if is_proposal {
            PROPOSALS.spend(self.proposals.entry(own.clone()).or_default(), 1, event.time);
        }
        if let Some(chain) = chain {
            let mut usage = self.in_chain(chain, own);
            IN_CHAIN.spend(&mut usage, 1, event.time);
            let senders = self.in_chain.entry(chain.clone()).or_default();
            senders.retain(|(sender, _)| sender != own);
            senders.push((own.clone(), usage));
        }
    }

    pub(crate) fn close(&mut self, chain: &ChainId) {
        self.in_chain.remove(chain);
    }

    fn proposals(&self, sender: &ParticipantId) -> Usage {
        self.proposals.get(sender).copied().unwrap_or_default()
    }

    fn in_chain(&self, chain: &ChainId, sender: &ParticipantId) -> Usage {
        let mut senders = self.in_chain.get(chain).into_iter().flatten();
        senders.find(|(other, _)| other == sender).map(|(_, usage)| *usage).unwrap_or_default()
    }

    fn risk(&self, agent: &AgentId) -> Usage {
        self.risk.get(agent).copied().unwrap_or_default()
    }
}

/// Refuses the decision that starts with `event` if it would exceed its sender's rate limits or risk budget.
/// It also refuses a new agent whose delegation limits are too large.
pub(crate) fn check(state: &State, event: &Event, scale: NonZeroU64) -> Result<(), Refusal> {
    if let Fact::Exchange(ExchangeFact::AgentEnrolled(agent)) = &event.fact {
        agent.delegation_limits.check_size()?;
    }
    let Some(Charge { agent, chain, is_proposal, risk }) = Charge::of(event) else { return Ok(()) };
    let (used, own, now) = (state.allowances(), agent.participant(), event.time);
    let factor = rate_factor(state, own, scale);
    if is_proposal {
        PROPOSALS.times(factor).check(used.proposals(own), 1, now)?;
    }
    if let Some(chain) = chain {
        IN_CHAIN.times(factor).check(used.in_chain(chain, own), 1, now)?;
    }
    RISK.times(factor).check(used.risk(agent), risk, now)
}

/// Returns what `sender` has left for messages in `chain`, or for proposals if `chain` is `None`.
pub fn headroom(
    state: &State,
    sender: &Authority,
    chain: Option<&ChainId>,
    scale: NonZeroU64,
    now: Timestamp,
) -> Headroom {
    let (used, own) = (state.allowances(), sender.participant());
    let left = |quota: Quota, usage| quota.times(rate_factor(state, own, scale)).left(usage, now);
    Headroom {
        messages: match chain {
            Some(chain) => left(IN_CHAIN, used.in_chain(chain, own)),
            None => left(PROPOSALS, used.proposals(own)),
        },
        risk: left(RISK, used.risk(&sender.agent_id)),
    }
}

/// Returns the factor by which a participant's rate limits are multiplied: its tier's, times `scale`.
pub fn rate_factor(state: &State, participant: &ParticipantId, scale: NonZeroU64) -> u64 {
    state.registry().tier(participant).rate_factor().saturating_mul(scale.get())
}

#[cfg(test)]
mod tests {
    use sep_events::id::MessageId;
    use sep_events::refusal::Code;
    use serde_json::{Value, json};

    use crate::testing::{Given, Patch as _, confirm, ring};

    fn numbered(number: u32, message: Value) -> Value {
        message.with("/chain_id", format!("chain-{number}"))
    }

    #[test]
    fn an_established_broker_proposes_forty_chains_an_hour_and_retries_for_free() {
        let first = ring().with("/message_id", MessageId::random());
        let given = Given::an_exchange().with_rate_limits().and("broker", first.clone());
        let given = (2..=40).fold(given, |given, number| given.and("broker", numbered(number, ring())));

        let refusal = given
            .clone()
            .when("broker", numbered(41, ring()))
            .then_refused(Code::RateLimited, "40 proposals an hour");
        assert_eq!(refusal.allowance.unwrap().seconds_to_reset, 3600);
        let given = given.when("broker", first).then(&[]);
        given.at("2026-02-05T15:30:00Z").when("broker", numbered(41, ring())).then(&["chain.proposed"]);
    }

    #[test]
    fn a_party_that_uses_up_its_allowance_in_a_chain_leaves_the_others_theirs() {
        let counter = |who| confirm(who).with("/decision", "counter").with("/counter_proposal", json!({}));
        let amend = |given: Given, who| {
            let terms = given.chain().terms_message_id;
            given.when(who, confirm(who).with("/conditions", [terms]).with("/reply_to", terms))
        };
        let given = Given::a_proposed_ring();
        let given = (0..100).fold(given, |given, _| given.and("a", counter("a")));
        given.clone().when("a", counter("a")).then_refused(Code::InvalidStateTransition, "100");
        let given = given.when("b", counter("b")).then(&["chain.countered"]);
        let given = (0..50).fold(given, |given, _| amend(amend(given, "a").accepted(), "b").accepted());

        let given = given.with_rate_limits();
        amend(given.clone(), "a").then_refused(Code::RateLimited, "200 messages a day in one chain");
        amend(given, "c").then(&["chain.amended"]);
    }

    #[test]
    fn a_few_risky_actions_use_up_the_days_budget() {
        let amend = |given: Given, number, who| {
            let id = format!("chain-{number}").parse().unwrap();
            let terms = given.state().chain(&id).unwrap().terms_message_id;
            let message = confirm(who).with("/conditions", [terms]).with("/reply_to", terms);
            given.when(who, numbered(number, message))
        };
        let given = Given::a_proposed_ring().and("broker", numbered(2, ring())).with_rate_limits();
        let given = (0..100).fold(given, |given, round| {
            amend(amend(given, 1 + round % 2, "a").accepted(), 1 + round % 2, "b").accepted()
        });
        let decline = confirm("a").with("/decision", "decline");
        given.clone().when("a", decline.clone()).then_refused(Code::RateLimited, "5000 points");
        given.at("2026-02-06T14:30:00Z").when("a", decline).then(&["chain.declined"]);
    }
}
