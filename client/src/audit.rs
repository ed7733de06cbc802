//! An auditor's calls. None of them checks what it is given: `sep audit` does.

use serde_json::Value;

use crate::session::Call;
use crate::{Client, Error, Events, Page};

impl Client {
    /// Every stored event after this sequence, up to the last that is acknowledged now.
    pub async fn events(&self, after: u64) -> Result<Events, Error> {
        self.session.call(Call::get(&["events"]).query("after", Some(after))).await.map(Events::new)
    }

    /// The security log, or only its entries of one type or about one agent.
    pub async fn security_log(
        &self,
        kind: Option<&str>,
        agent: Option<&str>,
        after: u64,
    ) -> Result<Page, Error> {
        let call = Call::get(&["security", "log"]).query("type", kind).query("agent_id", agent);
        self.session.json(call.query("after", Some(after))).await
    }

    /// A signed note that covers every acknowledged event.
    pub async fn checkpoint(&self) -> Result<String, Error> {
        self.session
            .call(Call::get(&["audit", "checkpoint"]))
            .await?
            .text()
            .await
            .map_err(|error| Error::transport(&error))
    }

    /// The hashes that show the log of `to` events to start with that of `from`.
    pub async fn consistency_proof(&self, from: u64, to: u64) -> Result<Value, Error> {
        let answer: Value = self
            .session
            .json(Call::get(&["audit", "consistency"]).query("from", Some(from)).query("to", Some(to)))
            .await?;
        Ok(answer.get("proof").cloned().unwrap_or_default())
    }

    /// The first event, and each that names a new key for the exchange.
    pub async fn key_events(&self) -> Result<Page, Error> {
        self.session.json(Call::get(&["audit", "keys"])).await
    }

    /// The evidence of one chain.
    pub async fn bundle(&self, chain: &str) -> Result<Value, Error> {
        self.session.json(Call::get(&["chains", chain, "bundle"])).await
    }

    /// `filter` may have `participant_id`, `agent_id`, `chain_id`, `type`, `from` and `to`.
    pub async fn search_events(&self, filter: &Value, after: u64) -> Result<Page, Error> {
        let call = Call::get(&["audit", "events"]).query("after", Some(after));
        let names = ["participant_id", "agent_id", "chain_id", "type", "from", "to"];
        self.session
            .json(
                names
                    .into_iter()
                    .fold(call, |call, name| call.query(name, filter.get(name).and_then(Value::as_str))),
            )
            .await
    }

    /// The ledger's lines of CSV, from and up to RFC 3339 times.
    pub async fn ledger(&self, from: Option<&str>, to: Option<&str>) -> Result<Events, Error> {
        self.session
            .call(Call::get(&["audit", "ledger"]).query("from", from).query("to", to))
            .await
            .map(Events::new)
    }
}
