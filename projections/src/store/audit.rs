//! What auditors ask for: checkpoints, proofs, bundles, and searches of the log.

use std::collections::{BTreeSet, HashMap};

use sep_events::authority::Authority;
use sep_events::id::{AgentId, ChainId, MessageId, ParticipantId};
use sep_events::time::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::paging::{Filling, Page, Paging};
use super::{Store, StoreError, damaged, sql};
use crate::audit::{Bundle, Hash, Proof, Proved, SignedCheckpoint, Subtree, Subtrees, Tree, needed_subtrees};

/// A search that has found little stops after this many events, and says where to go on.
const MAX_SEARCHED_EVENTS: u64 = 50_000;
const MAX_BUNDLE_BYTES: usize = 64 << 20;

/// From a time, and up to but not including another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
pub struct Period {
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
pub struct EventFilter {
    /// What its agents did or had done to them, and all that happened in its chains.
    pub participant_id: Option<ParticipantId>,
    /// What it did, or had done to it.
    pub agent_id: Option<AgentId>,
    pub chain_id: Option<ChainId>,
    /// It may end in `*`.
    #[serde(rename = "type")]
    pub kind: Option<String>,
}

#[derive(Debug, Serialize)]
pub struct Found {
    pub sequence: u64,
    pub event: Box<RawValue>,
}

impl Store {
    /// The root of the tree of the first `size` events.
    pub async fn root(&self, size: u64) -> Result<Hash, StoreError> {
        Ok(self.tree(size).await?.root())
    }

    pub(crate) async fn tree(&self, size: u64) -> Result<Tree, StoreError> {
        Tree::resume(size, &self.subtrees(Tree::peaks(size)).await?)
            .ok_or_else(|| damaged("the tree lacks a hash"))
    }

    /// `size` must be within the tables. `None` unless the event is within `size`.
    pub async fn inclusion_proof(&self, sequence: u64, size: u64) -> Result<Option<Proof>, StoreError> {
        self.prove(|subtrees| Proof::of_inclusion(sequence, size, subtrees)).await
    }

    /// `to` must be within the tables. `None` unless `from` is from 1 up to it.
    pub async fn consistency_proof(&self, from: u64, to: u64) -> Result<Option<Proof>, StoreError> {
        self.prove(|subtrees| Proof::of_consistency(from, to, subtrees)).await
    }

