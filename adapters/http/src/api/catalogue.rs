//! Routes for offerings, needs, referrals and the index of agents.

use std::num::NonZeroU32;
use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::response::NoContent;
use schemars::JsonSchema;
use sep_bridges::a2a::card;
use sep_engine::Listing;
use sep_engine::search::Search;
use sep_events::authority::TrustTier;
use sep_events::id::{NeedId, OfferingId, ParticipantId};
use sep_events::listing::{Need, Offering, Referral, Whole};
use sep_events::terms::EdgeType;
use sep_gateway::{Catalogue, Gateway, Registered};
use sep_projections::catalogue::{NeedView, OfferingView, page};
use sep_projections::{Page, Paging};
use serde::{Deserialize, Serialize};

use super::erasure::KeepingQuery;
use crate::app::Service;
use crate::extract::{Caller, Fields, HttpMode, Id, Options};
use crate::response::{ApiResult, Created};

const AGENTS_PER_PAGE: usize = 50;

pub(super) async fn offerings(
    State(catalogue): Service<Catalogue>,
    Caller(viewer): Caller,
    Options(search): Options<Search>,
    Options(paging): Options<Paging>,
) -> ApiResult<Json<Page<OfferingView>>> {
    Ok(Json(catalogue.read().await?.offerings(&viewer, &search, paging)?))
}

pub(super) async fn needs(
    State(catalogue): Service<Catalogue>,
    Caller(viewer): Caller,
    Options(search): Options<Search>,
    Options(paging): Options<Paging>,
) -> ApiResult<Json<Page<NeedView>>> {
    Ok(Json(catalogue.read().await?.needs(&viewer, &search, paging)?))
}

pub(super) async fn referrals(
    State(catalogue): Service<Catalogue>,
    Caller(viewer): Caller,
    Options(search): Options<Search>,
    Options(paging): Options<Paging>,
) -> ApiResult<Json<Page<Arc<Referral>>>> {
    Ok(Json(
        catalogue
            .read()
            .await?
            .search(&viewer, &search, |browser| page(browser.referrals(&search, paging.after), paging))?,
    ))
}

pub(super) async fn offering(
    State(catalogue): Service<Catalogue>,
    Caller(viewer): Caller,
    Id(id): Id<OfferingId>,
) -> ApiResult<Json<OfferingView>> {
    Ok(Json(catalogue.read().await?.offering(&viewer, &id)?))
}

pub(super) async fn need(
    State(catalogue): Service<Catalogue>,
    Caller(viewer): Caller,
    Id(id): Id<NeedId>,
) -> ApiResult<Json<NeedView>> {
    Ok(Json(catalogue.read().await?.need(&viewer, &id)?))
}

pub(super) async fn register_offering(
    State(catalogue): Service<Catalogue>,
    Caller(owner): Caller,
    HttpMode(mode): HttpMode,
    Options(keeping): Options<KeepingQuery>,
    Fields(offering): Fields<Arc<Whole<Offering>>>,
) -> ApiResult<Created<Registered<Offering>>> {
    Ok(Created(catalogue.register_offering(&owner, offering, keeping.into(), mode).await?))
}

pub(super) async fn register_need(
    State(catalogue): Service<Catalogue>,
    Caller(owner): Caller,
    HttpMode(mode): HttpMode,
    Options(keeping): Options<KeepingQuery>,
    Fields(need): Fields<Arc<Whole<Need>>>,
) -> ApiResult<Created<Registered<Need>>> {
    Ok(Created(catalogue.register_need(&owner, need, keeping.into(), mode).await?))
}

pub(super) async fn refer(
    State(catalogue): Service<Catalogue>,
    Caller(owner): Caller,
    HttpMode(mode): HttpMode,
    Fields(referral): Fields<Arc<Referral>>,
) -> ApiResult<Created<Arc<Referral>>> {
    catalogue.change(&owner, Listing::Referral(Arc::clone(&referral)), mode).await?;
    Ok(Created(referral))
}

pub(super) async fn remove_offering(
    State(catalogue): Service<Catalogue>,
    Caller(owner): Caller,
    HttpMode(mode): HttpMode,
    Id(id): Id<OfferingId>,
) -> ApiResult<NoContent> {
    catalogue.change(&owner, Listing::NoOffering(id), mode).await?;
    Ok(NoContent)
}

pub(super) async fn remove_need(
    State(catalogue): Service<Catalogue>,
    Caller(owner): Caller,
    HttpMode(mode): HttpMode,
    Id(id): Id<NeedId>,
) -> ApiResult<NoContent> {
    catalogue.change(&owner, Listing::NoNeed(id), mode).await?;
    Ok(NoContent)
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Index {
    /// Filters by type of exchange. Every offering is `surplus`, so any other type matches nothing.
    exchange_type: Option<EdgeType>,
    /// The page number, starting from 1. A page has up to 50 agents.
    page: Option<NonZeroU32>,
}

/// A page of the index of agents, as in section 4.3.2 of the protocol's security specification.
#[derive(Serialize, JsonSchema)]
pub(super) struct Agents {
    agents: Vec<IndexedAgent>,
    total: usize,
    page: u32,
}

#[derive(Serialize, JsonSchema)]
struct IndexedAgent {
    participant_id: ParticipantId,
    /// The base URL of the agent's cards. Append `/.well-known/agent-card.json` for its A2A card.
    url: String,
    name: String,
    matching_capabilities: Vec<String>,
    offering_ids: Vec<OfferingId>,
    trust_tier: TrustTier,
    availability: String,
}

pub(super) async fn agents(
    State(gateway): Service<Gateway>,
    Caller(viewer): Caller,
    Options(search): Options<Search>,
    Options(index): Options<Index>,
) -> ApiResult<Json<Agents>> {
    let mut providers =
        gateway.catalogue.read().await?.search(&viewer, &search, |browser| browser.by_provider(&search))?;
    providers.retain(|_, _| index.exchange_type.unwrap_or_default() == EdgeType::Surplus);
    let is_wanted = |output: &String| {
        search.capability.as_ref().is_none_or(|wanted| Search::names(wanted.as_str(), output))
    };
    let indexed = |(id, offerings): (ParticipantId, Vec<OfferingView>)| {
        let participant = gateway.exchange.registry(|registry| registry.participant(&id).cloned())?;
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
