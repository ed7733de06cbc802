//! The rows that a batch of events adds or changes.

use std::collections::BTreeMap;
use std::sync::Arc;

use sep_engine::chain::{Chain, ChainStatus};
use sep_engine::rules::{Involvement as _, marks, needs_operator};
use sep_engine::{Mark, Measure};
use sep_events::authority::TrustTier;
use sep_events::enrolment::{Participant, ParticipantChange};
use sep_events::event::{Approval, ApprovalFact, ChainFact, Recorded};
use sep_events::id::{ChainId, MessageId, ParticipantId, PaymentId};
use sep_events::money::Amount;
use sep_events::time::Timestamp;

use crate::audience;
use crate::views::{self, ApprovalStatus, PaymentView};

#[derive(Debug, Default)]
pub(crate) struct Rows {
    pub(super) participants: BTreeMap<ParticipantId, (u64, Participant)>,
    pub(super) chains: BTreeMap<ChainId, ChainRow>,
    pub(super) first_members: Vec<(ParticipantId, u64)>,
    /// Who joined (`true`) or left (`false`) a chain after its proposal, in order.
    pub(super) member_changes: Vec<(ParticipantId, ChainId, bool)>,
    /// Each payment as its last event in the batch left it, with the sequence of its first.
    pub(super) payments: BTreeMap<PaymentId, (u64, PaymentView)>,
    /// Each ledger line, with its event's sequence, its payer and its payee.
    pub(super) ledger: Vec<(u64, [ParticipantId; 2], Vec<u8>)>,
    pub(super) deliveries: Vec<(u64, [ParticipantId; 2], Vec<u8>)>,
    pub(super) approvals: Vec<(u64, Arc<Approval>)>,
    pub(super) approval_endings: Vec<(MessageId, ApprovalStatus)>,
    pub(super) inbox: Vec<(ParticipantId, u64)>,
    pub(super) track_records: BTreeMap<(ParticipantId, Measure), i64>,
}

/// A chain's row after its last event in the batch.
#[derive(Debug)]
pub(super) struct ChainRow {
    /// The sequence of the chain's first event in the batch. It is stored only if the row is new.
    pub(super) sequence: u64,
    pub(super) status: ChainStatus,
    pub(super) referred: bool,
    pub(super) needs_operator: bool,
    pub(super) changed_at: Timestamp,
    pub(super) closed: Option<String>,
}

/// The parts of a chain's state before an event that are needed to build the event's rows.
#[derive(Default)]
pub(crate) struct Before {
    members: Vec<ParticipantId>,
    /// The payee that the operation in flight was requested for, if a restructure has since replaced it.
    former_payee: Option<ParticipantId>,
    refunded: Option<Amount>,
}

impl Before {
    pub(crate) fn of(chain: &Chain, fact: &ChainFact) -> Self {
        let payment = fact.edge_id().and_then(|id| chain.edge(id)?.payment.as_deref());
        let payee = payment.and_then(|payment| {
            let request = &payment.in_flight.as_ref()?.request;
            payment.is_for_former_payee(request).then(|| request.payee_id.clone())
        });
        Self {
            members: chain.members().into_iter().cloned().collect(),
            former_payee: payee,
            refunded: payment.map(|payment| payment.refunded),
        }
    }
}

impl Rows {
    pub(crate) fn add_participant(&mut self, sequence: u64, participant: &Participant) {
        self.participants.insert(participant.id.clone(), (sequence, participant.clone()));
    }

    /// Records a change to a participant. `stored` is its existing row, which is used unless this batch already has one.
    pub(crate) fn change(
        &mut self,
        sequence: u64,
        id: &ParticipantId,
        change: &ParticipantChange,
        stored: Option<Participant>,
    ) {
        let known = self.participants.remove(id).or(stored.map(|participant| (sequence, participant)));
        self.participants.extend(known.map(|(first, old)| (id.clone(), (first, change.made_to(&old)))));
    }

    pub(crate) fn promote(
        &mut self,
        sequence: u64,
        id: &ParticipantId,
        tier: TrustTier,
        stored: Option<Participant>,
    ) {
        self.change(
            sequence,
            id,
            &ParticipantChange { trust_tier: Some(tier), ..ParticipantChange::default() },
            stored,
        );
        self.inbox.push((id.clone(), sequence));
    }

    /// Adds the rows for one event of a chain. `chain` is the state after `fact`.
    pub(crate) fn add_chain_event(
        &mut self,
        recorded: &Recorded,
        fact: &ChainFact,
        before: &Before,
        chain: &Chain,
    ) {
        let sequence = recorded.head.sequence;
        let first = self.chains.get(&chain.id).map_or(sequence, |row| row.sequence);
        let row = ChainRow {
            sequence: first,
            status: chain.status,
            referred: chain.referred,
            needs_operator: needs_operator(chain),
            changed_at: chain.changed_at,
            closed: chain.is_closed().then(|| document(chain)),
        };
        self.chains.insert(chain.id.clone(), row);

        let members = chain.members();
        if fact.opens_chain() {
            self.first_members.extend(members.into_iter().map(|member| (member.clone(), sequence)));
        } else {
            let joined = members
                .iter()
                .filter(|member| !before.members.contains(member))
                .map(|member| (*member, true));
            let left = before
                .members
                .iter()
                .filter(|member| !members.contains(member))
                .map(|member| (member, false));
            self.member_changes
                .extend(joined.chain(left).map(|(member, joins)| (member.clone(), chain.id.clone(), joins)));
        }

        match fact {
            ChainFact::Approval(ApprovalFact::Requested(approval)) => {
                self.approvals.push((sequence, Arc::clone(approval)));
            }
            ChainFact::Approval(ending) => {
                self.approval_endings.push((ending.id(), ApprovalStatus::after(ending)));
            }
            _ => {}
        }
        if let ChainFact::Payment(key, _) = fact
            && let Some(edge) = chain.edge(&key.edge_id)
        {
            let first = self.payments.get(&key.payment_id).map_or(sequence, |(first, _)| *first);
            self.payments
                .extend(PaymentView::of(chain, edge).map(|payment| (key.payment_id, (first, payment))));
            let payee = before.former_payee.as_ref().unwrap_or(&edge.terms.provider_id);
            let parties = || [edge.terms.recipient_id.clone(), payee.clone()];
            self.ledger.extend(
                views::ledger_line(recorded, edge, payee, before.refunded.unwrap_or(Amount::ZERO))
                    .map(|line| (sequence, parties(), line)),
            );
        }
        if let Some(edge) = fact.edge_id().and_then(|id| chain.edge(id))
            && let Some(line) = views::delivery_line(recorded, fact, edge)
        {
            self.deliveries.push((
                sequence,
                [edge.terms.recipient_id.clone(), edge.terms.provider_id.clone()],
                line,
            ));
        }
        self.inbox.extend(
            audience::of(&recorded.event, fact, chain).into_iter().map(|reader| (reader.clone(), sequence)),
        );
        for Mark { participant, measure, change } in marks(fact, chain) {
            *self.track_records.entry((participant, measure)).or_default() += change;
        }
    }
}

pub(super) fn document(value: &impl serde::Serialize) -> String {
    sep_events::json::to_value(value).to_string()
}
