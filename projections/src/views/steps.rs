//! A chain's timeline: the events that one viewer may know of.

use sep_events::prose::{Lookup, Reveal};
use std::collections::BTreeMap;

use sep_engine::chain::Chain;
use sep_events::event::{ApprovalFact, Cause, ChainFact, EdgeFact, Event, Fact, PaymentFact, Recorded};
use sep_events::id::{AgentId, ChainId, EdgeId, MessageId, TokenId};
use sep_events::money::Money;
use sep_events::payment::Operation;
use sep_events::time::Timestamp;
use serde_json::Value;

use super::commentary::{Verdict, message_fields};
use crate::visibility::{Topic, Viewer};

#[derive(Debug)]
pub struct Step {
    pub sequence: u64,
    pub time: Timestamp,
    /// The event's type.
    pub kind: String,
    pub edge_id: Option<EdgeId>,
    pub agent_id: Option<AgentId>,
    /// The consent under which the exchange signed the message for an application.
    pub consent: Option<TokenId>,
    pub amount: Option<Money>,
    /// The operation that the provider declined, if that is what happened.
    pub declined: Option<Operation>,
    /// What the sender wrote with it, if the viewer may read that. A dispute's statements are in the chain's document.
    pub words: Vec<Words>,
    /// Whether the viewer may also read the event itself, with its message.
    pub is_readable: bool,
}

/// One text from a message.
#[derive(Debug)]
pub struct Words {
    chain: ChainId,
    /// The edge that a counter-proposal would change.
    pub about: Option<String>,
    pub text: String,
}

impl Reveal for Step {
    fn reveal(&mut self, texts: &mut Lookup) {
        for Words { chain, text, .. } in &mut self.words {
            texts.in_field(chain, text);
        }
    }
}

pub(crate) struct Steps<'a> {
    viewer: Viewer<'a>,
    shown: Vec<Step>,
    /// Each approval's sender, with the steps that stay hidden unless the held message takes effect.
    held: BTreeMap<MessageId, (AgentId, Vec<Step>)>,
    /// The steps of each open dispute that stay hidden unless the dispute is escalated.
    hidden_until_escalated: BTreeMap<EdgeId, Vec<Step>>,
}

fn words_of(event: &Event, chain: &ChainId, fact: &ChainFact) -> Vec<Words> {
    let fields: &[_] = match fact {
        ChainFact::Payment(..) => &[],
        ChainFact::Compensation(_) => &["description"],
        _ => &["notes", "feedback", "reason", "decline_reason"],
    };
    let Ok(Some(message)) = message_fields::<Value>(event) else { return Vec::new() };
    let changes = message
        .pointer("/counter_proposal/edge_modifications")
        .and_then(Value::as_array)
        .into_iter()
        .flatten();
    let text = |object: &Value, name: &str| Some(object.get(name)?.as_str()?.to_owned());
    let changes =
        changes.filter_map(|change| Some((Some(text(change, "edge_id")?), text(change, "modification")?)));
    let plain = fields.iter().filter_map(|field| Some((None, text(&message, field)?)));
    plain.chain(changes).map(|(about, text)| Words { chain: chain.clone(), about, text }).collect()
}

impl<'a> Steps<'a> {
    pub(crate) fn new(viewer: Viewer<'a>) -> Self {
        Self { viewer, shown: Vec::new(), held: BTreeMap::new(), hidden_until_escalated: BTreeMap::new() }
    }

    /// Adds the chain's next event, if the viewer may know of it. `chain` is the state after the event.
    pub(crate) fn note(&mut self, recorded: &Recorded, chain: &Chain) {
        let event = &recorded.event;
        let Fact::Chain(_, fact) = &event.fact else { return };
        let is_readable = self.may_read(event, fact, chain);
        let step = Step {
            sequence: recorded.head.sequence,
            time: event.time,
            kind: recorded.kind.clone(),
            edge_id: fact.edge_id().cloned(),
            agent_id: event.cause.authority().map(|authority| authority.agent_id.clone()),
            consent: (event.cause.authority())
                .filter(|authority| authority.signed_by.is_some() && authority.borrower().is_some())
                .map(|authority| authority.token_id),
            amount: event.fact.payment().and_then(PaymentFact::amount),
            declined: match event.fact.payment() {
                Some(PaymentFact::Declined(report)) => Some(report.operation),
                _ => None,
            },
            words: if is_readable { words_of(event, &chain.id, fact) } else { Vec::new() },
            is_readable,
        };
        if let ChainFact::Approval(fact) = fact {
            return self.note_approval(fact, step, chain);
        }
        let is_own = step.agent_id.as_ref().is_some_and(|agent| self.viewer.is_of(agent));
        let topic = Topic::of(fact, chain).unwrap_or(Topic::Chain);
        let mut steps = vec![step];
        if let Cause::Approval { approval_id, .. } = &event.cause {
            steps.extend(self.held.remove(approval_id).into_iter().flat_map(|(_, steps)| steps));
            // The effect of an approval cannot be verified without the held message, so the viewer may read
            // all of these events or none.
            let is_readable = steps.iter().all(|step| step.is_readable);
            for step in &mut steps {
                step.is_readable = is_readable;
            }
        }
        if let Topic::Dispute { edge, .. } = topic {
            steps.extend(self.hidden_until_escalated.remove(edge.id()).into_iter().flatten());
        }
        match topic {
            _ if self.viewer.may_see(chain, topic) => self.shown.extend(steps),
            _ if is_own => self.shown.extend(steps.into_iter().take(1)),
            Topic::Dispute { edge, .. }
                if !matches!(fact, ChainFact::Edge(_, EdgeFact::DisputeClosed { .. })) =>
            {
                self.hidden_until_escalated.insert(edge.id().clone(), steps);
            }
            _ => {}
        }
    }

    fn note_approval(&mut self, fact: &ApprovalFact, step: Step, chain: &Chain) {
        if let ApprovalFact::Requested(approval) = fact {
            self.held.insert(approval.approval_id, (approval.agent_id.clone(), Vec::new()));
        }
        let Some((sender, hidden)) = self.held.get_mut(&fact.id()) else { return };
        let is_shown = self.viewer.may_see(chain, Topic::Held(sender.participant()));
        if is_shown { &mut self.shown } else { hidden }.push(step);
    }

    /// Returns whether the viewer may read the event itself. An event carries its whole message, so one with
    /// feedback is only for those who may see the feedback. The same goes for a signal held for approval.
    fn may_read(&self, event: &Event, fact: &ChainFact, chain: &Chain) -> bool {
        let is_signal =
            matches!(fact, ChainFact::Edge(_, EdgeFact::Satisfied { .. }) | ChainFact::Approval(_));
        let Some(Ok(Some(Verdict { edge_id, feedback, .. }))) = is_signal.then(|| message_fields(event))
        else {
            return true;
        };
        let edge = chain.edge(&edge_id).filter(|_| feedback.is_some());
        edge.is_none_or(|edge| self.viewer.may_see(chain, Topic::Feedback(edge)))
    }

    pub(crate) fn finish(mut self) -> Vec<Step> {
        self.shown.sort_by_key(|step| step.sequence);
        self.shown
    }
}
