//! The pages at which an admin sets its participant's account up. The exchange's ticket says who is asking.

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::{RawQuery, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse as _, Response};
use axum::routing::get;
use maud::html;
use reqwest::Url;
use sep_events::id::ParticipantId;
use sep_events::rail::{AccountUse, SetupTicket};
use sep_gateway::are_equal;
use sep_net::{read_body, read_form};
use serde::Deserialize;

use super::Adapter;
use super::page::{Page, send_to};
use crate::account::Fields;
use crate::job::Stop;
use crate::open_banking::Banks;
use crate::provider::Provider;

pub(super) fn routes() -> Router<Arc<Adapter>> {
    Router::new().route("/setup", get(begin).post(take_form)).route("/setup/done", get(returned))
}

#[derive(Deserialize)]
struct Link {
    participant: ParticipantId,
    ticket: String,
    /// Stripe's id for the session in which a card was saved.
    session: Option<String>,
}

struct Setup {
    link: Link,
    ticket: SetupTicket,
    account: Fields,
}

fn expired() -> Page {
    Page::saying(
        StatusCode::NOT_FOUND,
        "This link has expired. Go back to the console, which shows whether your account is ready.",
    )
}

impl Setup {
    async fn of(adapter: &Adapter, query: Option<String>) -> Result<Self, Page> {
        let link: Link = read_form(query.unwrap_or_default().as_bytes()).map_err(|_| expired())?;
        let ticket = adapter
            .exchange
            .account_setup(link.participant.as_str(), adapter.rail.as_str())
            .await
            .map_err(Stop::from)?;
        let ticket = ticket.and_then(|ticket| SetupTicket::deserialize(ticket).ok());
        let ticket = ticket.filter(|ticket| are_equal(&ticket.secret, &link.ticket)).ok_or_else(expired)?;
        Ok(Self { account: adapter.account(&link.participant).await?, link, ticket })
    }

    fn url(&self, adapter: &Adapter, path: &[&str]) -> Result<Url, Page> {
        let mut url = adapter.provider.public_url().ok_or_else(expired)?.at(path);
        url.query_pairs_mut()
            .append_pair("participant", self.link.participant.as_str())
            .append_pair("ticket", &self.link.ticket);
        Ok(url)
    }

    /// Stores the account and checks it, so that the console shows the verdict at once.
    async fn save(&self, adapter: &Adapter) -> Result<(), Stop> {
        let owner = &self.link.participant;
        if adapter.account(owner).await? != self.account {
            adapter
                .exchange
                .finish_account_setup(owner.as_str(), adapter.rail.as_str(), &self.account.clone().into())
                .await?;
        }
        adapter.check_account(owner).await
    }
}

async fn begin(State(adapter): State<Arc<Adapter>>, RawQuery(query): RawQuery) -> Result<Response, Page> {
    let mut setup = Setup::of(&adapter, query).await?;
    let card = match &adapter.provider {
        Provider::Card(card) => card,
        Provider::OpenBanking(banks) => return Ok(bank_form(banks, &setup, None).into_response()),
        Provider::Usdc(_) => return Err(expired()),
    };
    let (owner, done, again) = (
        setup.link.participant.clone(),
        setup.url(&adapter, &["setup", "done"])?,
        setup.url(&adapter, &["setup"])?,
    );
    let url = match setup.ticket.purpose {
        AccountUse::Paying => {
            card.page_for_paying(&owner, &setup.account, &done, &setup.ticket.return_url).await?
        }
        AccountUse::Receiving => {
            let url = card.page_for_receiving(&owner, &mut setup.account, &done, &again).await?;
            setup.save(&adapter).await.map(|()| url)?
        }
    };
    Ok(send_to(url.as_str()))
}

async fn returned(State(adapter): State<Arc<Adapter>>, RawQuery(query): RawQuery) -> Result<Response, Page> {
    let mut setup = Setup::of(&adapter, query).await?;
    if let (Provider::Card(card), Some(session)) = (&adapter.provider, &setup.link.session) {
        card.take_saved_card(&setup.link.participant, session, &mut setup.account).await?;
    }
    setup.save(&adapter).await?;
    Ok(send_to(&setup.ticket.return_url))
}

fn field_names(purpose: AccountUse) -> &'static [&'static str] {
    if purpose == AccountUse::Paying { &["bank"] } else { &["name", "sort_code", "account_number"] }
}

fn bank_form(banks: &Banks, setup: &Setup, fault: Option<&str>) -> Page {
    let known = |name: &str| setup.account.get(name).and_then(|value| value.as_str());
    let labels = ["The name on the account", "Sort code", "Account number"];
    let form = html! {
        h1 { "The bank account of " (setup.link.participant) }
        @if let Some(fault) = fault { p role="alert" { "That did not work: " (fault) "." } }
        form method="post" {
            @if setup.ticket.purpose == AccountUse::Paying {
                p { label { "Your bank " select name="bank" { @for name in banks.names() { option selected[known("bank") == Some(name)] { (name) } } } } }
            } @else {
                @for (name, label) in field_names(AccountUse::Receiving).iter().zip(labels) {
                    p { label { (label) " " input name=(name) value=[known(name)] required; } }
                }
            }
            button { "Save" }
        }
    };
    Page(if fault.is_some() { StatusCode::BAD_REQUEST } else { StatusCode::OK }, form)
}

async fn take_form(
    State(adapter): State<Arc<Adapter>>,
    RawQuery(query): RawQuery,
    body: Body,
) -> Result<Response, Page> {
    let mut setup = Setup::of(&adapter, query).await?;
    let Provider::OpenBanking(banks) = &adapter.provider else { return Err(expired()) };
    let mut entered: Fields = read_body(body)
        .await
        .and_then(|form| read_form(&form))
        .map_err(|refusal| Stop::declined(refusal.reason))?;
    entered.retain(|name, _| field_names(setup.ticket.purpose).contains(&name.as_str()));
    let fault = banks.check_account(&entered)?.reason;
    setup.account.extend(entered);
    if let Some(fault) = fault {
        return Err(bank_form(banks, &setup, Some(fault.as_str())));
    }
    setup.save(&adapter).await?;
    Ok(send_to(&setup.ticket.return_url))
}
