//! Presents needs, chains and edges as A2A tasks.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use a2a::{Artifact, Message, Part, Role, Task, TaskState, TaskStatus};
use sep_engine::State;
use sep_engine::chain::{Chain, ChainStatus, Edge, Stage};
use sep_engine::writer::Failure;
use sep_events::action::{Action, Verb};
use sep_events::authority::Authority;
use sep_events::crypto::Digest;
use sep_events::id::{ChainId, EdgeId, MessageId, NeedId, ParticipantId};
use sep_events::listing::NeedStatus;
use sep_events::prose::{Lookup, Reveal};
use sep_events::refusal::{Code, Refusal};
use sep_events::terms::{Condition, Terms};
use sep_events::time::Timestamp;
use sep_gateway::Gateway;
use sep_projections::catalogue::NeedView;
use serde_json::{Value, json};

/// `need/NEED`, `chain/CHAIN` or `chain/CHAIN/EDGE`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum TaskId {
    Need(NeedId),
    Chain(ChainId, Option<EdgeId>),
}

/// The need, chain or edge behind a task. A need's task follows the edge that would meet the need.
pub(super) struct Subject {
    pub id: TaskId,
    pub need: Option<NeedView>,
    pub chain: Option<Chain>,
    /// The chain's terms and conditions, with their stored texts in place.
    readable: Option<Readable>,
    pub edge_id: Option<EdgeId>,
    /// What the viewer can do in the chain, or on the edge.
    actions: Vec<Action>,
}

fn unknown() -> Refusal {
    Code::NotFound.because("you have no such task")
}

impl TaskId {
    pub(super) fn context_id(&self) -> String {
        match self {
            Self::Chain(id, _) => id.to_string(),
            Self::Need(_) => self.to_string(),
        }
    }
}

impl FromStr for TaskId {
    type Err = Refusal;

    fn from_str(text: &str) -> Result<Self, Refusal> {
        let id = match text.splitn(3, '/').collect::<Vec<_>>()[..] {
            ["need", id] => id.parse().map(Self::Need).ok(),
            ["chain", id] => id.parse().map(|id| Self::Chain(id, None)).ok(),
            ["chain", id, edge] => {
                id.parse().ok().zip(edge.parse().ok()).map(|(id, edge)| Self::Chain(id, Some(edge)))
            }
            _ => None,
        };
        id.ok_or_else(unknown)
    }
}

impl fmt::Display for TaskId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Need(id) => write!(f, "need/{id}"),
            Self::Chain(id, None) => write!(f, "chain/{id}"),
            Self::Chain(id, Some(edge)) => write!(f, "chain/{id}/{edge}"),
        }
    }
}

struct Readable {
    chain_id: ChainId,
    terms: Arc<Terms>,
    conditions: Arc<Vec<Condition>>,
}

impl Reveal for Readable {
    fn reveal(&mut self, texts: &mut Lookup) {
        self.terms.reveal(texts);
        texts.in_conditions(&self.chain_id, &mut self.conditions);
    }
}

impl Subject {
    pub(super) async fn find(gateway: &Gateway, viewer: &Authority, id: &TaskId) -> Result<Self, Failure> {
        let (need, chain_id, edge_id) = match id {
            TaskId::Chain(chain, edge) => (None, Some(chain.clone()), edge.clone()),
            TaskId::Need(id) => {
                let view = gateway
                    .catalogue
                    .read()
                    .await?
                    .need(viewer, id)
                    .ok()
                    .filter(|view| viewer.member() == Some(&view.need.participant))
                    .ok_or_else(unknown)?;
                (Some(view.clone()), view.chain_id, view.edge_id)
            }
        };
        let Some(chain_id) = chain_id else {
            return Ok(Self {
                id: id.clone(),
                need,
                chain: None,
                readable: None,
                edge_id,
                actions: Vec::new(),
            });
        };
        let chain = gateway.chains.find(viewer, &chain_id).await?;
        let is_found = |chain: &Chain| edge_id.as_ref().is_none_or(|id| chain.edge(id).is_some());
        let (chain, state) = (chain.filter(is_found).ok_or_else(unknown)?, gateway.exchange.state());
        let mut actions = sep_engine::rules::actions(&state, &chain, viewer, state.now(Timestamp::now()));
        actions.retain(|action| edge_id.is_none() || action.edge_id.is_none() || action.edge_id == edge_id);
        let readable =
            Readable { chain_id, terms: Arc::clone(&chain.terms), conditions: Arc::clone(&chain.conditions) };
        let readable = Some(gateway.texts.reveal(readable).await?);
        Ok(Self { id: id.clone(), need, readable, chain: Some(chain), edge_id, actions })
    }

