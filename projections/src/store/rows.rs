//! The rows that a run of events comes to.

use std::collections::BTreeMap;
use std::sync::Arc;

use sep_engine::chain::{Chain, ChainStatus};
use sep_events::enrolment::Participant;
use sep_events::event::{Approval, ApprovalFact, ChainFact, Recorded};
use sep_events::id::{ChainId, MessageId, ParticipantId, PaymentId};
use sep_events::terms::EdgeTerms;
use serde_json::Value;

use crate::audience;
use crate::track_record::{self, Measure};
use crate::views::{self, ApprovalStatus, PaymentView};

#[derive(Debug, Default)]
pub(crate) struct Rows {
    pub(super) participants: Vec<(u64, Participant)>,
    pub(super) chains: BTreeMap<ChainId, ChainRow>,
    pub(super) first_members: Vec<(ParticipantId, u64)>,
    /// Who joined (`true`) or left a chain later, in order.
    pub(super) member_changes: Vec<(ParticipantId, ChainId, bool)>,
    /// Each as its last event left it, with the sequence of its first.
    pub(super) payments: BTreeMap<PaymentId, (u64, PaymentView)>,
    pub(super) ledger: Vec<(u64, Arc<EdgeTerms>, Vec<u8>)>,
    pub(super) approvals: Vec<(u64, Arc<Approval>, Value)>,
    pub(super) approval_endings: Vec<(MessageId, ApprovalStatus)>,
    pub(super) inbox: Vec<(ParticipantId, u64)>,
    pub(super) track_records: BTreeMap<(ParticipantId, Measure), u32>,
}

/// A chain after its last event in this run.
#[derive(Debug)]
pub(super) struct ChainRow {
    /// Of its first event in this run, which counts only if the row is new.
    pub(super) sequence: u64,
    pub(super) status: ChainStatus,
    pub(super) referred: bool,
    pub(super) closed: Option<String>,
}

impl Rows {
    pub(crate) fn add_participant(&mut self, sequence: u64, participant: &Participant) {
        self.participants.push((sequence, participant.clone()));
    }

    /// `chain` is as `fact` left it.
    pub(crate) fn add_chain_event(
        &mut self,
        recorded: &Recorded,
        fact: &ChainFact,
        members_before: &[ParticipantId],
        chain: &Chain,
    ) {
        let sequence = recorded.head.sequence;
        let first = self.chains.get(&chain.id).map_or(sequence, |row| row.sequence);
        let row = ChainRow {
            sequence: first,
            status: chain.status,
            referred: chain.referred,
            closed: chain.is_closed().then(|| document(chain)),
        };
        self.chains.insert(chain.id.clone(), row);

        let members = chain.members();
        if fact.opens_chain() {
            self.first_members.extend(members.into_iter().map(|member| (member.clone(), sequence)));
        } else {
            let joined = members
                .iter()
                .filter(|member| !members_before.contains(member))
                .map(|member| (*member, true));
            let left = members_before
                .iter()
                .filter(|member| !members.contains(member))
                .map(|member| (member, false));
            self.member_changes
                .extend(joined.chain(left).map(|(member, joins)| (member.clone(), chain.id.clone(), joins)));
        }

        match fact {
            ChainFact::Approval(ApprovalFact::Requested(approval)) => {
                self.approvals.push((
                    sequence,
                    Arc::clone(approval),
                    views::approval(approval, &recorded.event, chain),
                ));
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
            self.ledger.extend(
                views::ledger_line(recorded, edge).map(|line| (sequence, Arc::clone(&edge.terms), line)),
            );
        }
        self.inbox.extend(
            audience::of(&recorded.event, fact, chain).into_iter().map(|reader| (reader.clone(), sequence)),
        );
        for mark in track_record::marks(fact, chain) {
            *self.track_records.entry(mark).or_default() += 1;
        }
    }
}

pub(super) fn document(value: &impl serde::Serialize) -> String {
    sep_events::json::to_value(value).to_string()
}
