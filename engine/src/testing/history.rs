//! A log of any length, for benchmarks: hybrid chains played to their end, many at a time.

use std::collections::VecDeque;
use std::num::NonZeroU64;

use bytes::Bytes;
use sep_events::authority::Scope;
use sep_events::id::ChainId;
use serde_json::{Value, json};

use super::{
    Given, Patch as _, START, admit, approver_of, complete, confirm, enrol_limited, exchange_key, hybrid,
    signal, start, verdict,
};
use crate::rules::Involvement as _;
use crate::writer::batch::Batch;
use crate::{Command, State};

/// Returns an endless log of event bodies, with up to `open` chains under way at any time.
pub fn history(open: usize) -> impl Iterator<Item = Bytes> {
    let enrol = |given: Given, party| {
        given.and_operator(enrol_limited(
            &agent(party),
            &[Scope::Confirm, Scope::Execute],
            json!({"max_concurrent_chains": open}),
        ))
    };
    let given = ["a", "b", "c", "d"].into_iter().fold(Given::an_exchange(), enrol);
    let (mut state, key, mut proposed) = (given.state().clone(), exchange_key(), 0);
    let mut chains = VecDeque::<(ChainId, usize)>::new();
    let play = move || {
        if chains.len() < open {
            proposed += 1;
            chains.push_front((format!("chain-{proposed}").parse().unwrap(), 0));
        }
        let (id, step) = chains.pop_front().unwrap();
        let (command, next) = command(&state, &id, step);
        let mut batch = Batch::new(std::mem::take(&mut state), START.parse().unwrap(), NonZeroU64::MAX);
        batch.decide(&command).unwrap().unwrap().unwrap();
        state = batch.overlay;
        chains.extend((!state.chain(&id).unwrap().is_closed()).then_some((id, next)));
        state.forget_archived(u64::MAX);
        batch.drafts.into_iter().map(|draft| draft.sign(&key).body).collect::<Vec<_>>()
    };
    let founding: Vec<_> = given.log().iter().map(|event| event.body.clone()).collect();
    founding.into_iter().chain(std::iter::repeat_with(play).flatten())
}

fn agent(party: &str) -> String {
    format!("agent:busy@{party}")
}

/// Returns the chain's next command, and the step of the script that comes after it. Pending approvals and
/// payments are dealt with first, and do not advance `step`.
fn command(state: &State, id: &ChainId, step: usize) -> (Command, usize) {
    let say =
        |who: &str, message: Value| admit(who, state.head().sequence, message.with("/chain_id", id)).unwrap();
    let Some(chain) = state.chain(id) else { return (say("broker", hybrid()), step) };
    if let Some((held, _)) = chain.approvals.first() {
        return (
            say(&approver_of(held.agent_id.participant().as_str()), verdict(held.approval_id, "approve")),
            step,
        );
    }
    if let Some(flight) = chain
        .payments()
        .find_map(|(_, payment)| Some((payment.settlement.payment_id, payment.in_flight.as_ref()?)))
    {
        let result = json!({"message_type": "PaymentResult", "payment_id": flight.0, "operation_id": flight.1.request.operation_id, "outcome": "succeeded"});
        return (say("adapter", result), step);
    }
    if state.payments_due().any(|due| due == id) {
        return (Command::AdvancePayments(id.clone()), step);
    }
    let (party, message) = match step {
        0..4 => (["a", "b", "c", "d"][step], confirm(["a", "b", "c", "d"][step])),
        4..13 => {
            let edge = ["ab", "bc", "da"][(step - 4) / 3];
            let (provider, recipient) = edge.split_at(1);
            [(provider, start(edge)), (provider, complete(edge)), (recipient, signal(edge, "satisfied"))]
                [(step - 4) % 3]
                .clone()
        }
        _ => ("c", signal("pay", "satisfied")),
    };
    (say(&agent(party), message), step + 1)
}
