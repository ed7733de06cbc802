//! Queries for auditors: checkpoints, proofs, bundles, and searches of the log.

use std::collections::{BTreeSet, HashMap};

use schemars::JsonSchema;
use sep_events::authority::Authority;
use sep_events::event::Recorded;
use sep_events::id::{AgentId, ChainId, MessageId, ParticipantId};
use sep_events::json::Raw;
use sep_events::time::Timestamp;
use sep_verifier::{Bundle, Hash, Proof, Proved, SignedCheckpoint, Subtree, Subtrees, Tree, needed_subtrees};
use serde::{Deserialize, Serialize};

use super::paging::{Page, PageBuilder, Paging};
use super::sql::{Sql, sql};
use super::{Store, StoreError, damaged};

/// A search stops after this many events even if its page is not full, and returns a cursor to go on from.
const MAX_SEARCHED_EVENTS: u64 = 50_000;
const MAX_BUNDLE_BYTES: usize = 64 << 20;

/// A period of time that includes `from` and excludes `to`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
pub struct Period {
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
pub struct EventFilter {
    /// Matches what this participant's agents did or had done to them, and every event in its chains.
    pub participant_id: Option<ParticipantId>,
    /// Matches what this agent did, or had done to it.
    pub agent_id: Option<AgentId>,
    pub chain_id: Option<ChainId>,
    /// The event type to match. A trailing `*` matches a prefix, as in `payment.*`.
    #[serde(rename = "type")]
    pub kind: Option<String>,
}

impl EventFilter {
    fn conditions(&self) -> Sql {
        let of_kind = |kind: &str| match kind.strip_suffix('*') {
            Some(start) => sql!("AND substr(type, 1, length(?)) = ?", start, start),
            None => sql!("AND type = ?", kind),
        };
        let of_participant = |id: &str| {
            let agent = format!("@{id}");
            sql!("AND (about = ?", id)
                + sql!("OR substr(actor, length(actor) - length(?)) = ?", id, &*agent)
                + sql!("OR substr(about, length(about) - length(?)) = ?", id, &*agent)
                + sql!(
                    "OR EXISTS (SELECT 1 FROM chains JOIN chain_members USING (sequence) WHERE id = chain_id AND participant_id = ?))",
                    id
                )
        };
        Sql::default()
            + self.chain_id.as_ref().map(|id| sql!("AND chain_id = ?", id.as_str()))
            + self.agent_id.as_ref().map(|id| sql!("AND ? IN (actor, about)", id.to_string()))
            + self.kind.as_deref().map(of_kind)
            + self.participant_id.as_ref().map(|id| of_participant(id.as_str()))
    }
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Found {
    pub sequence: u64,
    pub event: Raw<Recorded>,
}

impl Store {
    /// Returns the root of the Merkle tree of the first `size` events.
    pub async fn root(&self, size: u64) -> Result<Hash, StoreError> {
        Ok(self.tree(size).await?.root())
    }

    pub(crate) async fn tree(&self, size: u64) -> Result<Tree, StoreError> {
        Tree::resume(size, &self.subtrees(Tree::peaks(size)).await?)
            .ok_or_else(|| damaged("the tree lacks a hash"))
    }

    /// Proves that the event at `sequence` is among the first `size` events, or returns `None` if it is not.
    /// The tables must hold at least `size` events.
    pub async fn inclusion_proof(&self, sequence: u64, size: u64) -> Result<Option<Proof>, StoreError> {
        self.prove(|subtrees| Proof::of_inclusion(sequence, size, subtrees)).await
    }

    /// Proves that the log of `to` events extends the log of `from` events. Returns `None` unless
    /// `1 <= from <= to`. The tables must hold at least `to` events.
    pub async fn consistency_proof(&self, from: u64, to: u64) -> Result<Option<Proof>, StoreError> {
        self.prove(|subtrees| Proof::of_consistency(from, to, subtrees)).await
    }

