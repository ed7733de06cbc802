//! The tools, which include those of sections 5.3 and 7.3.1 of the protocol's security specification.

use rmcp::model::{Tool, ToolAnnotations};
use schemars::JsonSchema;
use sep_engine::chain::ChainStatus;
use sep_engine::search::Search;
use sep_events::action::{Action, Arguments, Binding, Verb};
use sep_events::authority::{Authority, Scope};
use sep_events::id::{ChainId, MessageId, NeedId, OfferingId};
use sep_events::json::schema;
use sep_events::listing::{Need, Offering};
use sep_events::message::{MessageType, Proposal};
use sep_events::named_enum;
use sep_events::refusal::Code;
use sep_events::text::Text;
use sep_events::time::Timestamp;
use sep_gateway::Unsigned;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::backend::{Backend, Operation, ToolError, items};
use super::verbs;
use crate::capability_request::CapabilityRequest;
use crate::proposal_response::ProposalResponse;
use crate::request::read;

const REQUEST_PREFIX: &str = "sep_request_";
/// Some assistants refuse a tool with a longer name.
const MAX_NAME_BYTES: usize = 64;
const MAX_PAGES_OF_PROPOSALS: usize = 10;

named_enum! {
    enum Name {
        Discover = "sep_discover_offerings",
        Browse = "sep_browse_offerings",
        Federated = "sep_search_federation",
        Register = "sep_register_offering",
        Request = "sep_request_capability",
        Proposals = "sep_view_proposals",
        Respond = "sep_respond_to_proposal",
        Status = "sep_check_status",
        ChainStatus = "sep_check_chain_status",
        Todo = "sep_list_todo",
        Actions = "sep_list_actions",
        Inbox = "sep_read_inbox",
        Needs = "sep_discover_needs",
        RegisterNeed = "sep_register_need",
        Propose = "sep_propose_chain",
    }
}

#[derive(Deserialize, JsonSchema)]
struct Discovery {
    #[serde(flatten)]
    search: Search,
    /// Another name for `text`.
    category: Option<Text<200>>,
    /// To get the next page, pass the `next` value of the previous one.
    #[serde(default)]
    after: u64,
}

#[derive(Deserialize, JsonSchema)]
struct Registration {
    #[schemars(with = "Offering")]
    offering: Value,
}

#[derive(Deserialize, JsonSchema)]
struct NeedRegistration {
    #[schemars(with = "Need")]
    need: Value,
}

#[derive(Deserialize, JsonSchema)]
struct Proposing {
    /// A new id, or that of your own proposal to revise it.
    chain_id: ChainId,
    #[schemars(with = "Proposal")]
    proposal: Map<String, Value>,
}

#[derive(Deserialize, JsonSchema)]
struct Cursor {
    /// The `sequence` of the last message that you have read.
    #[serde(default)]
    after: u64,
}

#[derive(Deserialize, JsonSchema)]
struct ChainArgument {
    chain_id: ChainId,
}

#[derive(JsonSchema)]
struct Nothing {}

fn tool<T: JsonSchema>(
    name: impl Into<String>,
    description: impl Into<String>,
    annotations: ToolAnnotations,
) -> Tool {
    Tool::new(name.into(), description.into(), schema::of_input::<T>())
        .annotate(annotations.open_world(false))
}

