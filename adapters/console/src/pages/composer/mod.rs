//! The page on which a broker composes a proposal from listings, looks at its ring and warnings, and sends it.

mod draft;
mod suggestions;

use axum::extract::State;
use axum::response::{IntoResponse as _, Response};
use maud::{Markup, html};
use sep_engine::chain::Chain;
use sep_engine::search::Search;
use sep_engine::writer::Failure;
use sep_events::authority::{Bridge, Scope};
use sep_events::id::ChainId;
use sep_events::message::MessageType;
use sep_events::refusal::{Code, Refusal};
use sep_events::time::TimeDelta;
use sep_events::warning::Warning;
use sep_gateway::{Call, Gateway, Mode, Unsigned};
use sep_http::Service;
use sep_http::extract::HttpCall;
use sep_projections::Paging;
use serde::Deserialize;
use serde_json::{Value, json};

use self::draft::{MAX_LINES, NEED, PARTS};
use super::{outlook, ring};
use crate::form::{Entered, notice};
use crate::frame::{Console, Done, Tab};
use crate::page::{Page, PageError};
use crate::session::PersonForm;
use crate::words::plain;

const PATH: &str = "/console/propose";
/// How many offerings, and how many needs, each list has. The words that the broker gives narrow them.
const CHOICES: Paging = Paging { after: 0, limit: Some(200) };
const GENERAL: [(&str, &str); 6] = [
    ("chain_id", "The chain's id, such as spring-swap"),
    ("confirmation_deadline", "Confirm by"),
    ("start", "Work starts"),
    ("end", "Work ends"),
    ("currency", "Currency of any price"),
    ("rail", "Paid by"),
];

/// What the page shows above the form.
enum Finding {
    Nothing,
    Refused(Refusal),
    Sound(Box<Chain>, Vec<Warning>),
    Suggested(sep_matcher::Plan),
}

#[derive(Deserialize)]
struct Query {
    revise: Option<ChainId>,
}

pub(super) fn revision_link(console: &Console, chain: &Chain) -> Markup {
    let is_open = chain.status.is_negotiating() && console.acts_for(&chain.broker_id, Scope::Propose);
    html! { @if is_open && draft::of_chain(chain).is_some() { a.button href={ (PATH) "?revise=" (chain.id) } { "Revise" } } }
}

pub(crate) async fn show(console: Console) -> Result<Page, PageError> {
    let in_days = |(name, days): (&str, i64)| {
        (name.to_owned(), console.now.plus(TimeDelta::days(days)).date().to_string())
    };
    let entered = match console.query::<Query>()?.revise {
        None => Entered([("confirmation_deadline", 3), ("start", 0), ("end", 28)].map(in_days).into()),
        Some(id) => {
            let chain = console.gateway.chains.find(console.viewer(), &id).await?;
            chain
                .as_ref()
                .and_then(draft::of_chain)
                .ok_or_else(|| Code::NotFound.because("You have composed no such chain here."))?
        }
    };
    render(&console, &entered, &Finding::Nothing).await
}

pub(crate) async fn submit(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
    PersonForm(person, entered): PersonForm<Entered>,
) -> Result<Response, PageError> {
    gateway.exchange.catch_up().await?;
    let console = Console::of(&gateway, person);
    let outcome = match entered.get("step") {
        Some("send") => match send(&console, &call, &entered).await {
            Ok(()) => {
                console.logged(&call, Ok(()))?;
                return Ok(Done::Recorded
                    .at(&format!("/console/chains/{}", entered.parsed::<ChainId>("chain_id")?))
                    .into_response());
            }
            Err(failure) => Err(failure),
        },
        Some("check") => check(&console, &call, &entered).await,
        Some("suggest") => suggestions::find(&console, entered.get("rail")).await.map(Finding::Suggested),
        _ => Ok(Finding::Nothing),
    };
    let finding = match outcome {
        Err(Failure::Refused(refusal)) => Finding::Refused(refusal),
        other => other?,
    };
    Ok(render(&console, &entered, &finding).await?.into_response())
}

async fn send(console: &Console, call: &Call, entered: &Entered) -> Result<(), Failure> {
    let (messages, broker) = (&console.gateway.messages, console.viewer());
    let id = messages.id_of(Bridge::Console, &json!([broker.agent_id, entered.0]));
    let message = Unsigned {
        id,
        kind: MessageType::ChainProposal,
        fields: draft::proposal(&console.state, entered)?.into(),
    };
    messages.send_once(call, broker, Bridge::Console, &message).await.map(drop)
}

async fn check(console: &Console, call: &Call, entered: &Entered) -> Result<Finding, Failure> {
    let (proposal, mut dry_run) = (draft::proposal(&console.state, entered)?, call.clone());
    dry_run.mode = Ok(Mode::DryRun);
    let message = Unsigned::new(MessageType::ChainProposal, proposal.clone().into());
    let accepted =
        console.gateway.messages.send_for(&dry_run, console.viewer(), Bridge::Console, &message).await?;
    let warnings = json!(accepted.acknowledgment).get("warnings").and_then(|all| Vec::deserialize(all).ok());
    let chain = sep_engine::rules::preview(&console.state, console.viewer(), proposal, console.now)?;
    Ok(chain.map_or(Finding::Nothing, |chain| Finding::Sound(Box::new(chain), warnings.unwrap_or_default())))
}

