//! Payments, with their private notes and accounts.

use reqwest::Method;
use serde_json::Value;

use crate::session::Call;
use crate::{Client, Error, Page};

impl Client {
    pub async fn payments(&self, status: Option<&str>, after: u64) -> Result<Page, Error> {
        self.session.json(Call::get(&["payments"]).query("status", status).query("after", Some(after))).await
    }

    /// One payment in full. Its `request` is what its adapter is being asked to do now.
    pub async fn payment(&self, chain: &str, edge: &str) -> Result<Value, Error> {
        self.session.json(Call::get(&["payments", chain, edge])).await
    }

    /// Asks for a payment to be dealt with: `retry`, `reconcile` or `dismiss`.
    pub async fn act_on_payment(&self, chain: &str, edge: &str, action: &str) -> Result<Value, Error> {
        self.session.json(Call::new(Method::POST, &["payments", chain, edge, action])).await
    }

    /// The private note on a payment that the `payer` or the `adapter` has left for the other.
    pub async fn note(&self, chain: &str, edge: &str, author: &str) -> Result<Option<Value>, Error> {
        found(self.session.json(Call::get(&["payments", chain, edge, "notes", author])).await)
    }

    pub async fn put_note(&self, chain: &str, edge: &str, author: &str, note: &Value) -> Result<(), Error> {
        self.put(&["payments", chain, edge, "notes", author], note).await
    }

    /// The account that a participant has registered for a rail.
    pub async fn account(&self, participant: &str, rail: &str) -> Result<Option<Value>, Error> {
        found(self.session.json(Call::get(&["participants", participant, "accounts", rail])).await)
    }

    /// Registers an account of this agent's own participant.
    pub async fn put_account(&self, rail: &str, account: &Value) -> Result<(), Error> {
        self.put(&["participants", self.session.agent().participant().as_str(), "accounts", rail], account)
            .await
    }
}

fn found(outcome: Result<Value, Error>) -> Result<Option<Value>, Error> {
    match outcome {
        Err(Error::Refused { status: 404, .. }) => Ok(None),
        other => other.map(Some),
    }
}