    fn edge(&self) -> Option<&Edge> {
        self.chain.as_ref()?.edge(self.edge_id.as_ref()?)
    }

    /// Returns the task's state as the participant `own` sees it, and a sentence on it.
    pub(super) fn state(&self, own: &ParticipantId) -> (TaskState, &'static str) {
        match (&self.chain, self.need.as_ref().map(|view| view.status)) {
            (
                Some(chain),
                None | Some(NeedStatus::Active | NeedStatus::PartiallyFulfilled | NeedStatus::Fulfilled),
            ) => state_of(chain, self.edge(), own, &self.actions),
            (None, Some(NeedStatus::Fulfilled)) => (TaskState::Completed, "The need has been met."),
            (_, Some(NeedStatus::Withdrawn | NeedStatus::Expired)) => {
                (TaskState::Canceled, "The need is closed.")
            }
            (None, _) => (TaskState::Submitted, "The need waits for a broker to propose a chain."),
        }
    }

    /// Builds the task as the participant `own` sees it. An unchanged subject always gives an identical task.
    pub(super) fn task(&self, own: &ParticipantId) -> Task {
        let (edge, (state, words)) = (self.edge(), self.state(own));
        let data = match self.chain.as_ref().zip(self.readable.as_ref()) {
            Some((chain, readable)) => describe(chain, readable, &self.actions),
            None => json!({"need": self.need.as_ref().map(|view| &view.need)}),
        };
        let (id, context_id) = (self.id.to_string(), self.id.context_id());
        let message = Message {
            message_id: MessageId::derived_from(format!("{id} {words} {data}").as_bytes()).to_string(),
            task_id: Some(id.clone()),
            context_id: Some(context_id.clone()),
            ..Message::new(Role::Agent, vec![Part::text(words), Part::data(data.clone())])
        };
        let outcome = Artifact {
            artifact_id: "outcome".to_owned(),
            name: None,
            description: None,
            parts: vec![Part::data(data)],
            metadata: None,
            extensions: None,
        };
        let timestamp = self.chain.as_ref().and_then(|chain| chain.changed_at.to_string().parse().ok());
        Task {
            artifacts: (state == TaskState::Completed).then(|| vec![outcome]),
            status: TaskStatus { state, message: Some(message), timestamp },
            metadata: Some([("sep".to_owned(), self.context(edge))].into()),
            history: None,
            id,
            context_id,
        }
    }

    /// Builds the task's `sep` metadata, as in section 4.2.2 of the protocol's security specification.
    fn context(&self, edge: Option<&Edge>) -> Value {
        let fields = [
            ("need_id", json!(self.need.as_ref().map(|view| &view.need.id))),
            ("chain_id", json!(self.chain.as_ref().map(|chain| &chain.id))),
            ("edge_id", json!(self.edge_id)),
            ("exchange_type", json!(edge.map(|edge| edge.terms.edge_type))),
        ];
        fields.into_iter().filter(|(_, value)| !value.is_null()).collect()
    }
}

fn describe(chain: &Chain, readable: &Readable, actions: &[Action]) -> Value {
    let edges: Value =
        chain.edges.iter().map(|edge| (edge.id().as_str(), edge.status(chain).as_str())).collect();
    json!({
        "chain_id": chain.id, "status": chain.status, "edges": edges,
        "terms": readable.terms, "conditions": readable.conditions, "terms_hash": chain.terms_hash(),
        "actions": actions,
    })
}

/// Returns the state of the task of a chain that has ended.
pub(super) fn ending(status: ChainStatus) -> Option<(TaskState, &'static str)> {
    Some(match status {
        ChainStatus::Completed => (TaskState::Completed, "The chain is complete."),
        ChainStatus::Declined => (TaskState::Rejected, "The proposal was declined, or has lapsed."),
        ChainStatus::Abandoned | ChainStatus::Cancelled => (TaskState::Canceled, "The chain was called off."),
        ChainStatus::Failed => (TaskState::Failed, "The chain has failed, and its compensation is over."),
        ChainStatus::Proposed | ChainStatus::Confirming | ChainStatus::Committed | ChainStatus::Executing => {
            return None;
        }
    })
}

