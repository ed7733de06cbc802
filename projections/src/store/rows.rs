//! The rows that a run of events comes to, and the one transaction that writes them.

use std::collections::BTreeMap;
use std::sync::Arc;

use sep_engine::chain::{Chain, ChainStatus};
use sep_events::enrolment::Participant;
use sep_events::event::{Approval, ApprovalFact, ChainFact, ExchangeFact, Fact, Head, Recorded};
use sep_events::id::{ChainId, MessageId, ParticipantId};
use sep_events::terms::EdgeTerms;
use serde_json::Value;
use sqlx::{QueryBuilder, Sqlite, SqliteConnection};

use super::{Store, StoreError, sql};
use crate::audience;
use crate::audit::{Tree, leaf};
use crate::track_record::{self, Measure};
use crate::views::{self, ApprovalStatus, PaymentView};

/// Keeps a statement well below SQLite's limit on parameters.
const ROWS_PER_STATEMENT: usize = 500;

#[derive(Debug, Default)]
pub(crate) struct Rows {
    participants: Vec<(u64, Participant)>,
    chains: BTreeMap<ChainId, ChainRow>,
    first_members: Vec<(ParticipantId, u64)>,
    /// Who joined (`true`) or left a chain later, in order.
    member_changes: Vec<(ParticipantId, ChainId, bool)>,
    payments: Vec<(u64, PaymentView)>,
    ledger: Vec<(u64, Arc<EdgeTerms>, Vec<u8>)>,
    approvals: Vec<(u64, Arc<Approval>, Value)>,
    approval_endings: Vec<(MessageId, ApprovalStatus)>,
    inbox: Vec<(ParticipantId, u64)>,
    track_records: BTreeMap<(ParticipantId, Measure), u32>,
}

