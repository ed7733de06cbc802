//! Checks the guarantee "payment has recourse".

use std::cell::RefCell;
use std::collections::HashMap;

use sep_engine::chain::{Chain, Dispute, Edge, Stage};
use sep_engine::rules::decide;
use sep_engine::testing::{Patch as _, admit, dispute};
use sep_engine::{Command, State};
use sep_events::event::Resolution;
use sep_events::id::{ChainId, EdgeId, ParticipantId};
use sep_events::time::{TimeDelta, Timestamp};

use super::Finding;

thread_local! {
    /// A cache of signed disputes, because signing a message costs far more than deciding it.
    static DISPUTES: RefCell<HashMap<(ChainId, EdgeId, ParticipantId), Command>> = RefCell::default();
}

pub(super) fn check(state: &State, chain: &Chain, now: Timestamp) -> Finding {
    for (paid, _) in chain.payments().filter(|(_, payment)| payment.kept().is_some()) {
        let bought = chain.edges.iter().filter(|edge| edge.terms.parties() == paid.terms.parties());
        let due = bought.map(|edge| chain.terms.timing.window_of(edge.id()).end.end()).max().unwrap();
        let payer = &paid.terms.recipient_id;
        let has_its_say = paid.open_dispute().is_some()
            || is_judged(paid)
            || state.registry().is_suspended(&agent_of(payer));
        if now < due.plus(TimeDelta::days(14)) && !has_its_say && !would_take_dispute(state, chain, paid, now)
        {
            return Err(format!(
                "{payer} has paid on {} for what is due at {due}, and cannot dispute",
                paid.id()
            ));
        }
    }
    Ok(())
}

fn agent_of(party: &ParticipantId) -> sep_events::id::AgentId {
    format!("agent:bot@{party}").parse().unwrap()
}

fn is_judged(paid: &Edge) -> bool {
    match paid.stage {
        // Silence accepts delivered work, but does not accept a payment that was only captured.
        Stage::Satisfied(signal) => signal.is_some() || paid.terms.is_work(),
        Stage::Resolved(Resolution::Lapsed) => paid.dispute.as_deref().is_some_and(Dispute::is_escalated),
        Stage::Resolved(_) => true,
        _ => false,
    }
}

fn would_take_dispute(state: &State, chain: &Chain, paid: &Edge, now: Timestamp) -> bool {
    let payer = &paid.terms.recipient_id;
    let sign =
        || admit(payer.as_str(), u64::MAX, dispute(paid.id().as_str()).with("/chain_id", &chain.id)).unwrap();
    DISPUTES.with_borrow_mut(|known| {
        let command = known.entry((chain.id.clone(), paid.id().clone(), payer.clone())).or_insert_with(sign);
        decide(state, command, now).is_ok()
    })
}
