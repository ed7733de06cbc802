//! Translates an A2A message or cancellation into an action on the exchange.

use std::sync::Arc;

use a2a::{Message, Part, PartContent, Role};
use sep_engine::Listing;
use sep_engine::chain::Edge;
use sep_engine::search::Search;
use sep_engine::writer::Failure;
use sep_events::crypto::Digest;
use sep_events::id::{ChainId, EdgeId, MessageId, NeedId};
use sep_events::message::{MessageType, Satisfaction};
use sep_events::refusal::{Code, Refusal};
use sep_events::text::Text;
use sep_events::time::Timestamp;
use sep_gateway::{Mode, Unsigned};
use sep_projections::Paging;
use serde::Deserialize;
use serde_json::{Map, Value, json};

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
    action: Action,
    edge_id: Option<EdgeId>,
    notes: Option<Text<500>>,
    delivery_evidence: Option<Value>,
    deliverable_hash: Option<Value>,
}

sep_events::named_enum! {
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
pub(super) async fn take(bridged: &BridgeRequest, message: &Message) -> Result<Effect, Failure> {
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
        Some(id) => Some(id.parse()?),
        None => chain_id.map(|chain| TaskId::Chain(chain, edge_id)),
    };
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
            send(bridged, Unsigned { id, ..step(bridged, &subject, data)? }).await?
        }
        Some(_) if data.contains_key("message_type") => {
            return Err(Code::InvalidFormat
                .because("signature: the bridge signs a ChainProposal and actions alone")
                .into());
        }
        Some(_) => Value::Null,
        None if data.contains_key("capability") => {
            data.entry("brief").or_insert(text.into());
            return request(bridged, id, data).await;
        }
        None => return discover(bridged, &data, &text),
    };
    Ok(match task.filter(|_| bridged.mode() == Ok(Mode::Live)) {
        Some(task) => Effect::Task(task),
        None => reply("A dry run: nothing has changed.", outcome),
    })
}

/// Derives the exchange's id for an A2A message, so that only a retry gets the same id. The derivation uses
/// the exchange's key, so nobody can predict an id and take it first.
fn id_of(bridged: &BridgeRequest, message: &Message, data: &Map<String, Value>) -> MessageId {
    let asked =
        json!([bridged.caller().agent_id, message.message_id, message.task_id, message.metadata, data]);
    MessageId::derived_from(
        &bridged
            .gateway
            .exchange
            .key()
            .derive_secret(&format!("sep/a2a-messages/1/{}", Digest::of(asked.to_string()))),
    )
}

/// Sends the message, and treats a duplicate id as success. A retry has a later timestamp, so the exchange
/// refuses it as different content under the same id.
async fn send(bridged: &BridgeRequest, message: Unsigned) -> Result<Value, Failure> {
    match bridged.send(&message).await {
        Err(Failure::Refused(refusal))
            if refusal.code == Code::Duplicate && refusal.reason.starts_with("message_id") =>
        {
            Ok(Value::Null)
        }
        outcome => outcome,
    }
}

fn step(
    bridged: &BridgeRequest,
    subject: &Subject,
    mut data: Map<String, Value>,
) -> Result<Unsigned, Refusal> {
    let chain = subject
        .chain
        .as_ref()
        .ok_or_else(|| Code::InvalidStateTransition.because("no chain has been proposed for this task"))?;
    let Step { action, edge_id, notes, delivery_evidence, deliverable_hash } = read(&data.clone().into())?;
    let (edge_id, now) = (edge_id.or(subject.edge_id.clone()), Timestamp::now());
    let signal = |signal: Satisfaction| {
        Unsigned::new(
            MessageType::SatisfactionSignal,
            json!({"chain_id": chain.id, "edge_id": edge_id, "signal": signal, "feedback": notes}),
        )
    };
    Ok(match action {
        Action::Confirm | Action::Decline => {
            data.retain(|name, _| !matches!(&**name, "action" | "edge_id"));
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
async fn request(
    bridged: &BridgeRequest,
    id: MessageId,
    data: Map<String, Value>,
) -> Result<Effect, Failure> {
    let (mut request, caller): (CapabilityRequest, _) = (read(&data.into())?, bridged.caller());
    let skill = request.capability.as_ref().and_then(|name| name.as_str().split_once('/'));
    let offering = match skill
        .and_then(|(offering, name)| Some((offering.parse().ok()?, Text::shortened(name))))
    {
        Some((offering, name)) => {
            request.capability = Some(name);
            let public = bridged.gateway.catalogue.browse(None, |browser| browser.offering(&offering));
            Some(public.map_or_else(|| bridged.gateway.catalogue.offering(caller, &offering), Ok)?.offering)
        }
        None => None,
    };
    let id: NeedId = format!("need-{id}").parse().map_err(|problem| Code::InvalidFormat.because(problem))?;
    let need = request.need(&id, caller.participant(), offering.as_ref().map(|offering| &***offering))?;
    if bridged.gateway.catalogue.need(caller, &id).is_err() {
        bridged.gateway.catalogue.change(caller, Listing::Need(read(&need)?), bridged.mode()?).await?;
    }
    Ok(if bridged.mode()? == Mode::Live {
        Effect::Task(TaskId::Need(id))
    } else {
        reply("A dry run: nothing has changed.", need)
    })
}

fn discover(bridged: &BridgeRequest, data: &Map<String, Value>, text: &str) -> Result<Effect, Failure> {
    let search = data
        .get("search")
        .map_or_else(|| Ok(Search { text: Some(Text::shortened(text)), ..Search::default() }), read)?;
    let paging: Paging = read(&data.clone().into())?;
    bridged.count_discovery()?;
    let found = bridged.gateway.catalogue.offerings(bridged.caller(), &search, paging)?;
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
            .change(bridged.caller(), Listing::Need(Arc::new(read(&need.into())?)), bridged.mode()?)
            .await?;
    }
    Ok(())
}

fn is_untouched(edge: &Edge) -> bool {
    edge.started_at.is_none() && !edge.has_moved_value()
}
