//! Where the MCP server sends its operations: to its own node's gateway, or to a remote exchange's API.

use sep_gateway::Keeping;
use std::sync::Arc;

use rmcp::ErrorData;
use sep_client::{Client, Error};
use sep_engine::chain::ChainStatus;
use sep_engine::search::Search;
use sep_engine::writer::Failure;
use sep_events::action::Verb;
use sep_events::authority::Authority;
use sep_events::id::{ChainId, NeedId, OfferingId, ParticipantId};
use sep_events::listing::{Need, Offering, Whole};
use sep_events::refusal::Refusal;
use sep_federation::Federation;
use sep_gateway::Unsigned;
use sep_projections::Paging;
use serde::{Deserialize as _, Serialize};
use serde_json::{Value, json};

use crate::request::BridgeRequest;

pub(super) enum Backend {
    Gateway(BridgeRequest),
    Remote(Box<Client>),
}

/// One call that a tool or a resource makes to the exchange.
pub(super) enum Operation {
    Offerings(Search, u64),
    FederatedOfferings(Search),
    Offering(OfferingId),
    Need(NeedId),
    Needs(Search, u64),
    Actions(ChainId),
    Todo,
    Inbox(u64),
    Participant(ParticipantId),
    Chains(ChainStatus, u64),
    Chain(ChainId),
    RegisterOffering(Arc<Whole<Offering>>),
    RegisterNeed(Arc<Whole<Need>>),
    Send(Unsigned),
}

/// A refusal or an outage, in the same form as an error of the HTTP API.
#[derive(Debug, Serialize)]
pub(super) struct ToolError {
    pub error: String,
    error_description: String,
}

impl Backend {
    pub(super) fn own(&self) -> &ParticipantId {
        match self {
            Self::Gateway(bridged) => bridged.caller().participant(),
            Self::Remote(client) => client.participant_id(),
        }
    }

    pub(super) async fn perform(&self, operation: Operation) -> Result<Value, ToolError> {
        match self {
            Self::Remote(client) => Ok(Box::pin(operation.of_client(client)).await?),
            Self::Gateway(bridged) => {
                let (name, outcome) = (operation.name(), Box::pin(operation.of_gateway(bridged)).await);
                bridged.record(
                    name,
                    if let Err(Failure::Refused(refusal)) = &outcome { Some(refusal) } else { None },
                );
                Ok(outcome?)
            }
        }
    }

    /// Returns a page of the ids of offerings that can be requested, and the next cursor. The page is empty
    /// if the caller lacks the scope to browse.
    pub(super) async fn offering_ids(&self, after: u64) -> Result<(Vec<OfferingId>, Option<u64>), ErrorData> {
        let page = match self.perform(Operation::Offerings(Search::default(), after)).await {
            Err(error) if error.error == "auth_insufficient_scope" => Value::Null,
            outcome => outcome?,
        };
        let ids = items(&page).filter_map(|item| OfferingId::deserialize(item.pointer("/offering/id")?).ok());
        Ok((ids.collect(), page.get("next").and_then(Value::as_u64)))
    }
}

pub(super) fn items(page: &Value) -> impl Iterator<Item = &Value> {
    page.get("items").and_then(Value::as_array).into_iter().flatten()
}

