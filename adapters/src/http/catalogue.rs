//! Routes for offerings, needs, referrals and the index of agents.

use std::num::NonZeroU32;
use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use schemars::JsonSchema;
use sep_engine::Listing;
use sep_engine::search::Search;
use sep_events::authority::TrustTier;
use sep_events::id::{NeedId, OfferingId, ParticipantId};
use sep_events::listing::{Need, Offering, Referral, Whole};
use sep_events::terms::EdgeType;
use sep_projections::catalogue::{NeedView, OfferingView, page};
use sep_projections::{Page, Paging};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Node;
use super::extract::{Caller, Fields, Id, Options};
use crate::a2a::card;
use crate::gateway::{Mode, Reply, with_warnings};

const AGENTS_PER_PAGE: usize = 50;

type Created<T> = Result<(StatusCode, Json<Arc<T>>), Reply>;

pub(super) async fn offerings(
    State(gateway): Node,
    Caller(viewer): Caller,
    Options(search): Options<Search>,
    Options(paging): Options<Paging>,
) -> Result<Json<Page<OfferingView>>, Reply> {
    Ok(Json(
        gateway.search(&viewer, &search, |browser| page(browser.offerings(&search, paging.after), paging))?,
    ))
}

pub(super) async fn needs(
    State(gateway): Node,
    Caller(viewer): Caller,
    Options(search): Options<Search>,
    Options(paging): Options<Paging>,
) -> Result<Json<Page<NeedView>>, Reply> {
    Ok(Json(gateway.search(&viewer, &search, |browser| page(browser.needs(&search, paging.after), paging))?))
}

pub(super) async fn referrals(
    State(gateway): Node,
    Caller(viewer): Caller,
    Options(search): Options<Search>,
    Options(paging): Options<Paging>,
) -> Result<Json<Page<Arc<Referral>>>, Reply> {
    Ok(Json(
        gateway.search(&viewer, &search, |browser| page(browser.referrals(&search, paging.after), paging))?,
    ))
}

pub(super) async fn offering(
    State(gateway): Node,
    Caller(viewer): Caller,
    Id(id): Id<OfferingId>,
) -> Result<Json<OfferingView>, Reply> {
    Ok(Json(gateway.offering(&viewer, &id)?))
}

pub(super) async fn need(
    State(gateway): Node,
    Caller(viewer): Caller,
    Id(id): Id<NeedId>,
) -> Result<Json<NeedView>, Reply> {
    Ok(Json(gateway.need(&viewer, &id)?))
}

pub(super) async fn register_offering(
    State(gateway): Node,
    Caller(owner): Caller,
    mode: Mode,
    Fields(offering): Fields<Arc<Whole<Offering>>>,
) -> Result<(StatusCode, Json<Value>), Reply> {
    let warnings = gateway.list(&owner, Listing::Offering(Arc::clone(&offering)), mode).await?;
    Ok((StatusCode::CREATED, Json(with_warnings(&offering, &warnings))))
}

pub(super) async fn register_need(
    State(gateway): Node,
    Caller(owner): Caller,
    mode: Mode,
    Fields(need): Fields<Arc<Whole<Need>>>,
) -> Result<(StatusCode, Json<Value>), Reply> {
    let warnings = gateway.list(&owner, Listing::Need(Arc::clone(&need)), mode).await?;
    Ok((StatusCode::CREATED, Json(with_warnings(&need, &warnings))))
}

pub(super) async fn refer(
    State(gateway): Node,
    Caller(owner): Caller,
    mode: Mode,
    Fields(referral): Fields<Arc<Referral>>,
) -> Created<Referral> {
    gateway.list(&owner, Listing::Referral(Arc::clone(&referral)), mode).await?;
    Ok((StatusCode::CREATED, Json(referral)))
}

pub(super) async fn remove_offering(
    State(gateway): Node,
    Caller(owner): Caller,
    mode: Mode,
    Id(id): Id<OfferingId>,
) -> Result<StatusCode, Reply> {
    gateway.list(&owner, Listing::NoOffering(id), mode).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub(super) async fn remove_need(
    State(gateway): Node,
    Caller(owner): Caller,
    mode: Mode,
    Id(id): Id<NeedId>,
) -> Result<StatusCode, Reply> {
    gateway.list(&owner, Listing::NoNeed(id), mode).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Index {
    /// Every offering is `surplus`.
    exchange_type: Option<EdgeType>,
    /// Of 50 agents, from 1.
    page: Option<NonZeroU32>,
}

/// Section 4.3.2 of the protocol's security specification.
#[derive(Serialize, JsonSchema)]
pub(super) struct Agents {
    agents: Vec<IndexedAgent>,
    total: usize,
    page: u32,
}

#[derive(Serialize, JsonSchema)]
struct IndexedAgent {
    participant_id: ParticipantId,
    /// Its cards are below this.
    url: String,
    name: String,
    matching_capabilities: Vec<String>,
    offering_ids: Vec<OfferingId>,
    trust_tier: TrustTier,
    availability: String,
}

pub(super) async fn agents(
    State(gateway): Node,
    Caller(viewer): Caller,
    Options(search): Options<Search>,
    Options(index): Options<Index>,
) -> Result<Json<Agents>, Reply> {
    let mut providers = gateway.search(&viewer, &search, |browser| browser.by_provider(&search))?;
    providers.retain(|_, _| index.exchange_type.unwrap_or_default() == EdgeType::Surplus);
    let is_wanted = |output: &String| {
        search.capability.as_ref().is_none_or(|wanted| Search::names(wanted.as_str(), output))
    };
    let indexed = |(id, offerings): (ParticipantId, Vec<OfferingView>)| {
        let participant = gateway.registry(|registry| registry.participant(&id).cloned())?;
        let outputs = offerings
            .iter()
            .flat_map(|view| view.offering.capabilities())
            .map(|capability| capability.output);
        Some(IndexedAgent {
            url: card::base_url(&gateway, &id),
            name: participant.display_name.as_str().to_owned(),
            matching_capabilities: outputs.filter(is_wanted).map(|output| Search::slug(&output)).collect(),
            offering_ids: offerings.iter().map(|view| view.offering.id.clone()).collect(),
            trust_tier: participant.trust_tier,
            availability: offerings.iter().map(card::availability).collect::<Vec<_>>().join(", "),
            participant_id: id,
        })
    };
    let (total, page) = (providers.len(), index.page.map_or(1, NonZeroU32::get));
    let on_page =
        providers.into_iter().skip((page as usize - 1).saturating_mul(AGENTS_PER_PAGE)).take(AGENTS_PER_PAGE);
    Ok(Json(Agents { agents: on_page.filter_map(indexed).collect(), total, page }))
}