pub(super) fn fixed() -> impl Iterator<Item = Tool> {
    let (reads, adds) =
        (|| ToolAnnotations::new().read_only(true), || ToolAnnotations::new().destructive(false));
    let replaces = || ToolAnnotations::new().destructive(true).idempotent(true);
    let named = Name::ALL.iter().map(move |name| match name {
        Name::Discover => tool::<Discovery>(name.as_str(), "Search the spare capacity that businesses offer.", reads()),
        Name::Browse => tool::<Discovery>(name.as_str(), "The same as sep_discover_offerings.", reads()),
        Name::Federated => tool::<Search>(name.as_str(), "Search the offerings of this exchange and of those that it is federated with. `gaps` names any that did not answer.", reads())
            .annotate(reads().open_world(true)),
        Name::Register => tool::<Registration>(name.as_str(), "Offer spare capacity of your own business. It replaces any offering of yours with that id.", replaces()),
        Name::Request => tool::<CapabilityRequest>(name.as_str(), "Register a need, for brokers to match. It binds you to nothing.", adds()),
        Name::Proposals => tool::<Nothing>(name.as_str(), "List the proposed chains that wait for your answer, with their terms.", reads()),
        Name::Respond => tool::<ProposalResponse>(
            name.as_str(),
            "Confirm or decline a proposed chain. A confirmation binds your business, perhaps to a payment, so get your \
             user's agreement to the terms first. `pending` means that a person at your business must still approve it.",
            ToolAnnotations::new().destructive(true),
        ),
        Name::Status => tool::<ChainArgument>(name.as_str(), "Show a chain: its state, edges and payments, and what it waits for.", reads()),
        Name::ChainStatus => tool::<ChainArgument>(name.as_str(), "The same as sep_check_status.", reads()),
        Name::Todo => tool::<Nothing>(name.as_str(), "List what any chain waits for from you, soonest first. The tool for each is sep_ and its `action`.", reads()),
        Name::Actions => tool::<ChainArgument>(name.as_str(), "List all that you can do in a chain now, with the fields and deadline of each.", reads()),
        Name::Inbox => tool::<Cursor>(name.as_str(), "Read your business's messages, oldest first.", reads()),
        Name::Needs => tool::<Discovery>(name.as_str(), "Search what businesses need.", reads()),
        Name::RegisterNeed => tool::<NeedRegistration>(name.as_str(), "Register a need in full. It replaces any need of yours with that id.", replaces()),
        Name::Propose => tool::<Proposing>(name.as_str(), "Propose a chain, as a broker. A revision clears every confirmation.", ToolAnnotations::new().destructive(true)),
    });
    named.chain(Verb::ALL.iter().copied().map(verbs::tool))
}

/// Returns the scope that a call of the tool is sure to need, unless its token has one that will do.
pub(super) fn missing_scope(tool: &str, token: &Authority) -> Option<Scope> {
    let (wanted, others): (_, &[Scope]) = match tool.parse() {
        Ok(Name::Register | Name::Request | Name::RegisterNeed) => (Scope::Confirm, &[Scope::Admin]),
        Ok(Name::Respond) => (Scope::Confirm, &[]),
        Ok(Name::Propose) => (Scope::Propose, &[]),
        Ok(Name::Federated) => (Scope::Discover, &[]),
        Ok(Name::Inbox) => (Scope::ReceiveProposals, &Scope::TAKING_PART),
        Ok(_) => return None,
        Err(_) if tool.starts_with(REQUEST_PREFIX) => (Scope::Confirm, &[Scope::Admin]),
        Err(_) => (verbs::named(tool)?.sends().1, &[]),
    };
    (!token.has(wanted) && !others.iter().any(|scope| token.has(*scope))).then_some(wanted)
}

/// Returns the name of the offering's tool, or `None` if that name would be too long, ambiguous or the name
/// of a fixed tool.
fn name_of(id: &OfferingId) -> Option<String> {
    let name = format!("{REQUEST_PREFIX}{}", id.as_str().replace('-', "_"));
    let is_plain = id.as_str().chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
    (is_plain && name.len() <= MAX_NAME_BYTES && name.parse::<Name>().is_err()).then_some(name)
}

pub(super) fn of_offering(id: &OfferingId) -> Option<Tool> {
    let description = format!(
        "Ask for the offering sep://offering/{id} through the surplus exchange; that resource says what it is and what it \
         requires. You take part by giving spare capacity of your own, directly or in a chain. Asking binds you to nothing."
    );
    Some(tool::<CapabilityRequest>(name_of(id)?, description, ToolAnnotations::new().destructive(false)))
}

/// Calls the tool `name`, or returns `None` if there is no such tool.
pub(super) async fn call(
    backend: &Backend,
    name: &str,
    arguments: Value,
) -> Option<Result<Value, ToolError>> {
    if let Ok(name) = name.parse() {
        return Some(call_fixed(backend, name, &arguments).await);
    } else if let Some(verb) = verbs::named(name) {
        return Some(act(backend, verb, &arguments).await);
    }
    let id: OfferingId = name.strip_prefix(REQUEST_PREFIX)?.replace('_', "-").parse().ok()?;
    match backend.perform(Operation::Offering(id)).await {
        Ok(found) => Some(
            request(backend, &arguments, Some(&Offering::deserialize(found.get("offering")?).ok()?)).await,
        ),
        Err(error) => (error.error != "not_found").then_some(Err(error)),
    }
}

