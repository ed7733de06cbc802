//! The calls for auditors. None of them verifies what the exchange returns: `sep audit` does that.

use serde_json::Value;

use crate::session::Call;
use crate::{Client, Error, Events, Page, calls};

impl Client {
    /// Streams the stored events after the sequence `after`, up to the last one acknowledged before this
    /// call.
    pub async fn events(&self, after: u64) -> Result<Events, Error> {
        self.session.call(Call::get(&["events"]).query("after", Some(after))).await.map(Events::new)
    }

    /// Returns a page of the security log. `kind` and `agent` narrow it to one type of entry or one agent.
    pub async fn security_log(
        &self,
        kind: Option<&str>,
        agent: Option<&str>,
        after: u64,
    ) -> Result<Page, Error> {
        let call = Call::get(&["security", "log"]).query("type", kind).query("agent_id", agent);
        self.session.json(call.query("after", Some(after))).await
    }

    /// Returns a checkpoint: a signed note that covers every acknowledged event.
    pub async fn checkpoint(&self) -> Result<String, Error> {
        self.session
            .call(Call::get(&["audit", "checkpoint"]))
            .await?
            .text()
            .await
            .map_err(|error| Error::transport(&error))
    }

    /// Returns the `log_key` that a witness needs, and the `latest` checkpoint that any has cosigned, if there is one.
    pub async fn witnessed(&self) -> Result<Value, Error> {
        self.session.json(Call::get(&["audit", "witnessed"])).await
    }

    /// Returns a page of earlier cosigned checkpoints, oldest first.
    pub async fn witnessed_history(&self, after: u64) -> Result<Page, Error> {
        self.session.json(Call::get(&["audit", "witnessed", "history"]).query("after", Some(after))).await
    }

    /// Returns the hashes which prove that the log of `to` events starts with the log of `from` events.
    pub async fn consistency_proof(&self, from: u64, to: u64) -> Result<Value, Error> {
        let answer: Value = self
            .session
            .json(Call::get(&["audit", "consistency"]).query("from", Some(from)).query("to", Some(to)))
            .await?;
        Ok(answer.get("proof").cloned().unwrap_or_default())
    }

    /// Returns the events that name the exchange's keys: the first event, and each key rotation.
    pub async fn key_events(&self) -> Result<Page, Error> {
        self.session.json(Call::get(&["audit", "keys"])).await
    }

    /// Returns the evidence bundle of one chain, which can be verified offline.
    pub async fn bundle(&self, chain: &str) -> Result<Value, Error> {
        self.session.json(Call::get(&["chains", chain, "bundle"])).await
    }

    /// Searches the log. `filter` may have `participant_id`, `agent_id`, `chain_id`, `type`, `from` and `to`.
    pub async fn search_events(&self, filter: &Value, after: u64) -> Result<Page, Error> {
        let call = Call::get(&["audit", "events"]).query("after", Some(after));
        let names = ["participant_id", "agent_id", "chain_id", "type", "from", "to"];
        self.session.json(calls::filtered(call, &names, filter)?).await
    }

    /// Streams the deliveries that have a declared value, as lines of CSV.
    pub async fn deliveries(&self, from: Option<&str>, to: Option<&str>) -> Result<Events, Error> {
        self.session
            .call(Call::get(&["audit", "deliveries"]).query("from", from).query("to", to))
            .await
            .map(Events::new)
    }

    /// Streams a statement for an accountant, as lines of CSV. It is this agent's own participant's, unless another
    /// is named. `options` has `currency`, and any of `format`, `dates`, `from` and `to`.
    pub async fn statement(
        &self,
        participant: Option<&str>,
        options: &[(&'static str, &str)],
    ) -> Result<Events, Error> {
        let owner = participant.unwrap_or(self.session.agent().participant().as_str());
        let path = ["participants", owner, "statement"];
        self.session
            .call(options.iter().fold(Call::get(&path), |call, (name, value)| call.query(name, Some(value))))
            .await
            .map(Events::new)
    }

    /// Streams the ledger as lines of CSV. `from` and `to` are RFC 3339 times that bound the period.
    pub async fn ledger(&self, from: Option<&str>, to: Option<&str>) -> Result<Events, Error> {
        self.session
            .call(Call::get(&["audit", "ledger"]).query("from", from).query("to", to))
            .await
            .map(Events::new)
    }
}
