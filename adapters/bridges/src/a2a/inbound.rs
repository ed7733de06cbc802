//! Translates an A2A message or cancellation into an action on the exchange.

use sep_gateway::Keeping;
use std::sync::Arc;

use a2a::{A2AError, Message, Part, PartContent, Role};
use sep_engine::Listing;
use sep_engine::chain::{Chain, Edge};
use sep_engine::search::Search;
use sep_engine::writer::Failure;
use sep_events::action::{Arguments, Verb};
use sep_events::id::{ChainId, EdgeId, MessageId, NeedId};
use sep_events::message::{MessageType, Satisfaction};
use sep_events::refusal::{Code, Refusal};
use sep_events::text::Text;
use sep_events::time::Timestamp;
use sep_gateway::{Mode, Unsigned};
use sep_projections::Paging;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::admission::{check_context, check_media_types};
use super::error::RpcError;
use super::task::{Subject, TaskId};
use crate::capability_request::CapabilityRequest;
use crate::proposal_response::ProposalResponse;
use crate::request::{BridgeRequest, read};

pub(super) enum Effect {
    /// The direct answer to a search or a dry run, neither of which creates a task.
    Reply(Message),
    Task(TaskId),
}

/// The `sep` object in a message's metadata, or the same fields in its data.
#[derive(Deserialize)]
struct Context {
    chain_id: Option<ChainId>,
    edge_id: Option<EdgeId>,
}

#[derive(Deserialize)]
struct Step {
    edge_id: Option<EdgeId>,
    notes: Option<Text<500>>,
    delivery_evidence: Option<Value>,
    deliverable_hash: Option<Value>,
}

sep_events::named_enum! {
    /// The bridge's own short forms, which it takes besides the verbs.
    enum Action {
        Confirm = "confirm",
        Decline = "decline",
        Start = "start",
        Complete = "complete",
        Satisfied = "satisfied",
        PartiallySatisfied = "partially_satisfied",
        NotSatisfied = "not_satisfied",
    }
}

fn reply(words: &str, data: Value) -> Effect {
    Effect::Reply(Message::new(Role::Agent, vec![Part::text(words), Part::data(data)]))
}

/// Acts on an A2A message. Only a data part can commit the caller to anything: text is read as a brief or a
/// search, never as a decision.
pub(super) async fn take(bridged: &BridgeRequest, message: &Message) -> Result<Effect, RpcError> {
    check_media_types(message).map_err(RpcError::OfProtocol)?;
    let mut effect = act(bridged, message).await?;
    if let Effect::Reply(reply) = &mut effect {
        reply.context_id.clone_from(&message.context_id);
    }
    Ok(effect)
}

/// Refuses a message to a task that has ended, unless it is a retry of one that took effect.
async fn require_unfinished(bridged: &BridgeRequest, task: &TaskId, id: MessageId) -> Result<(), RpcError> {
    bridged.gateway.exchange.catch_up().await?;
    let subject = match Subject::find(&bridged.gateway, bridged.caller(), task).await {
        // A proposal names the task that it is to make.
        Err(Failure::Refused(_)) => return Ok(()),
        found => found?,
    };
    if subject.state(bridged.caller().participant()).0.is_terminal()
        && !bridged.gateway.exchange.is_logged(id).await?
    {
        return Err(RpcError::OfProtocol(A2AError::unsupported_operation(
            "the task has ended, and takes no more messages",
        )));
    }
    Ok(())
}