    async fn prove<T>(&self, prove: impl Fn(&Subtrees<'_>) -> T) -> Result<T, StoreError> {
        let known = self.subtrees(needed_subtrees(&prove)).await?;
        Ok(prove(&Subtrees(&|subtree| known.get(&subtree).copied())))
    }

    async fn subtrees(&self, wanted: Vec<Subtree>) -> Result<HashMap<Subtree, Hash>, StoreError> {
        let sequences: BTreeSet<_> = wanted.iter().map(|subtree| subtree.sequence).collect();
        let rows = sql!("SELECT sequence, hashes FROM events WHERE sequence IN") + Sql::list(sequences, 0);
        let rows: Vec<(i64, Vec<u8>)> = rows.all(&self.readers).await?;
        let each = rows.iter().flat_map(|(sequence, hashes)| {
            (0..)
                .zip(hashes.as_chunks().0)
                .map(|(level, hash)| (Subtree { sequence: sequence.cast_unsigned(), level }, Hash(*hash)))
        });
        Ok(each.collect())
    }

    pub async fn sequence_of(&self, message: MessageId) -> Result<Option<u64>, StoreError> {
        let sequence = sql!("SELECT sequence FROM events WHERE message_id = ?", message);
        Ok(sequence.value(&self.readers).await?.map(i64::cast_unsigned))
    }

    /// Returns the first event, and each event that names a new key for the exchange.
    pub async fn key_events(&self) -> Result<Vec<Raw<Recorded>>, StoreError> {
        let bodies = sql!(
            "SELECT body FROM events WHERE about = 'exchange' AND type IN ('exchange.created', 'exchange.key_rotated') ORDER BY sequence"
        );
        let bodies: Vec<(Vec<u8>,)> = bodies.all(&self.readers).await?;
        Ok(bodies.iter().map(|(body,)| serde_json::from_slice(body)).collect::<Result<_, _>>()?)
    }

    /// Returns a bundle of the chain's events that `viewer` may read, each proved against `checkpoint`.
    pub async fn bundle(
        &self,
        viewer: &Authority,
        id: &ChainId,
        checkpoint: SignedCheckpoint,
    ) -> Result<Option<Bundle>, StoreError> {
        let size = checkpoint.claim.size;
        let Some(mut steps) = self.steps(viewer, id, size).await? else { return Ok(None) };
        steps.retain(|step| step.is_readable);
        let agents: BTreeSet<_> = steps.iter().filter_map(|step| step.agent_id.as_ref()).collect();
        let mut subjects: BTreeSet<_> =
            agents.iter().flat_map(|agent| [agent.to_string(), agent.participant().to_string()]).collect();
        subjects.insert("exchange".to_owned());
        subjects.extend(steps.iter().filter_map(|step| Some(step.consent?.to_string())));
        let keys = sql!("SELECT sequence FROM events WHERE about IN")
            + Sql::list(subjects, "")
            + sql!(
                "AND type IN ('exchange.created', 'exchange.key_rotated', 'participant.enrolled', 'agent.enrolled', 'agent.rotated', 'consent.given')"
            )
            + sql!("AND sequence <= ?", size);
        let mut sequences: Vec<_> = keys
            .all::<(i64,)>(&self.readers)
            .await?
            .iter()
            .map(|(sequence,)| sequence.cast_unsigned())
            .collect();
        sequences.extend(steps.iter().map(|step| step.sequence));
        sequences.sort_unstable();

        let (mut events, mut bytes) = (Vec::new(), 0);
        for sequence in sequences {
            let body =
                sql!("SELECT body FROM events WHERE sequence = ?", sequence).value::<Vec<u8>>(&self.readers);
            let body = body.await?.ok_or(StoreError::Behind)?;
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

    /// Searches the events up to `head`. It checks no permissions, so the caller must.
    pub async fn search_events(
        &self,
        filter: &EventFilter,
        period: Period,
        paging: Paging,
        head: u64,
    ) -> Result<Page<Found>, StoreError> {
        let (after, last) = self.span(period, head).await?;
        let after = after.max(paging.after);
        // A search by chain uses an index. Any other search scans the events in order, so it is bounded.
        let reach = if filter.chain_id.is_some() {
            last
        } else {
            last.min(after.saturating_add(MAX_SEARCHED_EVENTS))
        };
        let rows =
            sql!("SELECT sequence, body FROM events WHERE sequence > ? AND sequence <= ?", after, reach);
        let Page { items, next } = self.page::<Vec<u8>>(rows + filter.conditions(), paging).await?;
        let mut page = PageBuilder::up_to(next.or((reach < last).then_some(reach))).page;
        for (sequence, body) in items {
            page.items.push(Found { sequence, event: serde_json::from_slice(&body)? });
        }
        Ok(page)
    }

    /// Returns `(after, last)`: the events in `period` have a sequence above `after` and up to `last`.
    pub async fn span(&self, period: Period, head: u64) -> Result<(u64, u64), StoreError> {
        let before = async |time: Option<Timestamp>, otherwise| match time {
            Some(time) => self.events_before(time, head).await,
            None => Ok(otherwise),
        };
        Ok((before(period.from, 0).await?, before(period.to, head).await?))
    }

    /// Counts the events before `time` by binary search. That works because time in the log never goes back,
    /// once an event from a false future is counted as of the time that the clock was set back to.
    pub(super) async fn events_before(&self, time: Timestamp, head: u64) -> Result<u64, StoreError> {
        let corrections = sql!("SELECT body FROM events WHERE about = 'clock' AND type = 'clock.set_back'");
        let mut low = 0;
        for (body,) in corrections.all::<(Vec<u8>,)>(&self.readers).await? {
            let Recorded { head: place, event, .. } = Recorded::read(body.into())?;
            if place.sequence <= head && event.time_after() < time {
                low = place.sequence.max(low);
            }
        }
        let mut high = head;
        while low < high {
            let middle = high - (high - low) / 2;
            let found =
                sql!("SELECT time FROM events WHERE sequence = ?", middle).value::<String>(&self.readers);
            let found = found.await?.ok_or(StoreError::Behind)?;
            if found.parse::<Timestamp>().map_err(damaged)? < time {
                low = middle;
            } else {
                high = middle - 1;
            }
        }
        Ok(low)
    }
}
