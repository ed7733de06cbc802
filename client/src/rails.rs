//! Rails, and what their adapters tell the exchange besides results.

use reqwest::Method;
use serde_json::{Value, json};

use crate::payments::found;
use crate::session::Call;
use crate::{Client, Error, Page};

impl Client {
    /// Declares a rail's `currencies`, `checks_accounts` and `setup_url`, as its adapter.
    pub async fn declare_rail(&self, rail: &str, terms: &Value) -> Result<(), Error> {
        self.put(&["rails", rail], terms).await
    }

    /// Lists the accounts that wait for this adapter's check. If there is none, it waits 10 seconds for one.
    pub async fn unchecked_accounts(&self, rail: &str) -> Result<Page, Error> {
        self.session.json(Call::get(&["rails", rail, "unchecked-accounts"])).await
    }

    /// Returns an account's `revision` and, once the adapter has checked that, its `verdict`.
    pub async fn account_check(&self, participant: &str, rail: &str) -> Result<Value, Error> {
        self.session.json(Call::get(&["participants", participant, "accounts", rail, "check"])).await
    }

    /// Records the adapter's `verdict` on a `revision` of an account.
    pub async fn put_account_check(&self, participant: &str, rail: &str, check: &Value) -> Result<(), Error> {
        self.put(&["participants", participant, "accounts", rail, "check"], check).await
    }

    /// Returns the `url` at which a person sets up this participant's account for `paying` or for `receiving`.
    pub async fn begin_account_setup(&self, rail: &str, purpose: &str) -> Result<Value, Error> {
        let path = ["participants", self.session.agent().participant().as_str(), "accounts", rail, "setup"];
        self.session.json(Call::new(Method::POST, &path).body(json!({"for": purpose}).to_string())).await
    }

    /// Returns the ticket of a setup that is under way, as the rail's adapter.
    pub async fn account_setup(&self, participant: &str, rail: &str) -> Result<Option<Value>, Error> {
        found(self.session.json(Call::get(&["participants", participant, "accounts", rail, "setup"])).await)
    }

    /// Stores the account that a participant has set up, as the rail's adapter and while the ticket lasts.
    pub async fn finish_account_setup(
        &self,
        participant: &str,
        rail: &str,
        account: &Value,
    ) -> Result<(), Error> {
        self.put(&["participants", participant, "accounts", rail], account).await
    }
}