async fn act(bridged: &BridgeRequest, message: &Message) -> Result<Effect, RpcError> {
    let data = message
        .parts
        .iter()
        .find_map(|part| if let PartContent::Data(data) = &part.content { data.as_object() } else { None });
    let mut data = data.cloned().unwrap_or_default();
    let text = message.parts.iter().filter_map(Part::as_text).collect::<Vec<_>>().join("\n");
    let id = id_of(bridged, message, &data);

    let stated = message.metadata.as_ref().and_then(|metadata| metadata.get("sep")).cloned();
    let Context { chain_id, edge_id } = read(&stated.unwrap_or_else(|| data.clone().into()))?;
    let task = match message.task_id.as_deref().filter(|id| !id.is_empty()) {
        Some(named) => {
            let (task, signed_as) =
                (named.parse()?, data.get("message_id").and_then(|id| MessageId::deserialize(id).ok()));
            require_unfinished(bridged, &task, signed_as.unwrap_or(id)).await?;
            Some(task)
        }
        None => chain_id.map(|chain| TaskId::Chain(chain, edge_id)),
    };
    task.iter().try_for_each(|task| check_context(message, task)).map_err(RpcError::OfProtocol)?;
    let outcome = match &task {
        Some(_) if data.contains_key("signature") => {
            bridged.send_signed(Value::from(data).to_string()).await?
        }
        Some(_)
            if data.get("message_type").is_some_and(|kind| kind == MessageType::ChainProposal.as_str()) =>
        {
            send(bridged, Unsigned { id, kind: MessageType::ChainProposal, fields: data.into() }).await?
        }
        Some(task) if data.contains_key("action") => {
            let subject = Subject::find(&bridged.gateway, bridged.caller(), task).await?;
            send(bridged, Unsigned { id, ..message_of_action(bridged, &subject, data).await? }).await?
        }
        Some(_) if data.contains_key("message_type") => {
            return Err(Code::InvalidFormat
                .because("signature: the bridge signs a ChainProposal and actions alone")
                .into());
        }
        Some(_) => Value::Null,
        None if data.contains_key("capability") => {
            data.entry("brief").or_insert(text.into());
            let id: NeedId =
                format!("need-{id}").parse().map_err(|problem| Code::InvalidFormat.because(problem))?;
            check_context(message, &TaskId::Need(id.clone())).map_err(RpcError::OfProtocol)?;
            return Ok(request(bridged, id, data).await?);
        }
        None => return Ok(discover(bridged, &data, &text).await?),
    };
    Ok(match task.filter(|_| bridged.mode() == Ok(Mode::Live)) {
        Some(task) => Effect::Task(task),
        None => reply("A dry run: nothing has changed.", outcome),
    })
}

fn id_of(bridged: &BridgeRequest, message: &Message, data: &Map<String, Value>) -> MessageId {
    let asked =
        json!([bridged.caller().agent_id, message.message_id, message.task_id, message.metadata, data]);
    bridged.gateway.messages.id_of(bridged.bridge, &asked)
}

async fn send(bridged: &BridgeRequest, message: Unsigned) -> Result<Value, Failure> {
    let accepted =
        bridged.gateway.messages.send_once(&bridged.call, bridged.caller(), bridged.bridge, &message).await?;
    Ok(json!(accepted.map(|accepted| accepted.acknowledgment)))
}

async fn message_of_action(
    bridged: &BridgeRequest,
    subject: &Subject,
    mut data: Map<String, Value>,
) -> Result<Unsigned, Failure> {
    let chain = subject
        .chain
        .as_ref()
        .ok_or_else(|| Code::InvalidStateTransition.because("no chain has been proposed for this task"))?;
    let name = data.remove("action").unwrap_or_default();
    if let Ok(action) = Action::deserialize(&name)
        && !data.contains_key("condition")
    {
        return Ok(step(bridged, chain, subject.edge_id.clone(), action, data)?);
    }
    let verb = Verb::deserialize(&name)
        .map_err(|problem| Code::InvalidFormat.because(format_args!("action: {problem}")))?;
    data.remove("chain_id");
    let mut arguments: Arguments = read(&data.into())?;
    arguments.edge_id = arguments.edge_id.or(subject.edge_id.clone());
    bridged.gateway.actions.message(bridged.caller(), &chain.id, verb, arguments).await
}

fn step(
    bridged: &BridgeRequest,
    chain: &Chain,
    tasks_edge: Option<EdgeId>,
    action: Action,
    mut data: Map<String, Value>,
) -> Result<Unsigned, Refusal> {
    let Step { edge_id, notes, delivery_evidence, deliverable_hash } = read(&data.clone().into())?;
    let (edge_id, now) = (edge_id.or(tasks_edge), Timestamp::now());
    let signal = |signal: Satisfaction| {
        Unsigned::new(
            MessageType::SatisfactionSignal,
            json!({"chain_id": chain.id, "edge_id": edge_id, "signal": signal, "feedback": notes}),
        )
    };
    Ok(match action {
        Action::Confirm | Action::Decline => {
            data.remove("edge_id");
            data.extend([("chain_id".to_owned(), json!(chain.id)), ("decision".to_owned(), json!(action))]);
            read::<ProposalResponse>(&data.into())?
                .message(bridged.caller().participant(), chain.terms_message_id)?
        }
        Action::Start => Unsigned::new(
            MessageType::ExecutionStart,
            json!({"chain_id": chain.id, "edge_id": edge_id, "started_at": now, "notes": notes}),
        ),
        Action::Complete => Unsigned::new(
            MessageType::ExecutionCompletion,
            json!({"chain_id": chain.id, "edge_id": edge_id, "completed_at": now, "notes": notes, "delivery_evidence": delivery_evidence, "sep:deliverable_hash": deliverable_hash}),
        ),
        Action::Satisfied => signal(Satisfaction::Satisfied),
        Action::PartiallySatisfied => signal(Satisfaction::PartiallySatisfied),
        Action::NotSatisfied => signal(Satisfaction::NotSatisfied),
    })
}

