//! The forms for what the viewer can do in a chain. They are made from the rules' own list.

use std::collections::BTreeMap;

use maud::{Markup, html};
use sep_engine::chain::Chain;
use sep_engine::search::Search;
use sep_events::action::{Action, Arguments, Field, FieldKind, Verb};
use sep_events::id::{EdgeId, MessageId};
use sep_events::json::typed;
use sep_events::listing::Offering;
use sep_events::refusal::Refusal;
use sep_projections::Paging;
use serde_json::{Map, Value, json};

use super::decisions::form;
use crate::form::Entered;
use crate::frame::Console;
use crate::words::{due, plain};

const SUGGESTED: Paging = Paging { after: 0, limit: Some(200) };

/// A form that was refused, with all that was typed into it.
pub(super) struct Refused {
    pub entered: Entered,
    pub refusal: Refusal,
}

impl Refused {
    fn is_of(&self, action: &Action) -> bool {
        self.entered.get("action") == Some(action.action.as_str())
            && self.entered.get("edge_id") == action.edge_id.as_ref().map(EdgeId::as_str)
    }
}

/// Reads what was typed into the form of `verb`.
pub(super) fn arguments(verb: Verb, entered: &Entered) -> Result<Arguments, Refusal> {
    let bound = ["edge_id", "terms_hash", "plan_id"]
        .into_iter()
        .filter_map(|name| Some((name.to_owned(), json!(entered.get(name)?))));
    let value = |field: Field| {
        let value = match field.kind {
            FieldKind::Edges => entered.all(&field.name).collect(),
            _ => json!(entered.get(&field.name)),
        };
        (field.name, value)
    };
    Ok(typed(&bound.chain(verb.fields().into_iter().map(value)).collect::<Map<String, Value>>())?)
}

pub(super) fn card(console: &Console, chain: &Chain, refused: Option<&Refused>) -> Markup {
    let open = sep_engine::rules::actions(&console.state, chain, console.viewer(), console.now);
    let (awaited, others): (Vec<_>, Vec<_>) = open.iter().partition(|action| action.is_awaited);
    let of = |action: &Action| refused.filter(|refused| refused.is_of(action));
    html! {
        @if let Some(refused) = refused.filter(|_| !open.iter().any(|action| of(action).is_some())) {
            (refused.entered.lost(&refused.refusal))
        }
        @if !open.is_empty() {
            section.card.actions .turn[!awaited.is_empty()] #actions {
                h2 { @if awaited.is_empty() { "What you can do" } @else { "Your turn" } }
                @for action in &awaited { section { h3 { (title(chain, action)) } (fill_in(console, chain, action, of(action))) } }
                @for action in &others {
                    details open[of(action).is_some()] { summary { (title(chain, action)) } (fill_in(console, chain, action, of(action))) }
                }
            }
        }
    }
}

pub(super) fn title(chain: &Chain, action: &Action) -> Markup {
    html! {
        (action.action.words().0)
        @if let Some(edge) = action.edge_id.as_ref().and_then(|id| chain.edge(id)) { ": " bdi { (edge.terms.what()) } }
    }
}

fn fill_in(console: &Console, chain: &Chain, action: &Action, refused: Option<&Refused>) -> Markup {
    let ((label, effect), nothing) = (action.action.words(), Entered::default());
    let entered = refused.map_or(&nothing, |refused| &refused.entered);
    let labels = action
        .fields
        .iter()
        .map(|field| (&*field.name, &*field.label))
        .chain([("replacements", "The offer"), ("terms_hash", "They have changed")]);
    let fields = html! {
        input type="hidden" name="action" value=(action.action);
        // The same form sent twice makes the same message, which takes effect once.
        input type="hidden" name="occasion" value=(MessageId::random());
        @if let Some(id) = &action.edge_id { input type="hidden" name="edge_id" value=(id); }
        @if let Some(hash) = action.terms_hash { input type="hidden" name="terms_hash" value=(hash); }
        @if let Some(id) = action.plan_id { input type="hidden" name="plan_id" value=(id); }
        p.muted { (effect) @if let Some(deadline) = action.deadline.filter(|_| action.is_awaited) { " Due " (due(deadline, console.now)) "." } }
        (crate::form::notice(refused.map(|refused| &refused.refusal), labels))
        @for field in &action.fields { (input(console, chain, field, entered)) }
        button .primary[action.is_awaited] { (label) }
    };
    form(console, chain, "act", &fields)
}

/// Suggests what the viewer could find by a search: offerings, or the businesses that have them.
fn suggestions(console: &Console, kind: FieldKind) -> BTreeMap<String, String> {
    let found = console.gateway.catalogue.without_descriptions().offerings(
        console.viewer(),
        &Search::default(),
        SUGGESTED,
    );
    let suggestion = |offering: &Offering| match (kind, console.name(&offering.provider)) {
        (FieldKind::Offering, provider) => {
            (offering.id.to_string(), format!("{}, from {provider}", offering.name()))
        }
        (_, provider) => (offering.provider.to_string(), provider.to_owned()),
    };
    found.iter().flat_map(|page| &page.items).map(|view| suggestion(&view.offering)).collect()
}

fn input(
    console: &Console,
    chain: &Chain,
    Field { name, label, kind, required, choices }: &Field,
    entered: &Entered,
) -> Markup {
    let typed = entered.get(name);
    let words = |choice: &str| match chain.edges.iter().find(|edge| edge.id().as_str() == choice) {
        Some(edge) if *kind != FieldKind::Choice => {
            let [provider, recipient] = edge.terms.parties().map(|party| console.name(party));
            format!("{} ({provider} for {recipient})", edge.terms.what())
        }
        _ => plain(choice),
    };
    let label = html! { (label) @if !required { " " span.muted { "(optional)" } } };
    html! {
        @match kind {
            FieldKind::Text => label { (label) textarea name=(name) rows="2" required[*required] { (typed.unwrap_or_default()) } },
            FieldKind::Date => label { (label) input type="date" name=(name) value=[typed] required[*required]; },
            FieldKind::Hash => label { (label) input name=(name) value=[typed] required[*required]; },
            FieldKind::Participant | FieldKind::Offering => {
                label { (label) input name=(name) value=[typed] list={ (name) "-list" } autocapitalize="none" required[*required]; }
                datalist id={ (name) "-list" } { @for (id, words) in suggestions(console, *kind) { option value=(id) { (words) } } }
            },
            FieldKind::Choice | FieldKind::Edge => label {
                (label)
                select name=(name) required[*required] {
                    option value="" { "Choose" }
                    @for choice in choices { option value=(choice) selected[typed == Some(choice)] { (words(choice)) } }
                }
            },
            FieldKind::Edges => fieldset {
                legend { (label) }
                @for choice in choices {
                    label.check {
                        input type="checkbox" name=(name) value=(choice) checked[entered.all(name).any(|ticked| ticked == choice)];
                        span { bdi { (words(choice)) } }
                    }
                }
            },
        }
    }
}