/// Returns the value and the words of each offering that can be chosen, and of each recipient.
async fn choices(console: &Console, entered: &Entered) -> Result<[Vec<(String, String)>; 2], Failure> {
    let (catalogue, viewer) = (console.gateway.catalogue.read().await?, console.viewer());
    let search = Search {
        text: entered.get("words").map(|_| entered.parsed("words")).transpose()?,
        ..Search::default()
    };
    let found = catalogue.offerings(viewer, &search, CHOICES)?.items;
    let offerings = found.iter().map(|view| {
        let (offering, capacity) = (&view.offering, &view.capacity);
        let words = format!(
            "{}: {} ({} {} left)",
            console.name(&offering.provider),
            offering.name(),
            capacity.left,
            capacity.unit.as_str()
        );
        (offering.id.to_string(), words)
    });
    let needs = catalogue.needs(viewer, &search, CHOICES)?.items.into_iter().map(|view| {
        let title =
            view.need.document().get("title").and_then(Value::as_str).unwrap_or(view.need.id.as_str());
        (
            format!("{NEED}{}", view.need.id),
            format!("{}, who needs {title}", console.name(&view.need.participant)),
        )
    });
    let providers: std::collections::BTreeSet<_> = found.iter().map(|view| &view.offering.provider).collect();
    Ok([
        offerings.collect(),
        needs.chain(providers.iter().map(|id| (id.to_string(), console.name(id).to_owned()))).collect(),
    ])
}

fn select(entered: &Entered, name: &str, label: &str, choices: &[(String, String)]) -> Markup {
    let chosen = entered.get(name);
    html! {
        label.grow { (label) select name=(name) {
            option value="" { "Choose" }
            // What was chosen stays, although other words have since narrowed the list.
            @if let Some(chosen) = chosen.filter(|chosen| choices.iter().all(|(value, _)| value != chosen)) { option selected { (chosen) } }
            @for (value, words) in choices { option value=(value) selected[chosen == Some(value)] { (words) } }
        } }
    }
}

async fn render(console: &Console, entered: &Entered, finding: &Finding) -> Result<Page, PageError> {
    console.viewer().require(Scope::Propose)?;
    let [offerings, recipients] = choices(console, entered).await?;
    let mut rails: Vec<_> =
        console.state.registry().rails().map(|rail| (rail.to_string(), plain(rail))).collect();
    rails.sort();
    let used =
        (1..=MAX_LINES).rfind(|line| entered.0.iter().any(|(name, _)| *name == format!("offering-{line}")));
    let lines = (used.unwrap_or(3) + usize::from(entered.get("step") == Some("add"))).min(MAX_LINES);
    let input = |name: &str, label: &str, kind: &str| html! { label { (label) input type=(kind) name=(name) value=[entered.get(name)]; } };
    let of_lines = (1..=lines).rev().flat_map(|line| {
        PARTS
            .map(|(part, label)| (format!("{part}-{line}"), format!("Line {line}, {}", label.to_lowercase())))
    });
    let (of_lines, [id, confirm_by, start, end, currency, rail]): (Vec<_>, _) = (of_lines.collect(), GENERAL);
    let refusal = if let Finding::Refused(refusal) = finding { Some(refusal) } else { None };
    let content = html! {
        h1 { "Propose a chain" }
        (notice(refusal, of_lines.iter().map(|(name, label)| (&**name, &**label)).chain(GENERAL).chain([("settlement", "The price")])))
        @if let Finding::Sound(chain, warnings) = finding {
            section.card {
                h2 { "It would be accepted" }
                @for warning in warnings { p.notice { bdi { (warning.message) } } }
                div.columns.even { (ring::draw(console, chain)) (outlook::describe(console, chain, &chain.terms)) }
            }
        }
        @if let Finding::Suggested(plan) = finding { (suggestions::render(console, plan)) }
        form.card.composer method="post" action=(PATH) {
            (console.person.csrf_field())
            input type="hidden" name="occasion" value=(sep_events::id::MessageId::random());
            div.filters {
                (input("words", "Only listings with these words", "search")) button name="step" value="narrow" { "Narrow the lists" }
                button name="step" value="suggest" { "Suggest rings" }
            }
            @for line in 1..=lines {
                @let [offering, recipient, quantity, price, first, last] = PARTS.map(|(part, label)| (format!("{part}-{line}"), label));
                fieldset {
                    legend { "Line " (line) }
                    div.filters {
                        (select(entered, &offering.0, offering.1, &offerings)) (select(entered, &recipient.0, recipient.1, &recipients))
                        (input(&quantity.0, quantity.1, "text")) (input(&price.0, price.1, "text"))
                    }
                    details open[entered.get(&first.0).or(entered.get(&last.0)).is_some()] {
                        summary { "Its own dates" }
                        div.filters { (input(&first.0, first.1, "date")) (input(&last.0, last.1, "date")) }
                    }
                }
            }
            p.muted { "Everyone must give and get, in a ring. A price is held when all have confirmed, and paid once that line's delivery is accepted." }
            div.filters { (input(currency.0, currency.1, "text")) (select(entered, rail.0, rail.1, &rails)) }
            div.filters { (input(id.0, id.1, "text")) @for (name, label) in [confirm_by, start, end] { (input(name, label, "date")) } }
            label.check {
                input type="checkbox" name="may_restructure" checked[entered.get("may_restructure").is_some()];
                span { "If a party drops out, keep the chain and its holds for 72 hours, while I look for a replacement" }
            }
            div.choices {
                button.primary name="step" value="check" { "Check it" }
                button name="step" value="send" { "Send it" }
                @if lines < MAX_LINES { button name="step" value="add" { "Add a line" } }
            }
        }
    };
    Ok(console.page(Tab::Propose, "Propose", &content).after(refusal))
}
