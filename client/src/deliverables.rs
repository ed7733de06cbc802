//! Deliverables: the work that is handed over on an edge that has acceptance checks.

use reqwest::Method;
use sep_events::crypto::Digest;
use serde::Deserialize;
use serde_json::Value;

use crate::session::Call;
use crate::{Client, Error, Page};

impl Client {
    /// Stores a deliverable, which must be a JSON object. Returns the hash to send as `sep:deliverable_hash`
    /// in the `ExecutionCompletion`.
    pub async fn store_deliverable(&self, chain: &str, edge: &str, result: &Value) -> Result<String, Error> {
        #[derive(Deserialize)]
        struct Stored {
            hash: String,
        }
        let path = ["chains", chain, "edges", edge, "deliverables"];
        Ok(self
            .session
            .json::<Stored>(Call::new(Method::POST, &path).body(result.to_string()).repeatable())
            .await?
            .hash)
    }

    /// Fetches a deliverable, and fails unless the bytes that arrive match `hash`.
    pub async fn deliverable(&self, chain: &str, edge: &str, hash: &str) -> Result<Value, Error> {
        let response =
            self.session.call(Call::get(&["chains", chain, "edges", edge, "deliverables", hash])).await?;
        let stored = response.bytes().await.map_err(|error| Error::transport(&error))?;
        let mut document: Value = serde_json::from_slice(&stored).unwrap_or_default();
        let result = document.get_mut("result").filter(|_| Digest::of(&stored).to_string() == hash);
        result
            .map(Value::take)
            .ok_or_else(|| Error::Unavailable("the answer does not have the hash".to_owned()))
    }

    /// Returns the oldest deliveries that wait for a checker's verdict. If `scripts` is false, deliveries
    /// that have a script check are left out.
    pub async fn awaited_checks(&self, scripts: bool) -> Result<Page, Error> {
        self.session.json(Call::get(&["checks"]).query("scripts", Some(scripts))).await
    }
}
