//! What a person should know before agreeing: when money leaves, when it all ends, and who would rule.

use maud::{Markup, html};
use sep_engine::chain::Chain;
use sep_engine::rules::{has_arbiter, latest_end};
use sep_events::terms::Terms;
use sep_projections::views::PaymentSummary;

use crate::frame::Console;
use crate::words::money;

/// Renders the outlook for `terms`, which are the chain's own or those of a proposed restructure.
pub(super) fn describe(console: &Console, chain: &Chain, terms: &Terms) -> Markup {
    html! { ul.risks {
        @for payment in terms.edges.iter().filter_map(|edge| PaymentSummary::of(terms, edge)) { li {
            @let [payer, payee] = [&payment.payer_id, &payment.payee_id].map(|party| console.name(party));
            bdi { (payer) } " pays " bdi { (payee) } " " strong { (money(payment.amount)) } " " bdi { (payment.leaves) } "."
            @if payment.before_payer_receives { " " strong { "That is before " bdi { (payer) } " receives anything." } }
        } }
        li { @match latest_end(chain, terms) {
            Some(end) => { "Whatever anyone does, the chain ends by " (end.date()) ". That allows for every delay and dispute; the work itself is due by " (terms.timing.span().end) "." },
            None => "The chain runs under version 1 of the rules, which gives it no latest end.",
        } }
        @if !has_arbiter(&console.state, chain) { li { strong { "No arbiter is enrolled," } " so nobody could rule on a dispute." } }
    } }
}
