//! The transaction that writes a batch of events, the rows derived from them, and the new position.

use sep_events::event::{ExchangeFact, Fact, Head, Recorded};
use sep_verifier::{Tree, leaf};
use sqlx::{AnyConnection, AnyPool};

use super::rows::document;
use super::sql::{Sql, Value, in_time, sql};
use super::{Rows, Store, StoreError};
use crate::views::ApprovalStatus;

/// Keeps a statement well below either database's limit on parameters.
const ROWS_PER_STATEMENT: usize = 500;

impl Store {
    /// Writes the batch atomically. Returns `false` and writes nothing if the tables are no longer at
    /// `after`, which means that another node has advanced them.
    pub(crate) async fn commit(
        &self,
        after: Head,
        events: &[Recorded],
        rows: Rows,
    ) -> Result<bool, StoreError> {
        let head = events.last().map_or(after, |last| last.head);
        let mut tree = self.tree(after.sequence).await?;
        let mut statements = insert("events", events.iter().map(|event| event_row(event, &mut tree)), "");
        statements.extend(rows.statements());

        self.writer.run(|pool| write(pool, after, head, statements)).await
    }
}

async fn write(pool: AnyPool, after: Head, head: Head, statements: Vec<Sql>) -> Result<bool, StoreError> {
    let mut transaction = in_time(async { Ok(pool.begin().await?) }).await?;
    // Write first, to take the write lock at once. SQLite would not wait to upgrade a read lock.
    let moving = sql!(
        "UPDATE position SET sequence = ?, hash = ? WHERE sequence = ?",
        head.sequence,
        head.hash.to_string(),
        after.sequence
    );
    if moving.execute(&mut transaction).await? == 0 {
        return Ok(false);
    }
    execute_all(statements, &mut transaction).await?;
    in_time(async { Ok(transaction.commit().await?) }).await.map(|()| true)
}

async fn execute_all(statements: Vec<Sql>, connection: &mut AnyConnection) -> Result<(), StoreError> {
    for statement in statements {
        statement.execute(connection).await?;
    }
    Ok(())
}

fn event_row(recorded: &Recorded, tree: &mut Tree) -> [Value; 9] {
    let Recorded { head, kind, event, body, .. } = recorded;
    let about = match &event.fact {
        Fact::Chain(..) | Fact::Exchange(ExchangeFact::Heartbeat {}) => None,
        fact @ Fact::Exchange(_) => Some(fact.subject()),
    };
    [
        head.sequence.into(),
        kind.clone().into(),
        event.fact.chain_id().map(ToString::to_string).into(),
        event.cause.evidence().map_or(Value::Bytes(None), |evidence| evidence.message_id.into()),
        event.time.to_string().into(),
        event.cause.authority().map(|authority| authority.agent_id.to_string()).into(),
        about.into(),
        tree.push(leaf(recorded)).iter().flat_map(|hash| hash.0).collect::<Vec<_>>().into(),
        body.to_vec().into(),
    ]
}

macro_rules! row {
    ($($value:expr),+) => { [$(Value::from($value)),+] };
}

impl Rows {
    fn statements(self) -> impl Iterator<Item = Sql> {
        let participants = self.participants.values().map(|(sequence, participant)| {
            let search = format!("{} {}", participant.id, participant.display_name.as_str()).to_lowercase();
            row![*sequence, participant.id.as_str(), search, document(participant)]
        });
        let chains = self.chains.into_iter().map(|(id, chain)| {
            row![
                chain.sequence,
                id.as_str(),
                chain.status.as_str(),
                u64::from(chain.referred),
                u64::from(chain.needs_operator),
                chain.changed_at.to_string(),
                chain.closed
            ]
        });
        let payments = self.payments.into_iter().map(|(id, (sequence, payment))| {
            row![
                sequence,
                id.to_string(),
                payment.payer_id.as_str(),
                payment.payee_id.as_str(),
                payment.status.as_str(),
                document(&payment)
            ]
        });
        let [ledger, deliveries] = [self.ledger, self.deliveries].map(|book| {
            book.into_iter()
                .map(|(sequence, [payer, payee], line)| row![sequence, payer.as_str(), payee.as_str(), line])
        });
        let approvals = self.approvals.into_iter().map(|(sequence, approval)| {
            row![
                sequence,
                approval.approval_id.to_string(),
                approval.agent_id.participant().as_str(),
                ApprovalStatus::Pending.as_str()
            ]
        });
        let [members, inbox] = [self.first_members, self.inbox].map(|pairs| {
            pairs.into_iter().map(|(participant, sequence)| row![participant.as_str(), sequence])
        });
        let marks = self.track_records.into_iter().map(|((participant, measure), count)| {
            row![participant.as_str(), measure.as_str(), Value::Integer(count)]
        });
        let inserts = [
            insert(
                "participants",
                participants,
                "ON CONFLICT (id) DO UPDATE SET search = excluded.search, document = excluded.document",
            ),
            insert(
                "chains",
                chains,
                "ON CONFLICT (id) DO UPDATE SET status = excluded.status, referred = excluded.referred, needs_operator = excluded.needs_operator, changed_at = excluded.changed_at, closed = excluded.closed",
            ),
            insert(
                "payments",
                payments,
                "ON CONFLICT (id) DO UPDATE SET payee_id = excluded.payee_id, status = excluded.status, document = excluded.document",
            ),
            insert("ledger", ledger, ""),
            insert("deliveries", deliveries, ""),
            insert("approvals", approvals, ""),
            insert("chain_members", members, ""),
            insert("inbox", inbox, ""),
            insert(
                "track_records",
                marks,
                "ON CONFLICT (participant_id, measure) DO UPDATE SET count = track_records.count + excluded.count",
            ),
        ];

        let endings = self.approval_endings.into_iter().map(|(id, status)| {
            sql!("UPDATE approvals SET status = ? WHERE id = ?", status.as_str(), id.to_string())
        });
        let changes = self.member_changes.into_iter().map(|(participant, chain, joins)| {
            let (participant, chain) = (participant.as_str(), chain.as_str());
            if joins {
                sql!("INSERT INTO chain_members SELECT ?, sequence FROM chains WHERE id = ?", participant, chain)
            } else {
                sql!("DELETE FROM chain_members WHERE participant_id = ? AND sequence = (SELECT sequence FROM chains WHERE id = ?)", participant, chain)
            }
        });
        inserts.into_iter().flatten().chain(endings).chain(changes)
    }
}

/// Builds `INSERT` statements with many rows each, because every statement costs a round trip.
fn insert<const COLUMNS: usize>(
    table: &'static str,
    rows: impl Iterator<Item = [Value; COLUMNS]>,
    on_conflict: &'static str,
) -> Vec<Sql> {
    let (mut rows, mut statements) = (rows.peekable(), Vec::new());
    while rows.peek().is_some() {
        let values = Sql::rows(rows.by_ref().take(ROWS_PER_STATEMENT));
        statements.push(
            sql!("INSERT INTO")
                + Sql::new(table, Vec::new())
                + sql!("VALUES")
                + values
                + Sql::new(on_conflict, Vec::new()),
        );
    }
    statements
}
