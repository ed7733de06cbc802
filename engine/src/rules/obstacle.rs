//! Marks a proposal as blocked while it cannot commit, so that its parties need not wait for
//! its deadline to find out.

use sep_events::event::{LifecycleFact, Obstacle};

use super::rulebook::ChainRules;
use super::{booking, limits};
use crate::chain::Chain;
use crate::state::State;

/// Returns the next fact that would bring up to date what blocks the chain, if any.
pub(crate) fn review(state: &State, chain: &Chain) -> Option<LifecycleFact> {
    review_obstacle(state, chain).or_else(|| super::payment::accounts::review(state, chain))
}

fn review_obstacle(state: &State, chain: &Chain) -> Option<LifecycleFact> {
    if !chain.status.is_negotiating() || chain.set_aside.is_some() || !ChainRules::of(chain).reviews_proposals
    {
        return None;
    }
    let by_tier = || {
        let mut parties = chain.terms.participants().into_iter();
        let participant_id =
            parties.find(|party| limits::is_beyond_tier(state, Some(chain), &chain.terms, party))?.clone();
        Some(Obstacle::BeyondTier { participant_id })
    };
    let found = booking::obstacle(state, Some(chain), &chain.terms, chain.terms_set_at).or_else(by_tier);
    (found != chain.obstacle)
        .then(|| found.map_or(LifecycleFact::Unblocked {}, |obstacle| LifecycleFact::Blocked { obstacle }))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::Listing;
    use crate::rules::waits;
    use crate::testing::{
        Given, Patch as _, bare, booking, confirm, edge, enrol_probationer, listed, need, offering, ring,
    };

    #[test]
    fn a_proposal_is_blocked_while_another_chain_has_its_capacity() {
        let rival = |message: serde_json::Value| message.with("/chain_id", "rival");
        let given = Given::an_exchange().and_listed("a", offering("a", 20)).and("broker", booking(12));
        let given = given
            .and("broker", rival(booking(12)))
            .and("a", rival(confirm("a")))
            .and("b", rival(confirm("b")));
        let given = given.when("c", rival(confirm("c"))).then(&[
            "chain.confirmed",
            "chain.committed",
            "chain.executing",
            "chain.blocked",
        ]);
        let reason = "the offering a-hours has too little capacity left";
        assert_eq!(
            json!(waits(given.chain())),
            json!([{"on": "participant", "participant_id": "broker", "to": "revise", "reason": reason}])
        );
        given.when("c", rival(bare("ParticipantWithdrawal"))).then(&[
            "chain.halted",
            "chain.failed",
            "chain.unblocked",
        ]);
    }

    #[test]
    fn a_need_that_is_removed_blocks_it_until_it_is_back() {
        let given = Given::an_exchange().and_listed("b", need("b"));
        given
            .and("broker", ring().with("/edges/0/sep:need_id", "b-need"))
            .when_listing("b", Listing::NoNeed("b-need".parse().unwrap()))
            .then(&["need.removed", "chain.blocked"])
            .when_listing("b", listed(need("b")))
            .then(&["need.registered", "chain.unblocked"]);
    }

    #[test]
    fn a_party_whose_tier_cannot_join_blocks_it_until_a_revision() {
        let four = ring().with("/edges", ["ab", "bc", "cp", "pa"].map(edge));
        let given = Given::an_exchange().and_operator(enrol_probationer("p"));
        let given = given.when("broker", four).then(&["chain.proposed", "chain.blocked"]);
        assert_eq!(given.last()["obstacle"], json!({"reason": "beyond_tier", "participant_id": "p"}));
        assert_eq!(given.when("broker", ring()).then(&["chain.revised"]).chain().obstacle, None);
    }
}
