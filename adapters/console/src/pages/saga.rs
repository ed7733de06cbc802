//! The table of a chain's saga steps, each beside the action that would undo it.

use maud::{Markup, html};
use sep_engine::chain::Chain;
use sep_sagas::steps::{SagaStep, SagaView};

use crate::words::{badge, plain, table};

pub(super) fn steps(chain: &Chain) -> Markup {
    let row = |step: SagaStep| {
        let edge = step.edge_id.as_ref().and_then(|id| chain.edge(id));
        [
            html! { (plain(step.step)) @if let Some(edge) = edge { small { bdi { (edge.terms.what()) } } } },
            html! { (badge(step.state.as_str())) small { (step.detail) } },
            html! { (plain(step.undo)) },
        ]
    };
    table(
        ["Step", "State", "If undone"],
        SagaView::of(chain).steps.into_iter().map(row),
        "No step took effect.",
    )
}
