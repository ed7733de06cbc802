//! A payment that needs a person: who has the money, who is owed it, and what can be done.

use axum::extract::State;
use axum::response::Redirect;
use maud::{Markup, html};
use sep_engine::PaymentAction;
use sep_engine::chain::{Chain, Edge, KnownReversal, Payment};
use sep_events::authority::Scope;
use sep_events::event::AttentionReason;
use sep_events::id::{ChainId, EdgeId};
use sep_events::payment::{FailedSide, Operation, ReversalKind, ReversalState, Statement};
use sep_events::refusal::Code;
use sep_gateway::policy::payments::Author;
use sep_gateway::{Gateway, Mode, Slot};
use sep_http::Service;
use sep_http::extract::{HttpCall, Id};
use sep_projections::{Topic, may_see};
use serde::Deserialize;

use super::decisions::form;
use crate::frame::{Console, Done};
use crate::page::PageError;
use crate::session::PersonForm;
use crate::words::{badge, money};

pub(super) fn is_stuck(payment: &Payment) -> bool {
    !payment.attention.is_empty()
        || payment.awaits_payer()
        || payment.awaits_payee()
        || payment.is_recovering
        || !payment.declines.is_empty() && !payment.is_at_rest()
}

/// Whether the bank has been told to pay, and has not said that it did.
fn is_unconfirmed(payment: &Payment) -> bool {
    payment.is_awaiting(Operation::Capture) && !payment.settlement.capabilities.hold
}

pub(super) fn card(console: &Console, chain: &Chain, edge: &Edge) -> Markup {
    let is_operator = console.viewer().has(Scope::Operate);
    let is_shown = |payment: &&Payment| {
        is_stuck(payment) || !payment.reversals.is_empty() || is_operator && is_unconfirmed(payment)
    };
    let Some(payment) = edge
        .payment
        .as_deref()
        .filter(is_shown)
        .filter(|_| may_see(console.viewer(), chain, Topic::Payment(edge)))
    else {
        return html! {};
    };
    let is_payer = console.acts_for(&edge.terms.recipient_id, Scope::Confirm);
    let on_edge = |fields: Markup| {
        form(
            console,
            chain,
            "payment",
            &html! { input type="hidden" name="edge_id" value=(edge.id()); (fields) },
        )
    };
    let button = |action: PaymentAction, label: &str| {
        on_edge(html! { div.choices { button.primary name="action" value=(action) { (label) } } })
    };
    let by_statement = |action: PaymentAction, question: &str, label: &str| {
        on_edge(html! {
            @if !console.state.rules().is_first() { label { (question) textarea name="statement" required maxlength="1000" {} } }
            div.choices { button name="action" value=(action) { (label) } }
        })
    };
    let is_taken = !payment.taken_holds.is_empty() && !payment.is_recovering;
    let can_recover = payment.settlement.capabilities.refund && !console.state.rules().is_first();
    html! { section.card {
        h2 { "Payment of " (money(payment.settlement.amount)) " " (badge(payment.status().as_str())) }
        @for sentence in account_of(console, edge, payment) { p { bdi { (sentence) } } }
        @if is_payer && payment.awaits_payer() {
            p { a.button.primary href={ "/console/chains/" (chain.id) "/payments/" (edge.id()) "/approve" } rel="noreferrer" { "Approve the payment" } }
        } @else if is_taken {
            @if is_operator && can_recover {
                (on_edge(html! {
                    label.check { input type="checkbox" name="sure" required; span { "I know that a refund cannot be undone" } }
                    button.danger name="action" value=(PaymentAction::Refund) { "Refund " (money(payment.settlement.amount)) }
                }))
            }
        } @else if is_stuck(payment) && (is_operator || is_payer && payment.attention.is_empty() && !payment.awaits_payee()) {
            (button(PaymentAction::Retry, "Ask the provider again"))
        }
        @if is_operator && is_unconfirmed(payment) && !console.state.rules().is_first() {
            (by_statement(PaymentAction::MarkPaid, "How do you know that it has arrived? This goes into the log.", "Mark it as paid"))
        } @else if is_operator && !payment.attention.is_empty() {
            (by_statement(PaymentAction::Dismiss, "If it was settled another way, say how. This goes into the log.", "Close it as settled"))
        }
    } }
}