fn state_of(
    chain: &Chain,
    edge: Option<&Edge>,
    own: &ParticipantId,
    actions: &[Action],
) -> (TaskState, &'static str) {
    if edge.is_some_and(Edge::is_satisfied) {
        return (TaskState::Completed, "The edge is satisfied.");
    } else if let Some(ending) = ending(chain.status) {
        return ending;
    }
    let mut edges = chain.edges.iter().filter(|other| edge.is_none_or(|edge| edge.id() == other.id()));
    let awaits_approver = chain.approvals.iter().any(|(held, _)| held.agent_id.participant() == own);
    let awaits = |verb| actions.iter().any(|open| open.is_awaited && open.action == verb);
    match chain.status {
        _ if awaits_approver => {
            (TaskState::AuthRequired, "A person at your business must approve your last message.")
        }
        ChainStatus::Proposed | ChainStatus::Confirming
            if chain.has_party(own) && !chain.confirmations.contains_key(own) =>
        {
            (
                TaskState::InputRequired,
                "A chain is proposed. Send the action confirm with its terms_hash, or decline.",
            )
        }
        ChainStatus::Proposed | ChainStatus::Confirming => {
            (TaskState::Submitted, "The chain waits for others to confirm.")
        }
        _ if awaits(Verb::AcceptPlan) => (
            TaskState::InputRequired,
            "The chain has halted. Send one of the actions on its plan, with the plan_id.",
        ),
        _ if awaits(Verb::AnswerDispute) => {
            (TaskState::InputRequired, "An edge of yours is disputed. Send one of the actions on it.")
        }
        _ if !chain.is_on_course() => (TaskState::Working, "The chain has halted, and is being compensated."),
        _ if edges.any(|edge| {
            edge.stage == Stage::Delivered
                && edge.awaited_check().is_none()
                && edge.terms.recipient_id == *own
        }) =>
        {
            (
                TaskState::InputRequired,
                "Something was delivered to you. Send the action satisfied, or not_satisfied.",
            )
        }
        _ => (TaskState::Working, "The chain is committed."),
    }
}

/// Returns a hash that changes whenever the task's status does. It is never 0, which a new webhook uses for
/// "nothing seen yet".
pub(crate) fn fingerprint(task: &Task) -> u64 {
    let digest = Digest::of(task.status.message.as_ref().map_or("", |message| &message.message_id));
    u64::from(u32::from_be_bytes(digest.as_bytes().first_chunk().copied().unwrap_or_default())) + 1
}

/// Waits until the task's fingerprint differs from `seen`, and returns the task.
pub(crate) async fn changed(
    gateway: &Gateway,
    viewer: &Authority,
    id: &TaskId,
    seen: Option<u64>,
) -> Result<Task, Failure> {
    let mut states = gateway.exchange.watch();
    // Building a task is costly and most events do not affect it, so it is rebuilt only when this changes.
    let stamp = |state: &State| {
        let (need, chain) = match id {
            TaskId::Chain(chain, _) => (None, Some(chain)),
            TaskId::Need(id) => (
                state.catalogue().needs.get(id),
                state.catalogue().fulfilment(id).map(|fulfilment| &fulfilment.chain_id),
            ),
        };
        (need.map(|need| need.status), chain.and_then(|id| state.last_sequence_in(id)))
    };
    loop {
        let built_at = gateway.exchange.inspect(stamp);
        let task = Subject::find(gateway, viewer, id).await?.task(viewer.participant());
        if seen != Some(fingerprint(&task)) {
            return Ok(task);
        }
        while gateway.exchange.inspect(stamp) == built_at {
            let _ = tokio::join!(states.changed(), tokio::time::sleep(sep_gateway::POLL_INTERVAL));
        }
    }
}

#[cfg(test)]
mod tests {
    use sep_engine::testing::{Given, Patch as _, bare, confirm};

    use super::*;

    #[test]
    fn a_task_follows_its_chain_or_its_edge_as_its_own_party_sees_it() {
        use TaskState::{
            AuthRequired, Canceled, Completed, Failed, InputRequired, Rejected, Submitted, Working,
        };
        let (proposed, executing) = (Given::a_proposed_ring, Given::an_executing_ring);
        for (given, of_chain, of_edge) in vec![
            (proposed(), InputRequired, InputRequired),
            (proposed().when_unapproved("b", confirm("b")).accepted(), AuthRequired, AuthRequired),
            (proposed().and("b", confirm("b")), Submitted, Submitted),
            (proposed().and("a", confirm("a").with("/decision", "decline")), Rejected, Rejected),
            (proposed().and("broker", bare("ProposalWithdrawal")), Canceled, Canceled),
            (executing().and_delivered("bc"), Working, Working),
            (executing().and_delivered("ab"), InputRequired, InputRequired),
            (executing().and_satisfied("ab"), Working, Completed),
            (executing().and("c", bare("ParticipantWithdrawal")), Failed, Failed),
        ] {
            let state = |edge| state_of(given.chain(), edge, &"b".parse().unwrap(), &[]).0;
            assert_eq!([state(None), state(Some(given.edge("ab")))], [of_chain, of_edge]);
        }
    }
}
