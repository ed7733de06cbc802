//! Payments, with their private notes and accounts.

use reqwest::Method;
use serde_json::{Value, json};

use crate::session::Call;
use crate::{Client, Error};

impl Client {
    /// Applies `action` to a payment: `retry`, `reconcile`, `refund` or `dismiss`.
    pub async fn act_on_payment(&self, chain: &str, edge: &str, action: &str) -> Result<Value, Error> {
        self.session.json(Call::new(Method::POST, &["payments", chain, edge, action])).await
    }

    /// Applies `dismiss` or `mark-paid` to a payment, with a statement for the log of how it was settled.
    pub async fn settle_payment(
        &self,
        chain: &str,
        edge: &str,
        action: &str,
        statement: &str,
    ) -> Result<Value, Error> {
        let body = json!({"statement": statement}).to_string();
        self.session.json(Call::new(Method::POST, &["payments", chain, edge, action]).body(body)).await
    }

    /// Returns a payment's private note, if there is one. `author` is `payer` or `adapter`: each can leave a
    /// note for the other.
    pub async fn note(&self, chain: &str, edge: &str, author: &str) -> Result<Option<Value>, Error> {
        found(self.session.json(Call::get(&["payments", chain, edge, "notes", author])).await)
    }

    pub async fn put_note(&self, chain: &str, edge: &str, author: &str, note: &Value) -> Result<(), Error> {
        self.put(&["payments", chain, edge, "notes", author], note).await
    }

    /// Returns the account that a participant has registered for a rail, if there is one.
    pub async fn account(&self, participant: &str, rail: &str) -> Result<Option<Value>, Error> {
        found(self.session.json(Call::get(&["participants", participant, "accounts", rail])).await)
    }

    /// Registers the account that this agent's own participant uses on `rail`.
    pub async fn put_account(&self, rail: &str, account: &Value) -> Result<(), Error> {
        self.put(&["participants", self.session.agent().participant().as_str(), "accounts", rail], account)
            .await
    }
}

pub(crate) fn found(outcome: Result<Value, Error>) -> Result<Option<Value>, Error> {
    match outcome {
        Err(Error::Refused { status: 404, .. }) => Ok(None),
        other => other.map(Some),
    }
}
