//! Who may store and read what is delivered on an edge with acceptance checks.

use sep_engine::chain::{Chain, Dispute, Edge, Stage};
use sep_engine::rules::is_released;
use sep_events::authority::{Authority, Scope};
use sep_events::crypto::Digest;
use sep_events::refusal::{Code, Refusal};

/// Returns whether `caller` may judge the delivery that waits on `edge`. Nobody checks their own chain.
pub(crate) fn is_checker(caller: &Authority, chain: &Chain, edge: &Edge) -> bool {
    caller.has(Scope::Verify) && !chain.has_member(caller.participant()) && edge.awaited_check().is_some()
}

pub fn is_provider(caller: &Authority, edge: &Edge) -> bool {
    caller.has(Scope::Execute) && *caller.participant() == edge.terms.provider_id
}

fn is_arbiter(caller: &Authority, chain: &Chain, edge: &Edge) -> bool {
    caller.has(Scope::Arbitrate)
        && !chain.has_member(caller.participant())
        && edge.open_dispute().is_some_and(Dispute::is_escalated)
}

/// Checks that `caller` may store a deliverable. The provider may store its work while the edge is in
/// progress, and a checker may store a check's output.
pub(crate) fn check_store(caller: &Authority, chain: &Chain, edge: &Edge) -> Result<(), Refusal> {
    let is_in_progress = edge.owes_work() && edge.stage != Stage::NotStarted;
    if is_checker(caller, chain, edge) || is_provider(caller, edge) && is_in_progress {
        return Ok(());
    }
    Err(Code::InvalidParticipant
        .because("a deliverable is stored by the provider, while the edge is in progress"))
}

/// Checks that `caller` may read the deliverable with `hash`. The provider may read whatever it has stored.
/// Once the work is delivered, a checker may read it until the verdict, an arbiter during an escalated
/// dispute, and the recipient unless it is still sealed.
pub(crate) fn check_read(
    caller: &Authority,
    chain: &Chain,
    edge: &Edge,
    hash: Digest,
) -> Result<(), Refusal> {
    let is_delivered = edge
        .check
        .as_ref()
        .is_some_and(|check| check.deliverable_hash == hash || check.output_hash == Some(hash));
    let is_recipient = caller.member() == Some(&edge.terms.recipient_id);
    let may_read_delivery = || {
        is_arbiter(caller, chain, edge)
            || is_checker(caller, chain, edge)
            || is_recipient && is_released(chain, edge)
    };
    if caller.member() == Some(&edge.terms.provider_id) || is_delivered && may_read_delivery() {
        return Ok(());
    }
    Err(Code::InvalidParticipant.because(if is_recipient && is_delivered {
        "it is sealed until the edge is satisfied and paid for"
    } else {
        "it is not yours to read"
    }))
}

#[cfg(test)]
mod tests {
    use sep_engine::testing::{CHECKER, Given, authority, checked, deliver, escalate, judge, start};

    use super::*;

    fn allowed(
        given: &Given,
        check: impl Fn(&Authority, &Chain, &Edge) -> Result<(), Refusal>,
    ) -> Vec<&'static str> {
        let callers = [
            ("provider", authority("a", Scope::Execute)),
            ("recipient", authority("b", Scope::Execute)),
            ("recipient as checker", authority("b", Scope::Verify)),
            ("recipient as arbiter", authority("b", Scope::Arbitrate)),
            ("broker", authority("broker", Scope::Propose)),
            ("checker", authority(CHECKER, Scope::Verify)),
            ("arbiter", authority("e", Scope::Arbitrate)),
            ("auditor", authority("e", Scope::Audit)),
            ("operator", authority("e", Scope::Operate)),
        ];
        let passing =
            callers.into_iter().filter(|(_, token)| check(token, given.chain(), given.edge("ab")).is_ok());
        passing.map(|(name, _)| name).collect()
    }

    fn readers(given: &Given) -> Vec<&'static str> {
        let hash = given.edge("ab").check.as_ref().unwrap().deliverable_hash;
        allowed(given, |caller, chain, edge| check_read(caller, chain, edge, hash))
    }

    fn given_a_sealed_edge() -> Given {
        let committed = Given::an_exchange_with_a_checker().and_committed(checked());
        committed.and_the_saga_ran().and_answered("pay", "succeeded")
    }

    fn given_a_delivery() -> Given {
        given_a_sealed_edge().and("a", start("ab")).and("a", deliver("work"))
    }

    #[test]
    fn the_provider_stores_while_it_works_and_a_checker_while_it_judges() {
        assert_eq!(allowed(&given_a_sealed_edge(), check_store), [""; 0]);
        assert_eq!(allowed(&given_a_sealed_edge().and("a", start("ab")), check_store), ["provider"]);
        assert_eq!(allowed(&given_a_delivery(), check_store), ["checker"]);
        assert_eq!(allowed(&given_a_delivery().and(CHECKER, judge("work", true)), check_store), [""; 0]);
    }

    #[test]
    fn a_sealed_deliverable_opens_to_its_recipient_only_once_it_is_paid_for() {
        let delivered = given_a_delivery();
        assert_eq!(readers(&delivered), ["provider", "checker"]);
        let passed = delivered.and(CHECKER, judge("work", true));
        assert_eq!(readers(&passed), ["provider"]);
        assert_eq!(
            readers(&passed.and_the_saga_ran().and_answered("pay", "succeeded")),
            ["provider", "recipient"]
        );
    }

    #[test]
    fn an_arbiter_reads_it_only_once_the_dispute_is_escalated() {
        let failed = given_a_delivery().and(CHECKER, judge("work", false));
        assert_eq!(readers(&failed), ["provider"]);
        assert_eq!(readers(&failed.and("a", escalate("ab"))), ["provider", "arbiter"]);
    }

    #[test]
    fn a_draft_that_was_never_delivered_is_the_providers_alone() {
        let paid = given_a_delivery()
            .and(CHECKER, judge("work", true))
            .and_the_saga_ran()
            .and_answered("pay", "succeeded");
        for given in [given_a_delivery(), paid] {
            assert_eq!(
                allowed(&given, |caller, chain, edge| check_read(caller, chain, edge, Digest::of("a draft"))),
                ["provider"]
            );
        }
    }
}
