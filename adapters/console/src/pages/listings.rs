//! Searching offerings and needs, and listing and removing one's own.

use axum::extract::State;
use axum::response::{IntoResponse as _, Redirect, Response};
use maud::{Markup, html};
use sep_engine::Listing;
use sep_engine::search::Search;
use sep_engine::writer::Failure;
use sep_events::authority::Scope;
use sep_events::id::{MessageId, NeedId, OfferingId, ParticipantId};
use sep_events::json::typed;
use sep_events::listing::ListingType;
use sep_events::money::Money;
use sep_events::refusal::{Code, Refusal};
use sep_events::text::Text;
use sep_events::time::{Date, Timestamp};
use sep_gateway::Keeping;
use sep_gateway::{Gateway, Mode};
use sep_http::Service;
use sep_http::extract::HttpCall;
use sep_projections::Paging;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::form::{Entered, notice};
use crate::frame::{Console, Done, Tab};
use crate::page::{Page, PageError};
use crate::session::PersonForm;
use crate::words::{badge, options, table};

const PATH: &str = "/console/listings";
const LABELS: [(&str, &str); 8] = [
    ("title", "Title"),
    ("description", "Description"),
    ("capabilities", "Capabilities, with commas between"),
    ("amount", "How much"),
    ("unit", "Unit, such as hours"),
    ("available_until", "Last day"),
    ("price", "Price of one unit, if you would also sell it"),
    ("currency", "Currency of that price, such as GBP"),
];

#[derive(Deserialize)]
struct Query {
    q: Option<Text<200>>,
    own: Option<String>,
    #[serde(default)]
    offerings_after: u64,
    #[serde(default)]
    needs_after: u64,
}

pub(crate) async fn list(console: Console) -> Result<Page, PageError> {
    render(&console, None).await
}

fn may_list(console: &Console) -> bool {
    console.viewer().member().is_some()
        && console.viewer().require_any(&[Scope::Confirm, Scope::Admin]).is_ok()
}

async fn render(console: &Console, refused: Option<(&Entered, &Refusal)>) -> Result<Page, PageError> {
    let (query, viewer, catalogue): (Query, _, _) =
        (console.query()?, console.viewer(), console.gateway.catalogue.read().await?);
    let may_browse = viewer.require_any(&[Scope::Discover, Scope::Audit, Scope::Operate]).is_ok();
    let participant = (query.own.is_some() || !may_browse).then(|| viewer.participant().clone());
    let search = Search { text: query.q.clone(), participant, ..Search::default() };
    console.gateway.throttle.spend(sep_gateway::Meter::Discovery, viewer)?;
    let offerings =
        catalogue.offerings(viewer, &search, Paging { after: query.offerings_after, limit: None })?;
    let needs = catalogue.needs(viewer, &search, Paging { after: query.needs_after, limit: None })?;
    let offering_rows = offerings.items.iter().map(|view| {
        let (offering, capacity) = (&view.offering, &view.capacity);
        [
            what(offering.document()),
            html! { bdi { (console.name(&offering.provider)) } },
            html! { (capacity.left) " " bdi { (capacity.unit.as_str()) } },
            removal(console, &offering.provider, "offering", offering.id.as_str()),
        ]
    });
    let need_rows = needs.items.iter().map(|view| {
        [
            what(view.need.document()),
            html! { bdi { (console.name(&view.need.participant)) } },
            badge(if view.is_proposed { "proposed" } else { view.status.as_str() }),
            removal(console, &view.need.participant, "need", view.need.id.as_str()),
        ]
    });
    let content = html! {
        h1 { "Listings" }
        @if may_list(console) {
            section.card.actions {
                (adding(console, "offering", "Offer spare capacity", refused))
                (adding(console, "need", "Say what you need", refused))
            }
        }
        form.filters role="search" action=(PATH) {
            label.grow { "Words" input type="search" name="q" value=[query.q.as_ref().map(Text::as_str)]; }
            @if may_browse { label.check { input type="checkbox" name="own" checked[query.own.is_some()]; span { "Only ours" } } }
            button { "Search" }
        }
        section.card.list { h2 { "Offerings" } (table(["What", "Provider", "Left", "Change"], offering_rows, "No offering matches.")) }
        (console.more("offerings_after", offerings.next, "More offerings"))
        section.card.list { h2 { "Needs" } (table(["What", "Business", "Status", "Change"], need_rows, "No need matches.")) }
        (console.more("needs_after", needs.next, "More needs"))
    };
    Ok(console.page(Tab::Listings, "Listings", &content).after(refused.map(|(_, refusal)| refusal)))
}

fn what(listing: &Map<String, Value>) -> Markup {
    let text = |name| listing.get(name).and_then(Value::as_str);
    html! { bdi { (text("title").or(text("id")).unwrap_or_default()) } small { bdi { (text("description").unwrap_or_default()) } } }
}

fn removal(console: &Console, owner: &ParticipantId, kind: &str, id: &str) -> Markup {
    html! {
        @if may_list(console) && console.viewer().participant() == owner {
            form method="post" action={ (PATH) "/remove" } { (console.person.csrf_field()) button.small name=(kind) value=(id) { "Remove" } }
        }
    }
}

