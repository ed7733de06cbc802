//! The demo's businesses, and the few things they do.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use anyhow::{Context as _, bail};
use sep_client::{Client, SigningKey};
use sep_events::time::{TimeDelta, Timestamp};
use serde_json::{Value, json};

use crate::credentials::CredentialsFile;
use crate::node::OPERATOR_FILE;
use crate::terminal::{field, items, merged};

pub(super) const BROKER: &str = "broker";
pub(super) const BUSINESSES: [&str; 4] = ["law-firm", "restaurant", "agency", "saas-vendor"];
/// The name of a payment rail whose adapter the demo plays itself, and of the participant that runs it.
pub(super) const INVOICES: &str = "invoices";
const NAMES: [(&str, &str); 7] = [
    ("law-firm", "Harbour Legal"),
    ("restaurant", "The Copper Pot"),
    ("agency", "Northlight Agency"),
    ("saas-vendor", "Stackwell Software"),
    (BROKER, "Circuit Brokers"),
    ("tribunal", "Trade Tribunal"),
    (INVOICES, "Invoice Payments"),
];
/// The most, in pounds, that a business lets its agent agree to pay in one chain.
pub(super) const MOST_PER_CHAIN: &str = "5000.00";
const POLL: Duration = Duration::from_millis(20);
const MAX_POLLS: usize = 1000;

/// The demo's participants, with a client for each agent and each business's owner.
pub(super) struct Cast {
    pub operator: Client,
    url: String,
    folder: PathBuf,
    agents: BTreeMap<&'static str, Client>,
    owners: BTreeMap<&'static str, Client>,
    days_skipped: AtomicI64,
}

impl Cast {
    pub(super) async fn enrol(url: &str, folder: &Path) -> anyhow::Result<Self> {
        let operator = CredentialsFile::read(&folder.join(OPERATOR_FILE))?.client(url, None)?;
        for (id, name) in NAMES {
            operator
                .enrol_participant(&json!({"id": id, "display_name": name, "trust_tier": "established"}))
                .await?;
        }
        let (agents, owners) = (BTreeMap::new(), BTreeMap::new());
        let mut cast = Self {
            operator,
            url: url.to_owned(),
            folder: folder.to_owned(),
            agents,
            owners,
            days_skipped: AtomicI64::new(0),
        };
        let limits =
            json!({"spending": {"GBP": {"approval_above": "500.00", "max_per_chain": MOST_PER_CHAIN}}});
        let member = json!({"scopes": ["sep:discover", "sep:receive_proposals", "sep:confirm", "sep:execute", "sep:dispute"], "delegation_limits": limits});
        let others = [
            (BROKER, json!({"scopes": ["sep:discover", "sep:propose"]})),
            (INVOICES, json!({"scopes": ["sep:settle"], "rails": [INVOICES]})),
        ];
        for (id, grant) in BUSINESSES.map(|id| (id, member.clone())).into_iter().chain(others) {
            cast.agents.insert(id, cast.enrol_agent(id, "bot", grant).await?);
        }
        for id in BUSINESSES {
            cast.owners.insert(id, cast.enrol_agent(id, "owner", json!({"scopes": ["sep:approve"]})).await?);
        }
        Ok(cast)
    }

    /// Enrols an agent, writes its credentials file in the demo's folder, and returns its client.
    pub(super) async fn enrol_agent(
        &self,
        participant: &str,
        name: &str,
        grant: Value,
    ) -> anyhow::Result<Client> {
        let key = SigningKey::generate();
        let enrolled = self
            .operator
            .enrol_agent(participant, &merged(grant, json!({"name": name, "public_key": key.public_key()})))
            .await?;
        let file = CredentialsFile::of_agent(enrolled, &self.url, Some(&key))?;
        let file_name =
            if name == "bot" { format!("{participant}.json") } else { format!("{participant}-{name}.json") };
        sep_files::create_private(&self.folder.join(file_name), &file.render())?;
        file.client(&self.url, None)
    }

    pub(super) fn agent(&self, who: &str) -> anyhow::Result<&Client> {
        self.agents.get(who).with_context(|| format!("{who} is not in the demo"))
    }

    /// Returns the time on the sandbox's clock.
    pub(super) fn now(&self) -> Timestamp {
        Timestamp::now().plus(TimeDelta::days(self.days_skipped.load(Ordering::Relaxed)))
    }

    /// Waits until the payment on the chain's first edge asks for `operation`, and sends `result` as the
    /// rail's adapter.
    pub(super) async fn answer_for_the_rail(
        &self,
        chain: &str,
        operation: &str,
        result: Value,
    ) -> anyhow::Result<()> {
        let edge = field(&self.until(chain, "/edges/0/payment/awaiting", operation).await?, "/edges/0/id");
        let payment = self.operator.payment(chain, &edge).await?;
        let [payment_id, operation_id] =
            ["/payment_id", "/request/operation_id"].map(|at| field(&payment, at));
        let header = json!({"message_type": "PaymentResult", "chain_id": chain, "payment_id": payment_id, "operation_id": operation_id});
        self.send(INVOICES, merged(header, result)).await
    }

    /// Sends a message as the agent of `who`. If it is held for approval, the business's owner approves it.
    pub(super) async fn send(&self, who: &str, message: Value) -> anyhow::Result<()> {
        let agent = self.agent(who)?;
        let answer = agent.send(&agent.sign(&message)?).await?;
        if let Some((id, owner)) = answer.get("approval_id").zip(self.owners.get(who)) {
            let approval = json!({"message_type": "ApprovalDecision", "chain_id": field(&message, "/chain_id"), "approval_id": id, "decision": "approve"});
            owner.send(&owner.sign(&approval)?).await?;
        }
        Ok(())
    }

    /// Proposes a chain as the broker, and returns the exchange's document for it.
    pub(super) async fn propose(&self, chain: &str, edges: Value) -> anyhow::Result<Value> {
        let in_days = |days| self.now().plus(TimeDelta::days(days));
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
                json!({"message_type": kind, "chain_id": chain, "edge_id": id, time: self.now()}),
            )
            .await?;
        }
        let signal = json!({"message_type": "SatisfactionSignal", "chain_id": chain, "edge_id": id, "signal": "satisfied"});
        self.send(&field(edge, "/recipient_id"), signal).await
    }

    /// Moves the sandbox's clock to this many days from today.
    pub(super) async fn skip_days(&self, days: i64) -> anyhow::Result<()> {
        self.days_skipped.store(days, Ordering::Relaxed);
        self.operator.move_clock(&self.now().to_string()).await?;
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