/// Registers a need for the requested capability. The `capability` field holds a few words, or the id of a
/// skill on a card: `OFFERING/CAPABILITY`.
async fn request(bridged: &BridgeRequest, id: NeedId, data: Map<String, Value>) -> Result<Effect, Failure> {
    let (mut request, caller): (CapabilityRequest, _) = (read(&data.into())?, bridged.caller());
    let skill = request.capability.as_ref().and_then(|name| name.as_str().split_once('/'));
    let offering =
        match skill.and_then(|(offering, name)| Some((offering.parse().ok()?, Text::shortened(name)))) {
            Some((offering, name)) => {
                request.capability = Some(name);
                let listed = bridged.gateway.catalogue.read().await?;
                let public = listed.browse(None, |browser| browser.offering(&offering));
                Some(public.map_or_else(|| listed.offering(caller, &offering), Ok)?.offering)
            }
            None => None,
        };
    let need = request.need(&id, caller.participant(), offering.as_ref().map(|offering| &***offering))?;
    if bridged.gateway.catalogue.read().await?.need(caller, &id).is_err() {
        bridged
            .gateway
            .catalogue
            .register(caller, Listing::Need(read(&need)?), Keeping::Erasable, bridged.mode()?)
            .await?;
    }
    Ok(if bridged.mode()? == Mode::Live {
        Effect::Task(TaskId::Need(id))
    } else {
        reply("A dry run: nothing has changed.", need)
    })
}

async fn discover(bridged: &BridgeRequest, data: &Map<String, Value>, text: &str) -> Result<Effect, Failure> {
    let search = data
        .get("search")
        .map_or_else(|| Ok(Search { text: Some(Text::shortened(text)), ..Search::default() }), read)?;
    let paging: Paging = read(&data.clone().into())?;
    bridged.count_discovery()?;
    let found = bridged.gateway.catalogue.read().await?.offerings(bridged.caller(), &search, paging)?;
    Ok(reply("These offerings match. Their text is their providers' own.", json!(found)))
}

/// Cancels a task by the mildest step that releases the caller. For a committed chain in which no work has
/// begun, that is a cancellation request, which every party must agree to.
pub(super) async fn cancel(
    bridged: &BridgeRequest,
    subject: &Subject,
    own_words: Option<&Value>,
) -> Result<(), Failure> {
    let own = bridged.caller().participant();
    if let Some(chain) = &subject.chain {
        let reason = own_words.and_then(Value::as_str);
        let (kind, fields) = match chain.status.is_negotiating() {
            true if chain.broker_id == *own => {
                (MessageType::ProposalWithdrawal, json!({"chain_id": chain.id, "reason": reason}))
            }
            true => (
                MessageType::ParticipantConfirmation,
                json!({"chain_id": chain.id, "participant_id": own, "decision": "decline", "decline_reason": reason}),
            ),
            false if chain.edges.iter().all(is_untouched) => {
                (MessageType::CancellationRequest, json!({"chain_id": chain.id, "reason": reason}))
            }
            false => (MessageType::ParticipantWithdrawal, json!({"chain_id": chain.id, "reason": reason})),
        };
        bridged.send(&Unsigned::new(kind, fields)).await?;
    }
    if let Some(view) = &subject.need {
        let mut need = view.need.document().clone();
        need.insert("status".to_owned(), "withdrawn".into());
        bridged
            .gateway
            .catalogue
            .register(
                bridged.caller(),
                Listing::Need(Arc::new(read(&need.into())?)),
                Keeping::Erasable,
                bridged.mode()?,
            )
            .await?;
    }
    Ok(())
}

fn is_untouched(edge: &Edge) -> bool {
    edge.started_at.is_none() && !edge.has_moved_value()
}
