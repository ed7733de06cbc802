//! Where the MCP server takes its questions: to the gateway of its own node, or to an exchange's API.

use std::sync::Arc;

use rmcp::ErrorData;
use sep_client::{Client, Error};
use sep_engine::Listing;
use sep_engine::chain::ChainStatus;
use sep_engine::search::Search;
use sep_engine::writer::Failure;
use sep_events::id::{ChainId, NeedId, OfferingId, ParticipantId};
use sep_events::listing::{Need, Offering, Whole};
use sep_events::refusal::Refusal;
use sep_projections::Paging;
use sep_projections::catalogue::page;
use serde::{Deserialize as _, Serialize};
use serde_json::{Value, json};

use crate::bridge::Visit;
use crate::gateway::{Unsigned, failure, unknown_chain, with_warnings};

pub(super) enum Desk {
    Inside(Visit),
    Outside(Box<Client>),
}

pub(super) enum Ask {
    Offerings(Search, u64),
    Offering(OfferingId),
    Need(NeedId),
    Participant(ParticipantId),
    Chains(ChainStatus, u64),
    Chain(ChainId),
    RegisterOffering(Arc<Whole<Offering>>),
    RegisterNeed(Arc<Whole<Need>>),
    Send(Unsigned),
}

/// A refusal or an outage, in the API's form.
#[derive(Debug, Serialize)]
pub(super) struct Trouble {
    pub error: String,
    error_description: String,
}

impl Desk {
    pub(super) fn own(&self) -> &ParticipantId {
        match self {
            Self::Inside(visit) => visit.caller().participant(),
            Self::Outside(client) => client.participant_id(),
        }
    }

    pub(super) async fn ask(&self, ask: Ask) -> Result<Value, Trouble> {
        match self {
            Self::Outside(client) => Ok(Box::pin(ask.of_client(client)).await?),
            Self::Inside(visit) => {
                let (name, outcome) = (ask.name(), Box::pin(ask.of_gateway(visit)).await);
                visit.record(
                    name,
                    if let Err(Failure::Refused(refusal)) = &outcome { Some(refusal) } else { None },
                );
                Ok(outcome?)
            }
        }
    }

    /// A page of those that can be requested. A caller who may not browse has none.
    pub(super) async fn offering_ids(&self, after: u64) -> Result<(Vec<OfferingId>, Option<u64>), ErrorData> {
        let page = match self.ask(Ask::Offerings(Search::default(), after)).await {
            Err(trouble) if trouble.error == "auth_insufficient_scope" => Value::Null,
            outcome => outcome?,
        };
        let ids = items(&page).filter_map(|item| OfferingId::deserialize(item.pointer("/offering/id")?).ok());
        Ok((ids.collect(), page.get("next").and_then(Value::as_u64)))
    }
}

pub(super) fn items(page: &Value) -> impl Iterator<Item = &Value> {
    page.get("items").and_then(Value::as_array).into_iter().flatten()
}

impl Ask {
    fn name(&self) -> &'static str {
        match self {
            Self::Offerings(..) => "offerings",
            Self::Offering(_) => "offering",
            Self::Need(_) => "need",
            Self::Participant(_) => "participant",
            Self::Chains(..) => "chains",
            Self::Chain(_) => "chain",
            Self::RegisterOffering(_) => "register_offering",
            Self::RegisterNeed(_) => "register_need",
            Self::Send(message) => message.kind.as_str(),
        }
    }

    async fn of_client(self, client: &Client) -> Result<Value, Error> {
        let whole =
            |page: sep_client::Page| json!(sep_projections::Page { items: page.items, next: page.next });
        match self {
            Self::Offerings(search, after) => client.offerings(&json!(search), after).await.map(whole),
            Self::Offering(id) => client.offering(id.as_str()).await,
            Self::Need(id) => client.need(id.as_str()).await,
            Self::Participant(id) => client.participant(id.as_str()).await,
            Self::Chains(status, after) => client.chains(Some(status.as_str()), after).await.map(whole),
            Self::Chain(id) => client.chain(id.as_str()).await,
            Self::RegisterOffering(offering) => client.register_offering(&json!(offering)).await,
            Self::RegisterNeed(need) => client.register_need(&json!(need)).await,
            Self::Send(message) => client.submit(&message.to_value()).await,
        }
    }

    async fn of_gateway(self, visit: &Visit) -> Result<Value, Failure> {
        let (gateway, caller, from) = (&visit.gateway, visit.caller(), |after| Paging { after, limit: None });
        if matches!(self, Self::Offerings(..) | Self::Offering(_) | Self::Need(_) | Self::Participant(_)) {
            visit.count_discovery()?;
        }
        Ok(match self {
            Self::Offerings(search, after) => {
                json!(gateway.search(caller, &search, |browser| page(
                    browser.offerings(&search, after),
                    from(after)
                ))?)
            }
            Self::Offering(id) => json!(gateway.offering(caller, &id)?),
            Self::Need(id) => json!(gateway.need(caller, &id)?),
            Self::Participant(id) => json!(gateway.participant(caller, &id).await?),
            Self::Chains(status, after) => {
                json!(
                    gateway
                        .read()
                        .await?
                        .0
                        .chains(caller, Some(status), from(after))
                        .await
                        .map_err(failure)?
                )
            }
            Self::Chain(id) => {
                json!(
                    gateway
                        .read()
                        .await?
                        .0
                        .chain(caller, &id)
                        .await
                        .map_err(failure)?
                        .ok_or_else(|| unknown_chain(&id))?
                )
            }
            Self::RegisterOffering(offering) => gateway
                .list(caller, Listing::Offering(Arc::clone(&offering)), visit.mode()?)
                .await
                .map(|warnings| with_warnings(&offering, &warnings))?,
            Self::RegisterNeed(need) => gateway
                .list(caller, Listing::Need(Arc::clone(&need)), visit.mode()?)
                .await
                .map(|warnings| with_warnings(&need, &warnings))?,
            Self::Send(message) => visit.send(&message).await?,
        })
    }
}

impl Trouble {
    fn unavailable(cause: &impl std::fmt::Display) -> Self {
        Self {
            error: "unavailable".to_owned(),
            error_description: format!("{cause}; it may or may not have taken effect"),
        }
    }
}

impl From<Refusal> for Trouble {
    fn from(refusal: Refusal) -> Self {
        Self { error: refusal.code.wire().error.to_owned(), error_description: refusal.reason }
    }
}

impl From<Failure> for Trouble {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Refused(refusal) => refusal.into(),
            Failure::Unavailable(cause) => Self::unavailable(&cause),
        }
    }
}

impl From<Error> for Trouble {
    fn from(error: Error) -> Self {
        match error {
            Error::Refused { code, reason, .. } => Self { error: code, error_description: reason },
            Error::Invalid(reason) => Self { error: "invalid_format".to_owned(), error_description: reason },
            other => Self::unavailable(&other),
        }
    }
}

impl From<Trouble> for ErrorData {
    fn from(trouble: Trouble) -> Self {
        Self::internal_error(trouble.error.clone(), Some(json!(trouble)))
    }
}