/// Says where the money is, a sentence for each thing that is amiss.
pub(super) fn account_of(console: &Console, edge: &Edge, payment: &Payment) -> Vec<String> {
    let [payee, payer] = edge.terms.parties().map(|party| console.name(party));
    let (amount, mut sentences) = (money(payment.settlement.amount), Vec::new());
    for hold in &payment.taken_holds {
        let taker = hold.former_payee.as_ref().map_or(payee, |former| console.name(former));
        sentences.push(format!("{taker} took {amount} at the provider, which was not due. {taker} has the money, and {payer} is owed it."));
    }
    sentences.extend(payment.is_recovering.then(|| "A refund has been ordered.".to_owned()));
    sentences.extend(
        payment
            .refund_owed()
            .map(|owed| format!("{payee} has {}, and {payer} is owed it as a refund.", money(owed))),
    );
    sentences.extend(payment.reversals.iter().map(|reversal| describe_reversal(reversal, payer, payee)));
    let standing = payment.reversals.iter().filter(|reversal| reversal.stands());
    if standing.fold(payment.refunded, |total, reversal| total.plus(reversal.amount.value))
        > payment.settlement.amount.value
    {
        sentences.push(format!(
            "More has gone back to {payer} than it paid. {payee} should take that up with the provider."
        ));
    }
    for (operation, reason) in &payment.attention {
        sentences.push(match (reason, operation) {
            (AttentionReason::Mismatch, Operation::Capture) => continue,
            (AttentionReason::Mismatch, Operation::Refund) => "A refund has failed after the provider had accepted it.".to_owned(),
            (AttentionReason::Mismatch, _) if payment.captured => format!("The log says that {payee} was paid, but the provider shows that money has gone back to {payer}. Look at the payment there."),
            (AttentionReason::Mismatch, _) => format!("The log says that {payer} still has the money, but the provider shows otherwise. {payee} may have taken it early."),
            (AttentionReason::KeepsFailing, _) => format!("The provider keeps refusing to {}.", verb(*operation)),
            (AttentionReason::NoOutcome, _) => format!("The provider was asked to {}, and has not said whether it did.", verb(*operation)),
            (AttentionReason::Unsupported, _) => format!("This rail cannot refund, so {payee} must pay it back itself."),
        });
    }
    for (operation, declined) in
        payment.declines.iter().filter(|(operation, _)| !payment.attention.contains_key(operation))
    {
        let cause = match declined.side {
            FailedSide::Payer if matches!(operation, Operation::Authorize | Operation::Capture) => {
                format!(", because of the account of {payer}")
            }
            FailedSide::Payee => format!(", because of the account of {payee}"),
            _ => String::new(),
        };
        sentences.push(format!("The provider refused to {}{cause}.", verb(*operation)));
    }
    sentences.extend(
        payment.awaits_payer().then(|| format!("{payer} still has the money, and must approve the payment.")),
    );
    sentences.extend(payment.awaits_payee().then(|| {
        format!("{payee} must sign the refund with its wallet. `sep payments note` shows it what to sign.")
    }));
    sentences
}

fn verb(operation: Operation) -> &'static str {
    match operation {
        Operation::Authorize => "reserve the money",
        Operation::Capture => "pay the money over",
        Operation::Void => "release the money",
        Operation::Refund => "refund the money",
        Operation::Status => "show its records",
    }
}

pub(super) fn describe_reversal(reversal: &KnownReversal, payer: &str, payee: &str) -> String {
    let amount = money(reversal.amount);
    let what = match reversal.kind {
        ReversalKind::Chargeback => format!("{payer} had {amount} charged back through its card issuer."),
        ReversalKind::Refund => format!("{payee} refunded {amount} at the provider."),
        ReversalKind::Rejection => format!("The bank rejected the payment of {amount} after accepting it."),
    };
    match reversal.state {
        ReversalState::Open => format!("{what} {payee} is without the money until the provider decides."),
        ReversalState::Final => format!("{what} {payer} has the money."),
        ReversalState::Undone => format!("{what} That was undone, and {payee} has the money again."),
    }
}

#[derive(Deserialize)]
pub(crate) struct PaymentForm {
    edge_id: EdgeId,
    action: PaymentAction,
    statement: Option<Statement>,
}

pub(crate) async fn attend(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
    Id(chain): Id<ChainId>,
    PersonForm(person, PaymentForm { edge_id, action, statement }): PersonForm<PaymentForm>,
) -> Result<Redirect, PageError> {
    let outcome =
        gateway.payments.act(&person.authority, (&chain, &edge_id), action, statement, Mode::Live).await;
    Console::of(&gateway, person).logged(&call, outcome)?;
    Ok(Done::Recorded.at(&format!("/console/chains/{chain}")))
}

/// Sends the payer to the page that the adapter's private note names.
pub(crate) async fn approve(
    console: Console,
    Id((chain, edge)): Id<(ChainId, EdgeId)>,
) -> Result<Redirect, PageError> {
    #[derive(Deserialize)]
    struct Note {
        url: url::Url,
    }
    let note = console
        .gateway
        .payments
        .read_private(console.viewer(), &Slot::Note(chain, edge, Author::Adapter))
        .await?;
    match serde_json::from_str(note.get()) {
        Ok(Note { url }) if sep_gateway::is_private_channel(&url) => Ok(Redirect::to(url.as_str())),
        _ => Err(Code::NotFound.because("This rail has no page for approving a payment. Your agent can read what to do with `sep payments note`.").into()),
    }
}
