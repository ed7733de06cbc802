//! The page of what needs attention: the viewer's own turns, approvals, disputes, plans, stuck payments and near deadlines.

use maud::{Markup, html};
use sep_engine::chain::{Chain, Edge, KnownReversal, Phase};
use sep_engine::rules::{
    Awaited, Wait, awaited_actions, needs_operator, next_public_deadline, respond_by, waits,
};
use sep_events::action::Action;
use sep_events::authority::Scope;
use sep_events::id::{ChainId, ParticipantId};
use sep_events::time::{TimeDelta, Timestamp};
use sep_projections::{StoreError, Topic, may_see};
use serde::Deserialize;

use crate::frame::{Console, Tab};
use crate::page::{Page, PageError};
use crate::words::{badge, chain_link, due, money, plain, table};

const NEAR: TimeDelta = TimeDelta::hours(72);
const ROWS_PER_SECTION: usize = 50;
const RECENT: TimeDelta = TimeDelta::days(30);

/// One line of a section: the chain, what it is about, and when.
type Row = [Markup; 3];
type Section = fn(&Console, &Chain, Option<Timestamp>) -> Vec<Row>;

pub(crate) async fn show(console: Console) -> Result<Page, PageError> {
    let reversed = recent_reversals(&console).await?;
    let mut chains: Vec<_> = console
        .state
        .chains()
        .filter(|(chain, _)| may_see(console.viewer(), chain, Topic::Chain))
        .map(|(chain, _)| (chain, next_public_deadline(chain)))
        .collect();
    chains.sort_unstable_by_key(|(chain, deadline)| (deadline.is_none(), *deadline, &chain.id));
    let gather = |rows_of: Section| -> Vec<Row> {
        chains
            .iter()
            .flat_map(|(chain, deadline)| rows_of(&console, chain, *deadline))
            .take(ROWS_PER_SECTION + 1)
            .collect()
    };
    let sections = [
        ("approvals", "Approvals", "Expires", gather(approvals)),
        ("disputes", "Disputes", "Raised", gather(disputes)),
        ("plans", "Compensation plans", "Answer", gather(plans)),
        ("payments", "Stuck payments", "Since", gather(stuck_payments)),
        ("deadlines", "Near deadlines", "Due", gather(near_deadlines)),
    ];
    let others = [
        ("operator", "Waiting for the operator", "Since", gather(for_the_operator)),
        ("counters", "Asking for other terms", "Due", gather(counters)),
        ("accounts", "Waiting for your account", "Since", gather(missing_accounts)),
        ("reversed", "Reversed in the last 30 days", "When", reversed),
    ];
    let turns = own_turn(&console);
    let is_idle = turns.is_empty() && others.iter().chain(&sections).all(|(.., rows)| rows.is_empty());
    let queue = |id: &str, title: &str, when: &str, rows: Vec<Row>| {
        html! { @if !rows.is_empty() {
            section.card.list.queue id=(id) { h2 { (title) } (table(["Chain", "What", when], rows.into_iter().take(ROWS_PER_SECTION), "")) }
        } }
    };
    let content = html! {
        h1 { "What needs attention" }
        @if console.person.has_mail && console.person.address.is_none() {
            p.notice { "Nobody tells you when something waits here. " a href="/console/settings" { "Get reminders by e-mail" } }
        }
        (queue("turn", "Your turn", "Due", turns))
        ul.tiles { @for (id, title, _, rows) in &sections {
            li .some[!rows.is_empty()] { strong { (rows.len().min(ROWS_PER_SECTION)) @if rows.len() > ROWS_PER_SECTION { "+" } }
                @if rows.is_empty() { (title) } @else { a href={ "#" (id) } { (title) } }
            }
        } }
        @if is_idle { p.card.empty { "Nothing is waiting for you." } }
        @for (id, title, when, rows) in others.into_iter().chain(sections) { (queue(id, title, when, rows)) }
    };
    Ok(console.page(Tab::Attention, "Attention", &content))
}