    async fn prove<T>(&self, prove: impl Fn(&Subtrees<'_>) -> T) -> Result<T, StoreError> {
        let known = self.subtrees(needed_subtrees(&prove)).await?;
        Ok(prove(&Subtrees(&|subtree| known.get(&subtree).copied())))
    }

    async fn subtrees(&self, wanted: Vec<Subtree>) -> Result<HashMap<Subtree, Hash>, StoreError> {
        let sequences: BTreeSet<_> = wanted.iter().map(|subtree| subtree.sequence).collect();
        let rows: Vec<(u64, Vec<u8>)> = sqlx::query_as(
            "SELECT sequence, hashes FROM events WHERE sequence IN (SELECT value FROM json_each(?))",
        )
        .bind(serde_json::to_string(&sequences)?)
        .fetch_all(&self.readers)
        .await?;
        let each = rows.iter().flat_map(|(sequence, hashes)| {
            (0..)
                .zip(hashes.as_chunks().0)
                .map(|(level, hash)| (Subtree { sequence: *sequence, level }, Hash(*hash)))
        });
        Ok(each.collect())
    }

    pub async fn sequence_of(&self, message: MessageId) -> Result<Option<u64>, StoreError> {
        let query =
            sqlx::query_scalar("SELECT sequence FROM events WHERE message_id = ?").bind(message.to_string());
        Ok(query.fetch_optional(&self.readers).await?)
    }

    /// The first event, and each that names a new key for the exchange.
    pub async fn key_events(&self) -> Result<Vec<Box<RawValue>>, StoreError> {
        let bodies: Vec<Vec<u8>> = sqlx::query_scalar(
            "SELECT body FROM events WHERE about = 'exchange' AND type IN ('exchange.created', 'exchange.key_rotated') ORDER BY sequence",
        )
        .fetch_all(&self.readers)
        .await?;
        Ok(bodies.iter().map(|body| serde_json::from_slice(body)).collect::<Result<_, _>>()?)
    }

    /// What `viewer` may see of a chain, proved against `checkpoint`.
    pub async fn bundle(
        &self,
        viewer: &Authority,
        id: &ChainId,
        checkpoint: SignedCheckpoint,
    ) -> Result<Option<Bundle>, StoreError> {
        let size = checkpoint.claim.size;
        let Some(steps) = self.steps(viewer, id, size).await? else { return Ok(None) };
        let agents: BTreeSet<_> = steps.iter().filter_map(|step| step.agent_id.as_ref()).collect();
        let mut subjects: BTreeSet<_> =
            agents.iter().flat_map(|agent| [agent.to_string(), agent.participant().to_string()]).collect();
        subjects.insert("exchange".to_owned());
        let mut sequences: Vec<u64> = sqlx::query_scalar(
            "SELECT sequence FROM events WHERE about IN (SELECT value FROM json_each(?)) AND sequence <= ?
             AND type IN ('exchange.created', 'exchange.key_rotated', 'participant.enrolled', 'agent.enrolled', 'agent.rotated')",
        )
        .bind(serde_json::to_string(&subjects)?)
        .bind(sql(size))
        .fetch_all(&self.readers)
        .await?;
        sequences.extend(steps.iter().map(|step| step.sequence));
        sequences.sort_unstable();

        let (mut events, mut bytes) = (Vec::new(), 0);
        for sequence in sequences {
            let body: Vec<u8> = sqlx::query_scalar("SELECT body FROM events WHERE sequence = ?")
                .bind(sql(sequence))
                .fetch_one(&self.readers)
                .await?;
            bytes += body.len();
            if bytes > MAX_BUNDLE_BYTES {
                return Err(StoreError::TooLarge(MAX_BUNDLE_BYTES));
            }
            let proof = self
                .inclusion_proof(sequence, size)
                .await?
                .ok_or_else(|| damaged("the tree lacks a hash"))?;
            events.push(Proved { event: serde_json::from_slice(&body)?, proof });
        }
        Ok(Some(Bundle::new(id.clone(), checkpoint, events)))
    }

    /// Searches the events up to `head`. The caller decides who may.
    pub async fn search_events(
        &self,
        filter: &EventFilter,
        period: Period,
        paging: Paging,
        head: u64,
    ) -> Result<Page<Found>, StoreError> {
        let (after, last) = self.span(period, head).await?;
        let after = after.max(paging.after);
        // A chain has an index. Any other search reads the events in order.
        let (source, reach) = match filter.chain_id {
            Some(_) => ("chain_id = ?4", last),
            None => ("?4 IS NULL", last.min(after.saturating_add(MAX_SEARCHED_EVENTS))),
        };
        let statement = format!(
            "SELECT sequence, body FROM events WHERE {source} AND sequence > ?1 AND sequence <= ?3
             AND (?5 IS NULL OR type GLOB ?5) AND (?6 IS NULL OR ?6 IN (actor, about))
             AND (?7 IS NULL OR about = ?7 OR actor GLOB '*@' || ?7 OR about GLOB '*@' || ?7 OR EXISTS (
                 SELECT 1 FROM chains JOIN chain_members USING (sequence) WHERE id = chain_id AND participant_id = ?7))
             ORDER BY sequence LIMIT ?2"
        );
        let rows = sqlx::query_as(sqlx::AssertSqlSafe(statement))
            .bind(sql(after))
            .bind(paging.limit())
            .bind(sql(reach))
            .bind(filter.chain_id.as_ref().map(ChainId::as_str))
            .bind(filter.kind.as_deref().map(|kind| sep_events::text::shorten(kind, 60).into_owned()))
            .bind(filter.agent_id.as_ref().map(ToString::to_string))
            .bind(filter.participant_id.as_ref().map(ParticipantId::as_str));
        let Page { items, next } = self.page(rows, paging).await?;
        let mut page = Filling::up_to(next.or((reach < last).then_some(reach))).page;
        for (sequence, body) in items {
            page.items.push(Found { sequence, event: serde_json::from_slice(&body)? });
        }
        Ok(page)
    }

    /// The events of `period` are those after the first sequence, and up to the second.
    pub async fn span(&self, period: Period, head: u64) -> Result<(u64, u64), StoreError> {
        let before = async |time: Option<Timestamp>, otherwise| match time {
            Some(time) => self.events_before(time, head).await,
            None => Ok(otherwise),
        };
        Ok((before(period.from, 0).await?, before(period.to, head).await?))
    }

    /// Time never goes back, so the log is its own index.
    async fn events_before(&self, time: Timestamp, head: u64) -> Result<u64, StoreError> {
        let (mut low, mut high) = (0, head);
        while low < high {
            let middle = high - (high - low) / 2;
            let found: String = sqlx::query_scalar("SELECT time FROM events WHERE sequence = ?")
                .bind(sql(middle))
                .fetch_one(&self.readers)
                .await?;
            if found.parse::<Timestamp>().map_err(damaged)? < time {
                low = middle;
            } else {
                high = middle - 1;
            }
        }
        Ok(low)
    }
}