impl Operation {
    fn name(&self) -> &'static str {
        match self {
            Self::Offerings(..) => "offerings",
            Self::FederatedOfferings(_) => "federated_offerings",
            Self::Offering(_) => "offering",
            Self::Need(_) => "need",
            Self::Needs(..) => "needs",
            Self::Actions(_) => "actions",
            Self::Todo => "todo",
            Self::Inbox(_) => "inbox",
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
            Self::FederatedOfferings(search) => client.search_federation(&json!(search)).await,
            Self::Offering(id) => client.offering(id.as_str()).await,
            Self::Need(id) => client.need(id.as_str()).await,
            Self::Needs(search, after) => client.needs(&json!(search), after).await.map(whole),
            Self::Actions(id) => client.actions(id.as_str()).await,
            Self::Todo => client.todo().await.map(whole),
            Self::Inbox(after) => client.inbox(after).await.map(whole),
            Self::Participant(id) => client.participant(id.as_str()).await,
            Self::Chains(status, after) => client.chains(Some(status.as_str()), after).await.map(whole),
            Self::Chain(id) => client.chain(id.as_str()).await,
            Self::RegisterOffering(offering) => client.register_erasable_offering(&json!(offering)).await,
            Self::RegisterNeed(need) => client.register_erasable_need(&json!(need)).await,
            Self::Send(message) => client.submit(&client.make_erasable(message.to_value()).await?).await,
        }
    }

    async fn of_gateway(self, bridged: &BridgeRequest) -> Result<Value, Failure> {
        let (gateway, caller, from) =
            (&bridged.gateway, bridged.caller(), |after| Paging { after, limit: None });
        if matches!(
            self,
            Self::Offerings(..)
                | Self::FederatedOfferings(_)
                | Self::Offering(_)
                | Self::Needs(..)
                | Self::Need(_)
                | Self::Participant(_)
        ) {
            bridged.count_discovery()?;
        }
        Ok(match self {
            Self::Offerings(search, after) => {
                json!(gateway.catalogue.read().await?.offerings(caller, &search, from(after))?)
            }
            Self::FederatedOfferings(search) => {
                json!(Federation::required(bridged.federation.as_deref())?.search(caller, search).await?)
            }
            Self::Offering(id) => json!(gateway.catalogue.read().await?.offering(caller, &id)?),
            Self::Need(id) => json!(gateway.catalogue.read().await?.need(caller, &id)?),
            Self::Needs(search, after) => {
                json!(gateway.catalogue.read().await?.needs(caller, &search, from(after))?)
            }
            Self::Actions(id) => json!(gateway.actions.open(&after_asking(bridged), &id).await?),
            Self::Todo => json!({"items": gateway.actions.awaited(&after_asking(bridged)).await?}),
            Self::Inbox(after) => json!(gateway.inbox.page(bridged.call.peer, caller, from(after)).await?),
            Self::Participant(id) => json!(gateway.catalogue.participant(caller, &id).await?),
            Self::Chains(status, after) => {
                json!(gateway.chains.list(caller, Some(status), from(after)).await?)
            }
            Self::Chain(id) => json!(gateway.chains.show(caller, &id, None).await?.view),
            Self::RegisterOffering(offering) => {
                json!(
                    gateway
                        .catalogue
                        .register_offering(caller, offering, Keeping::Erasable, bridged.mode()?)
                        .await?
                )
            }
            Self::RegisterNeed(need) => {
                json!(
                    gateway.catalogue.register_need(caller, need, Keeping::Erasable, bridged.mode()?).await?
                )
            }
            Self::Send(message) => bridged.send(&message).await?,
        })
    }
}

/// Returns the caller with the scopes that it could still ask for. A client starts with few, and would never come back
/// for another if the actions that need it were hidden. Those actions say no more than the chain, which it can read.
fn after_asking(bridged: &BridgeRequest) -> Authority {
    let mut caller = Authority::clone(bridged.caller());
    if caller.member().is_some() {
        let agent = bridged.gateway.exchange.registry(|registry| registry.agent(&caller.agent_id).cloned());
        let needed = Verb::ALL.iter().map(|verb| verb.sends().1);
        caller
            .scopes
            .extend(needed.filter(|scope| agent.as_ref().is_some_and(|agent| agent.scopes.contains(scope))));
    }
    caller
}

impl ToolError {
    fn unavailable(cause: &impl std::fmt::Display) -> Self {
        Self {
            error: "unavailable".to_owned(),
            error_description: format!("{cause}; it may or may not have taken effect"),
        }
    }
}

impl From<Refusal> for ToolError {
    fn from(refusal: Refusal) -> Self {
        Self { error: refusal.code.wire().error.to_owned(), error_description: refusal.reason }
    }
}

impl From<Failure> for ToolError {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Refused(refusal) => refusal.into(),
            Failure::Unavailable(cause) => Self::unavailable(&cause),
        }
    }
}

impl From<Error> for ToolError {
    fn from(error: Error) -> Self {
        match error {
            Error::Refused { code, reason, .. } => Self { error: code, error_description: reason },
            Error::Invalid(reason) => Self { error: "invalid_format".to_owned(), error_description: reason },
            other => Self::unavailable(&other),
        }
    }
}

impl From<ToolError> for ErrorData {
    fn from(error: ToolError) -> Self {
        Self::internal_error(error.error.clone(), Some(json!(error)))
    }
}