fn own_turn(console: &Console) -> Vec<Row> {
    let row = |action: Action| {
        let title = super::actions::title(console.state.chain(&action.chain_id)?, &action);
        let what = html! { a href={ "/console/chains/" (action.chain_id) } { (title) } };
        Some([
            html! { (action.chain_id) },
            what,
            html! { @if let Some(deadline) = action.deadline { (due(deadline, console.now)) } },
        ])
    };
    awaited_actions(&console.state, console.viewer(), console.now).into_iter().filter_map(row).collect()
}

/// Returns the rows that wait for the operator: a set-aside chain, or a dispute that is about to lapse.
fn for_the_operator(console: &Console, chain: &Chain, _: Option<Timestamp>) -> Vec<Row> {
    if !console.viewer().oversees() || !needs_operator(chain) {
        return Vec::new();
    }
    let own = waits(chain).into_iter().filter(|wait| wait.on == Awaited::Operator);
    own.map(|wait| [chain_link(&chain.id), describe_wait(console, &wait), console.time(chain.changed_at)])
        .collect()
}

fn counters(console: &Console, chain: &Chain, deadline: Option<Timestamp>) -> Vec<Row> {
    let is_own = chain.status.is_negotiating() && console.acts_for(&chain.broker_id, Scope::Propose);
    let row = |party| {
        let when = deadline.map(|deadline| due(deadline, console.now)).unwrap_or_default();
        [chain_link(&chain.id), html! { bdi { (console.name(party)) } " asks for a change" }, when]
    };
    chain.countered_by.iter().filter(|_| is_own).map(row).collect()
}

fn missing_accounts(console: &Console, chain: &Chain, _: Option<Timestamp>) -> Vec<Row> {
    let is_own = |wait: &Wait| {
        wait.to == "register_account"
            && matches!(&wait.on, Awaited::Participant { participant_id } if participant_id == console.viewer().participant())
    };
    let what = |wait| {
        html! {
            (describe_wait(console, &wait))
            @if console.viewer().has(Scope::Admin) { a href="/console/accounts" { "Set up an account" } } @else { small { "Your admin can set one up." } }
        }
    };
    let own = waits(chain).into_iter().filter(is_own);
    own.map(|wait| [chain_link(&chain.id), what(wait), console.time(chain.changed_at)]).collect()
}

/// A reversal's chain has mostly closed long ago, so these come from the tables.
async fn recent_reversals(console: &Console) -> Result<Vec<Row>, PageError> {
    #[derive(Deserialize)]
    struct Reversed {
        chain_id: ChainId,
        payer_id: ParticipantId,
        payee_id: ParticipantId,
        reversals: Vec<KnownReversal>,
    }
    let mut rows = Vec::new();
    for payment in console.gateway.payments.reversed(console.viewer()).await? {
        let Reversed { chain_id, payer_id, payee_id, reversals } =
            serde_json::from_str(payment.get()).map_err(StoreError::from)?;
        for reversal in reversals.iter().filter(|reversal| console.now < reversal.at.plus(RECENT)) {
            let what = super::payment_trouble::describe_reversal(
                reversal,
                console.name(&payer_id),
                console.name(&payee_id),
            );
            rows.push([chain_link(&chain_id), html! { bdi { (what) } }, console.time(reversal.at)]);
        }
    }
    Ok(rows)
}

fn approvals(console: &Console, chain: &Chain, _: Option<Timestamp>) -> Vec<Row> {
    let viewer = console.viewer();
    let own = chain
        .approvals
        .iter()
        .filter(|(held, _)| may_see(viewer, chain, Topic::Held(held.agent_id.participant())));
    own.map(|(held, _)| {
        let what = html! {
            a href={ "/console/approvals/" (held.approval_id) } { "Review: " (plain(held.approval_type).to_lowercase()) }
            small { "Asked by " (held.agent_id.name()) " for " bdi { (console.name(held.agent_id.participant())) } }
        };
        [chain_link(&chain.id), what, due(held.expires_at, console.now)]
    })
    .collect()
}