/// A chain after its last event in this run.
#[derive(Debug)]
struct ChainRow {
    /// Of its first event in this run, which counts only if the row is new.
    sequence: u64,
    status: ChainStatus,
    referred: bool,
    closed: Option<String>,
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
            self.payments.extend(PaymentView::of(chain, edge).map(|payment| (sequence, payment)));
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

impl Store {
    /// Writes `events`, their `rows` and the new position, or nothing. Returns `false` if the
    /// tables are no longer at `after`, because another node shares them.
    pub(crate) async fn commit(
        &self,
        after: Head,
        events: &[Recorded],
        rows: Rows,
    ) -> Result<bool, StoreError> {
        let head = events.last().map_or(after, |last| last.head);
        let tree = self.tree(after.sequence).await?;
        let mut transaction = self.writer.begin_with("BEGIN IMMEDIATE").await?;
        let moved = sqlx::query("UPDATE position SET sequence = ?, hash = ? WHERE sequence = ?")
            .bind(sql(head.sequence))
            .bind(head.hash.to_string())
            .bind(sql(after.sequence))
            .execute(&mut *transaction)
            .await?;
        if moved.rows_affected() == 0 {
            return Ok(false);
        }
        insert_events(&mut transaction, events, tree).await?;
        rows.write(&mut transaction).await?;
        transaction.commit().await?;
        Ok(true)
    }
}

async fn insert_events(
    database: &mut SqliteConnection,
    events: &[Recorded],
    mut tree: Tree,
) -> sqlx::Result<()> {
    let hashed = |event| (event, tree.push(leaf(event)).iter().flat_map(|hash| hash.0).collect::<Vec<_>>());
    insert(
        database,
        "events",
        &events.iter().map(hashed).collect::<Vec<_>>(),
        "",
        |mut row, (recorded, hashes)| {
            let about = match &recorded.event.fact {
                Fact::Chain(..) | Fact::Exchange(ExchangeFact::Heartbeat {}) => None,
                fact @ Fact::Exchange(_) => Some(fact.subject()),
            };
            row.push_bind(sql(recorded.head.sequence))
                .push_bind(&recorded.kind)
                .push_bind(recorded.event.fact.chain_id().map(ChainId::as_str))
                .push_bind(recorded.event.cause.evidence().map(|evidence| evidence.message_id.to_string()))
                .push_bind(recorded.event.time.to_string())
                .push_bind(recorded.event.cause.authority().map(|authority| authority.agent_id.to_string()))
                .push_bind(about)
                .push_bind(hashes)
                .push_bind(&recorded.body[..]);
        },
    )
    .await
}

impl Rows {
    async fn write(self, database: &mut SqliteConnection) -> sqlx::Result<()> {
        insert(database, "participants", &self.participants, "", |mut row, (sequence, participant)| {
            row.push_bind(sql(*sequence)).push_bind(participant.id.as_str()).push_bind(document(participant));
        })
        .await?;

        let chains: Vec<_> = self.chains.into_iter().collect();
        let new_status = "ON CONFLICT (id) DO UPDATE SET status = excluded.status, referred = excluded.referred, closed = excluded.closed";
        insert(database, "chains", &chains, new_status, |mut row, (id, chain)| {
            row.push_bind(sql(chain.sequence))
                .push_bind(id.as_str())
                .push_bind(chain.status.as_str())
                .push_bind(chain.referred)
                .push_bind(&chain.closed);
        })
        .await?;

        let new_state =
            "ON CONFLICT (id) DO UPDATE SET status = excluded.status, document = excluded.document";
        insert(database, "payments", &self.payments, new_state, |mut row, (sequence, payment)| {
            row.push_bind(sql(*sequence))
                .push_bind(payment.payment_id.to_string())
                .push_bind(payment.payer_id.as_str())
                .push_bind(payment.payee_id.as_str())
                .push_bind(payment.status.as_str())
                .push_bind(document(payment));
        })
        .await?;

        insert(database, "ledger", &self.ledger, "", |mut row, (sequence, edge, line)| {
            row.push_bind(sql(*sequence))
                .push_bind(edge.recipient_id.as_str())
                .push_bind(edge.provider_id.as_str())
                .push_bind(line);
        })
        .await?;

        insert(database, "approvals", &self.approvals, "", |mut row, (sequence, approval, view)| {
            row.push_bind(sql(*sequence))
                .push_bind(approval.approval_id.to_string())
                .push_bind(approval.agent_id.participant().as_str())
                .push_bind(ApprovalStatus::Pending.as_str())
                .push_bind(view.to_string());
        })
        .await?;
        for (id, status) in self.approval_endings {
            let ending = sqlx::query("UPDATE approvals SET status = ? WHERE id = ?");
            ending.bind(status.as_str()).bind(id.to_string()).execute(&mut *database).await?;
        }

        for (table, pairs) in [("chain_members", &self.first_members), ("inbox", &self.inbox)] {
            insert(database, table, pairs, "", |mut row, (participant, sequence)| {
                row.push_bind(participant.as_str()).push_bind(sql(*sequence));
            })
            .await?;
        }
        for (participant, chain, joins) in &self.member_changes {
            let change = if *joins {
                "INSERT INTO chain_members SELECT ?, sequence FROM chains WHERE id = ?"
            } else {
                "DELETE FROM chain_members WHERE participant_id = ? AND sequence = (SELECT sequence FROM chains WHERE id = ?)"
            };
            sqlx::query(change)
                .bind(participant.as_str())
                .bind(chain.as_str())
                .execute(&mut *database)
                .await?;
        }

        let marks: Vec<_> = self.track_records.into_iter().collect();
        let add_up = "ON CONFLICT DO UPDATE SET count = count + excluded.count";
        insert(database, "track_records", &marks, add_up, |mut row, ((participant, measure), count)| {
            row.push_bind(participant.as_str()).push_bind(measure.as_str()).push_bind(count);
        })
        .await
    }
}

fn document(value: &impl serde::Serialize) -> String {
    sep_events::json::to_value(value).to_string()
}

/// Many rows a statement: each statement is a round trip to SQLite's thread.
async fn insert<T: Sync>(
    database: &mut SqliteConnection,
    table: &'static str,
    rows: &[T],
    on_conflict: &'static str,
    bind: impl Fn(sqlx::query_builder::Separated<'_, Sqlite, &'static str>, &T) + Send,
) -> sqlx::Result<()> {
    for chunk in rows.chunks(ROWS_PER_STATEMENT) {
        let mut statement = QueryBuilder::<Sqlite>::new(format!("INSERT INTO {table} "));
        statement.push_values(chunk, &bind).push(on_conflict);
        statement.build().persistent(false).execute(&mut *database).await?;
    }
    Ok(())
}
