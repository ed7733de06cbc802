//! When each payment leaves its payer, for a person who is about to agree to it.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use sep_events::id::{EdgeId, ParticipantId};
use sep_events::money::Money;
use sep_events::terms::{EdgeTerms, Terms};
use serde::Serialize;

#[derive(Debug, PartialEq, Serialize, JsonSchema)]
pub struct PaymentSummary {
    pub edge_id: EdgeId,
    pub payer_id: ParticipantId,
    pub payee_id: ParticipantId,
    pub amount: Money,
    /// A description of when the money leaves the payer.
    pub leaves: String,
    /// Whether the money can leave before the payer has received anything in the chain.
    pub before_payer_receives: bool,
}

impl PaymentSummary {
    /// Summarises each payment that `party` makes or receives.
    pub fn each(terms: &Terms, party: &ParticipantId) -> Vec<Self> {
        let own = terms.edges.iter().filter(|edge| edge.parties().contains(&party));
        own.filter_map(|edge| Self::of(terms, edge)).collect()
    }

    /// Summarises the payment on `edge`, or returns `None` if the edge is not monetary.
    pub fn of(terms: &Terms, edge: &EdgeTerms) -> Option<Self> {
        let awaited: Vec<_> =
            edge.is_work().then_some(&edge.edge_id).into_iter().chain(&edge.dependencies).collect();
        let names: Vec<_> = awaited.iter().map(|id| id.as_str()).collect();
        let leaves = match names[..] {
            [] => format!("when execution starts, from {}", terms.timing.window_of(&edge.edge_id).start),
            [one] => format!("once {one} is delivered and accepted"),
            _ => format!("once {} are delivered and accepted", names.join(", ")),
        };
        Some(Self {
            edge_id: edge.edge_id.clone(),
            payer_id: edge.recipient_id.clone(),
            payee_id: edge.provider_id.clone(),
            amount: edge.settlement.as_ref()?.amount,
            leaves,
            before_payer_receives: !gives_to(terms, awaited, &edge.recipient_id),
        })
    }
}

/// Returns whether `payer` receives work on one of the `awaited` edges, or on any edge that they depend on.
fn gives_to<'a>(terms: &'a Terms, mut awaited: Vec<&'a EdgeId>, payer: &ParticipantId) -> bool {
    let mut seen = BTreeSet::new();
    while let Some(id) = awaited.pop() {
        let Some(edge) = terms.edges.iter().find(|edge| edge.edge_id == *id).filter(|_| seen.insert(id))
        else {
            continue;
        };
        if edge.is_work() && edge.recipient_id == *payer {
            return true;
        }
        awaited.extend(&edge.dependencies);
    }
    false
}

#[cfg(test)]
mod tests {
    use sep_engine::testing::{Given, prepaid, purchase};
    use serde_json::Value;

    use super::*;

    fn summary(proposal: Value) -> (String, bool) {
        let given = Given::an_exchange().and("broker", proposal);
        let terms = &given.chain().terms;
        let summary = terms.edges.iter().find_map(|edge| PaymentSummary::of(terms, edge)).unwrap();
        (summary.leaves, summary.before_payer_receives)
    }

    #[test]
    fn only_a_prepayment_leaves_before_its_payer_has_anything() {
        assert!(matches!(summary(prepaid()), (leaves, true) if leaves.starts_with("when execution starts")));
        assert!(
            matches!(summary(purchase()), (leaves, false) if leaves.ends_with("is delivered and accepted"))
        );
    }
}