fn disputes(console: &Console, chain: &Chain, _: Option<Timestamp>) -> Vec<Row> {
    let viewer = console.viewer();
    let row = |edge: &Edge| {
        let dispute = edge.open_dispute()?;
        let what = html! {
            bdi { (edge.terms.what()) }
            small { (plain(dispute.kind)) ", raised by " bdi { (console.name(&dispute.raised_by)) } @if dispute.is_escalated() { ". With an arbiter" } }
        };
        may_see(viewer, chain, Topic::dispute(edge))
            .then(|| [chain_link(&chain.id), what, console.time(dispute.raised_at)])
    };
    chain.edges.iter().filter_map(row).collect()
}

fn plans(console: &Console, chain: &Chain, _: Option<Timestamp>) -> Vec<Row> {
    let (what, when) = match chain.phase() {
        Some(Phase::Voting(vote)) => {
            let awaited: Vec<_> = vote.awaited().map(|party| console.name(party)).collect();
            (
                html! { (plain(vote.plan.strategy)) small { "Waiting for " bdi { (awaited.join(", ")) } } },
                due(respond_by(chain, vote), console.now),
            )
        }
        Some(Phase::Arbitration) => (html! { "An arbiter must choose a plan" }, html! {}),
        Some(Phase::Replacing) => (html! { "The broker may offer a replacement" }, html! {}),
        _ => return Vec::new(),
    };
    vec![[chain_link(&chain.id), what, when]]
}

fn stuck_payments(console: &Console, chain: &Chain, _: Option<Timestamp>) -> Vec<Row> {
    let viewer = console.viewer();
    let stuck = chain.payments().filter(|(edge, payment)| {
        super::payment_trouble::is_stuck(payment) && may_see(viewer, chain, Topic::Payment(edge))
    });
    stuck
        .map(|(edge, payment)| {
            let what = html! {
                (money(payment.settlement.amount)) " " (badge(payment.status().as_str()))
                small { bdi { (super::payment_trouble::account_of(console, edge, payment).join(" ")) } }
            };
            [chain_link(&chain.id), what, console.time(payment.updated_at)]
        })
        .collect()
}

fn near_deadlines(console: &Console, chain: &Chain, deadline: Option<Timestamp>) -> Vec<Row> {
    let Some(deadline) = deadline.filter(|deadline| *deadline <= console.now.plus(NEAR)) else {
        return Vec::new();
    };
    let concerns_viewer = |wait: &Wait| match &wait.on {
        Awaited::Participant { participant_id } => {
            console.viewer().oversees()
                || [participant_id, &chain.broker_id].contains(&console.viewer().participant())
        }
        _ => false,
    };
    let waiting: Vec<_> = waits(chain).into_iter().filter(concerns_viewer).collect();
    let what = html! { @for wait in &waiting { div { (describe_wait(console, wait)) } } };
    (!waiting.is_empty())
        .then(|| [chain_link(&chain.id), what, due(deadline, console.now)])
        .into_iter()
        .collect()
}

pub(super) fn describe_wait(console: &Console, wait: &Wait) -> Markup {
    html! {
        @match &wait.on {
            Awaited::Participant { participant_id } => bdi { (console.name(participant_id)) },
            Awaited::Adapter { rail } => { "The " (rail) " adapter" },
            Awaited::Arbiter => "An arbiter",
            Awaited::Checker => "A checker",
            Awaited::Operator => "The operator",
            Awaited::Exchange { .. } => "The exchange",
        }
        " to " (wait.to.replace('_', " "))
        @if let Some(edge) = &wait.edge_id { " (" (edge) ")" }
        @if let Some(reason) = &wait.reason { small { bdi { (reason) } } }
    }
}