fn adding(console: &Console, kind: &str, title: &str, refused: Option<(&Entered, &Refusal)>) -> Markup {
    let (refused, nothing) =
        (refused.filter(|(entered, _)| entered.get("kind") == Some(kind)), Entered::default());
    let entered = refused.map_or(&nothing, |(entered, _)| entered);
    let input = |(name, label): (&'static str, &str), kind: &str, is_required: bool| {
        html! { label { (label) @if !is_required { " " span.muted { "(optional)" } } input type=(kind) name=(name) value=[entered.get(name)] required[is_required]; } }
    };
    let [name, description, capabilities, amount, unit, last_day, price, currency] = LABELS;
    html! {
        details open[refused.is_some()] {
            summary { (title) }
            form method="post" action=(PATH) {
                (console.person.csrf_field())
                input type="hidden" name="kind" value=(kind);
                // The form names the listing, so sending it twice makes one.
                input type="hidden" name="id" value={ (kind) "-" (MessageId::random()) };
                (notice(refused.map(|(_, refusal)| refusal), LABELS))
                (input(name, "text", true)) (input(description, "text", true)) (input(capabilities, "text", true))
                label { "Type" select name="type" { (options(ListingType::ALL.iter().map(|kind| kind.as_str()), entered.get("type"))) } }
                @if kind == "offering" { (input(amount, "text", true)) (input(unit, "text", true)) (input(last_day, "date", false)) (input(price, "text", false)) (input(currency, "text", false)) }
                button.primary { "List this " (kind) }
            }
        }
    }
}

fn listing(entered: &Entered, own: &ParticipantId, today: Date) -> Result<Listing, Refusal> {
    let words = entered.get("capabilities").unwrap_or_default().split(',').map(str::trim);
    let capabilities: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    if capabilities.is_empty() {
        return Err(Code::InvalidFormat.because("capabilities: name at least one"));
    }
    let mut fields: Map<_, _> = ["id", "type", "title", "description"]
        .map(|name| (name.to_owned(), json!(entered.get(name))))
        .into_iter()
        .collect();
    let mut set = |name: &str, value| fields.insert(name.to_owned(), value);
    if entered.get("kind") == Some("need") {
        set("participant", json!(own));
        set("status", json!("active"));
        set("capability_matching", json!({"capability_sought": capabilities}));
        return Ok(Listing::Need(typed(&fields)?));
    }
    // A comma marks thousands in some countries and decimals in others, so it is not guessed at.
    let amount = entered.get("amount").and_then(|text| text.parse::<serde_json::Number>().ok());
    let amount = amount.ok_or_else(|| {
        Code::InvalidFormat.because("amount: write a number such as 1200 or 2.5, with no comma")
    })?;
    set("provider", json!(own));
    set("status", json!("available"));
    set(
        "capability_matching",
        json!({"capability_outputs": capabilities, "capacity_available": {"amount": amount, "unit": entered.parsed::<String>("unit")?}}),
    );
    if entered.get("available_until").is_some() {
        let day: Date = entered.parsed("available_until")?;
        if day < today {
            return Err(
                Code::InvalidFormat.because(format_args!("available_until: it has passed; today is {today}"))
            );
        }
        set("constraints", json!({"timing": {"available_until": day}}));
    }
    if entered.get("price").is_some() {
        let invalid =
            |problem: &dyn std::fmt::Display| Code::InvalidFormat.because(format_args!("price: {problem}"));
        let currency = entered
            .parsed::<String>("currency")?
            .to_uppercase()
            .parse()
            .map_err(|problem| invalid(&problem))?;
        let price = Money { value: entered.parsed("price")?, currency };
        price.check_payable().map_err(|problem| invalid(&problem))?;
        set("sep:price", json!(price));
    }
    Ok(Listing::Offering(typed(&fields)?))
}

pub(crate) async fn add(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
    PersonForm(person, entered): PersonForm<Entered>,
) -> Result<Response, PageError> {
    let owner = &person.authority;
    let outcome = async {
        gateway
            .catalogue
            .register(
                owner,
                listing(
                    &entered,
                    owner.participant(),
                    gateway.exchange.inspect(|state| state.now(Timestamp::now())).date(),
                )?,
                Keeping::Erasable,
                Mode::Live,
            )
            .await
    }
    .await;
    let console = Console::of(&gateway, person);
    match console.logged_or_refused(&call, outcome)? {
        Err(refusal) if may_list(&console) => {
            Ok(render(&console, Some((&entered, &refusal))).await?.into_response())
        }
        Err(refusal) => Err(refusal.into()),
        Ok(_) => Ok(Done::Recorded.at(&format!("{PATH}?own=on")).into_response()),
    }
}

#[derive(Deserialize)]
pub(crate) struct Removal {
    offering: Option<OfferingId>,
    need: Option<NeedId>,
}

pub(crate) async fn remove(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
    PersonForm(person, Removal { offering, need }): PersonForm<Removal>,
) -> Result<Redirect, PageError> {
    let removal = offering.map(Listing::NoOffering).or(need.map(Listing::NoNeed));
    let removal = removal.ok_or_else(|| Code::InvalidFormat.because("The form names no listing."))?;
    match gateway.catalogue.change(&person.authority, removal, Mode::Live).await {
        // The second click of two finds it gone.
        Err(Failure::Refused(refusal)) if refusal.code == Code::NotFound => {
            Ok(Redirect::to(&format!("{PATH}?own=on")))
        }
        outcome => Console::of(&gateway, person)
            .logged(&call, outcome)
            .map(|()| Done::Recorded.at(&format!("{PATH}?own=on"))),
    }
}
