//! Reading the security log.

use schemars::JsonSchema;
use sep_engine::log::Unreachable;
use sep_engine::writer::Failure;
use sep_events::authority::{Authority, Scope};
use sep_events::event::Succession;
use sep_events::id::{AgentId, ParticipantId};
use sep_events::json::{self, Raw, Signed};
use sep_events::refusal::Code;
use sep_projections::{Page, Paging};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::SecurityLog;
use super::entry::{Category, Kind, StoredEntry};

/// A search stops after this many reads even if its page is not full, and returns a cursor to go on from.
const MAX_READS: usize = 10;

#[derive(Debug, Default, Deserialize, JsonSchema)]
pub struct Filter {
    #[serde(rename = "type")]
    pub kind: Option<Kind>,
    pub agent_id: Option<AgentId>,
    pub participant_id: Option<ParticipantId>,
}

#[derive(Debug, Serialize, JsonSchema)]
#[schemars(rename = "SecurityLogItem")]
pub struct Item {
    pub sequence: u64,
    pub entry: Raw<Signed<StoredEntry>>,
    /// Whether the entry is signed by one of the exchange's keys.
    pub genuine: bool,
}

impl Filter {
    fn passes(&self, entry: &Map<String, Value>) -> bool {
        let field = |name| entry.get(name).and_then(Value::as_str).unwrap_or_default();
        let agent = field("agent_id").parse::<AgentId>().ok();
        self.kind.is_none_or(|kind| field("type") == kind.as_str())
            && (self.agent_id.is_none() || self.agent_id == agent)
            && (self.participant_id.is_none()
                || self.participant_id.as_ref() == agent.as_ref().map(AgentId::participant))
    }
}

impl SecurityLog {
    pub async fn last_sequence(&self) -> Result<u64, Unreachable> {
        self.flush().await;
        self.store.last_sequence().await
    }

    /// Searches the security log, including every entry that this node recorded before the call. An admin
    /// sees only the entries about its own participant's agents.
    pub async fn search(
        &self,
        viewer: &Authority,
        mut filter: Filter,
        paging: Paging,
    ) -> Result<Page<Item>, Failure> {
        viewer.require_any(&[Scope::Audit, Scope::Operate, Scope::Admin])?;
        let own = viewer.participant();
        if !viewer.oversees() && filter.participant_id.get_or_insert_with(|| own.clone()) != own {
            return Err(Code::InsufficientScope.because("participant_id: an admin sees only its own").into());
        }
        let keys = self.exchange.inspect(|state| state.keys().clone());
        Ok(self.scan(&filter, paging, &keys).await?)
    }

    async fn scan(
        &self,
        filter: &Filter,
        paging: Paging,
        keys: &Succession,
    ) -> Result<Page<Item>, Unreachable> {
        self.flush().await;
        let category = (filter.kind == Some(Kind::Alert)).then_some(Category::Alert.as_str());
        let (mut after, mut items, end) = (paging.after, Vec::new(), self.store.last_sequence().await?);
        for _ in 0..MAX_READS {
            let stored = if after < end { self.store.read(category, after).await? } else { Vec::new() };
            if stored.is_empty() {
                return Ok(Page { items, next: None });
            }
            for stored in stored {
                after = stored.sequence;
                let entry: Map<String, Value> = serde_json::from_slice(&stored.body).unwrap_or_default();
                if filter.passes(&entry) {
                    let genuine = keys.keys().rev().any(|key| json::is_signed_by(&entry, key));
                    let entry = Raw::stored(Value::Object(entry).to_string())
                        .map_err(|cause| Unreachable::new("reading the security log", cause))?;
                    items.push(Item { sequence: after, entry, genuine });
                }
                if items.len() >= paging.limit() as usize {
                    return Ok(Page { items, next: Some(after) });
                }
                tokio::task::consume_budget().await;
            }
        }
        Ok(Page { items, next: Some(after) })
    }
}