async fn act(backend: &Backend, verb: Verb, given: &Value) -> Result<Value, ToolError> {
    let (ChainArgument { chain_id }, mut arguments): (_, Arguments) = (read(given)?, read(given)?);
    arguments.fields.remove("chain_id");
    let open = backend.perform(Operation::Actions(chain_id.clone())).await?;
    let open: Vec<_> = items(&open).filter_map(|item| Action::deserialize(item).ok()).collect();
    let arguments = arguments.complete(verb, &open, Binding::Named)?;
    let fields = verb.message(&chain_id, backend.own(), arguments, Timestamp::now())?;
    backend.perform(Operation::Send(Unsigned::new(verb.sends().0, fields.into()))).await
}

async fn call_fixed(backend: &Backend, name: Name, arguments: &Value) -> Result<Value, ToolError> {
    match name {
        Name::Discover | Name::Browse | Name::Needs => {
            let Discovery { search, category, after } = read(arguments)?;
            let searching = if name == Name::Needs { Operation::Needs } else { Operation::Offerings };
            backend.perform(searching(Search { text: search.text.or(category), ..search }, after)).await
        }
        Name::RegisterNeed => {
            backend.perform(Operation::RegisterNeed(read(&read::<NeedRegistration>(arguments)?.need)?)).await
        }
        Name::Federated => backend.perform(Operation::FederatedOfferings(read(arguments)?)).await,
        Name::Todo => backend.perform(Operation::Todo).await,
        Name::Actions => {
            backend.perform(Operation::Actions(read::<ChainArgument>(arguments)?.chain_id)).await
        }
        Name::Inbox => backend.perform(Operation::Inbox(read::<Cursor>(arguments)?.after)).await,
        Name::Propose => {
            let Proposing { chain_id, mut proposal } = read(arguments)?;
            proposal.insert("chain_id".to_owned(), json!(chain_id));
            backend.perform(Operation::Send(Unsigned::new(MessageType::ChainProposal, proposal.into()))).await
        }
        Name::Register => {
            backend
                .perform(Operation::RegisterOffering(read(&read::<Registration>(arguments)?.offering)?))
                .await
        }
        Name::Request => request(backend, arguments, None).await,
        Name::Proposals => proposals(backend).await,
        Name::Respond => {
            let answer: ProposalResponse = read(arguments)?;
            let chain = backend.perform(Operation::Chain(answer.chain_id.clone())).await?;
            let terms = chain.get("terms_message_id").and_then(|id| MessageId::deserialize(id).ok());
            backend
                .perform(Operation::Send(answer.message(backend.own(), terms.unwrap_or(MessageId::NIL))?))
                .await
        }
        Name::Status | Name::ChainStatus => {
            backend.perform(Operation::Chain(read::<ChainArgument>(arguments)?.chain_id)).await
        }
    }
}

async fn request(backend: &Backend, arguments: &Value, of: Option<&Offering>) -> Result<Value, ToolError> {
    let id: NeedId = format!("need-{}", MessageId::random())
        .parse()
        .map_err(|problem| Code::InvalidFormat.because(problem))?;
    backend
        .perform(Operation::RegisterNeed(read(&read::<CapabilityRequest>(arguments)?.need(
            &id,
            backend.own(),
            of,
        )?)?))
        .await
}

async fn proposals(backend: &Backend) -> Result<Value, ToolError> {
    let awaits_us = |chain: &&Value| {
        let mut edges = chain.get("edges").and_then(Value::as_array).into_iter().flatten();
        edges.any(|edge| {
            ["provider", "recipient"].iter().any(|role| {
                edge.get(format!("{role}_id")).is_some_and(|party| party == backend.own().as_str())
                    && edge.pointer(&format!("/confirmation/{role}_confirmed_at")).is_none()
            })
        })
    };
    let (mut waiting, mut is_complete) = (Vec::new(), true);
    for status in [ChainStatus::Proposed, ChainStatus::Confirming] {
        let (mut next, mut pages) = (Some(0), 0..MAX_PAGES_OF_PROPOSALS);
        while let Some((after, _)) = next.zip(pages.next()) {
            let page = backend.perform(Operation::Chains(status, after)).await?;
            waiting.extend(items(&page).filter(awaits_us).cloned());
            next = page.get("next").and_then(Value::as_u64);
        }
        is_complete &= next.is_none();
    }
    Ok(json!({"items": waiting, "is_complete": is_complete}))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_offering_has_a_tool_only_if_no_other_could_have_its_name() {
        let name = |id: &str| name_of(&id.parse().unwrap());
        assert_eq!(name("brand-identity-design").unwrap(), "sep_request_brand_identity_design");
        for id in ["brand_identity", "a.b", "capability", &"x".repeat(53)] {
            assert_eq!(name(id), None, "{id}");
        }
    }
}
