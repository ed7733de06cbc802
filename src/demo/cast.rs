//! The demo's businesses, and the few things they do.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context as _, bail};
use sep_adapters::files;
use sep_client::{Client, SigningKey};
use sep_events::time::{TimeDelta, Timestamp};
use serde_json::{Value, json};

use crate::commands::CredentialsFile;
use crate::node::OPERATOR_FILE;
use crate::terminal::{field, items};

const BROKER: &str = "broker";
const BUSINESSES: [&str; 4] = ["law-firm", "restaurant", "agency", "saas-vendor"];
const POLL: Duration = Duration::from_millis(20);
const MAX_POLLS: usize = 1000;

pub(super) struct Cast {
    pub operator: Client,
    agents: BTreeMap<&'static str, Client>,
    owners: BTreeMap<&'static str, Client>,
}

impl Cast {
    /// Leaves each agent's credentials file in `folder`.
    pub(super) async fn enrol(url: &str, folder: &Path) -> anyhow::Result<Self> {
        let operator = CredentialsFile::read(&folder.join(OPERATOR_FILE))?.client(url, None)?;
        let enrol_agent = async |id: &str, name: &str, scopes: &[&str], file_name: String| {
            let key = SigningKey::generate();
            let grant = json!({"name": name, "public_key": key.public_key(), "scopes": scopes});
            let file = CredentialsFile::of_agent(operator.enrol_agent(id, &grant).await?, url, Some(&key))?;
            files::create_private(&folder.join(file_name), &file.render())?;
            file.client(url, None)
        };
        let (mut agents, mut owners) = (BTreeMap::new(), BTreeMap::new());
        for id in BUSINESSES.into_iter().chain([BROKER]) {
            let scopes: &[_] = match id {
                BROKER => &["sep:discover", "sep:propose"],
                _ => &["sep:discover", "sep:receive_proposals", "sep:confirm", "sep:execute", "sep:dispute"],
            };
            operator
                .enrol_participant(&json!({"id": id, "display_name": id, "trust_tier": "established"}))
                .await?;
            agents.insert(id, enrol_agent(id, "bot", scopes, format!("{id}.json")).await?);
            if id != BROKER {
                owners.insert(
                    id,
                    enrol_agent(id, "owner", &["sep:approve"], format!("{id}-owner.json")).await?,
                );
            }
        }
        Ok(Self { operator, agents, owners })
    }

    /// If the message is held, the business's owner approves it.
    pub(super) async fn send(&self, who: &str, message: Value) -> anyhow::Result<()> {
        let agent = self.agents.get(who).with_context(|| format!("{who} is not in the demo"))?;
        let answer = agent.send(&agent.sign(&message)?).await?;
        if let Some((id, owner)) = answer.get("approval_id").zip(self.owners.get(who)) {
            let approval = json!({"message_type": "ApprovalDecision", "chain_id": field(&message, "/chain_id"), "approval_id": id, "decision": "approve"});
            owner.send(&owner.sign(&approval)?).await?;
        }
        Ok(())
    }

    /// Returns the chain as the exchange has it.
    pub(super) async fn propose(&self, chain: &str, edges: Value) -> anyhow::Result<Value> {
        let in_days = |days| Timestamp::now().plus(TimeDelta::days(days));
        let window = json!({"start": in_days(0).date(), "end": in_days(28).date()});
        let timing = json!({"confirmation_deadline": in_days(3), "execution_window": window});
        let proposal = json!({"message_type": "ChainProposal", "chain_id": chain, "edges": edges, "timing": timing, "match_rationale": {}});
        self.send(BROKER, proposal).await?;
        Ok(self.operator.chain(chain).await?)
    }

    pub(super) async fn everyone_confirms(&self, chain: &Value) -> anyhow::Result<()> {
        let on_an_edge = |who: &&str| {
            items(chain, "/edges").iter().any(|edge| {
                [field(edge, "/provider_id"), field(edge, "/recipient_id")].iter().any(|party| party == who)
            })
        };
        for who in BUSINESSES.into_iter().filter(on_an_edge) {
            self.send(who, json!({"message_type": "ParticipantConfirmation", "chain_id": field(chain, "/id"), "decision": "confirm"})).await?;
        }
        Ok(())
    }

    pub(super) async fn deliver(&self, chain: &str, edge: &Value) -> anyhow::Result<()> {
        let (id, provider) = (field(edge, "/id"), field(edge, "/provider_id"));
        for (kind, time) in [("ExecutionStart", "started_at"), ("ExecutionCompletion", "completed_at")] {
            self.send(
                &provider,
                json!({"message_type": kind, "chain_id": chain, "edge_id": id, time: Timestamp::now()}),
            )
            .await?;
        }
        self.accept(chain, edge).await
    }

    pub(super) async fn accept(&self, chain: &str, edge: &Value) -> anyhow::Result<()> {
        let signal = json!({"message_type": "SatisfactionSignal", "chain_id": chain, "edge_id": field(edge, "/id"), "signal": "satisfied"});
        self.send(&field(edge, "/recipient_id"), signal).await
    }

    /// Moves the sandbox's clock to this many days from today.
    pub(super) async fn skip_days(&self, days: i64) -> anyhow::Result<()> {
        self.operator.move_clock(&Timestamp::now().plus(TimeDelta::days(days)).to_string()).await?;
        Ok(())
    }

    /// Returns the chain once it has `value` at `pointer`.
    pub(super) async fn until(&self, chain: &str, pointer: &str, value: &str) -> anyhow::Result<Value> {
        for _ in 0..MAX_POLLS {
            let document = self.operator.chain(chain).await?;
            if field(&document, pointer) == value {
                return Ok(document);
            }
            tokio::time::sleep(POLL).await;
        }
        bail!("{chain} did not come to have {value} at {pointer}")
    }
}
