//! Reading chains, approval requests and the inbox, and the operator's calls for chains and rules.

use reqwest::Method;
use serde_json::{Value, json};

use crate::session::Call;
use crate::{Client, Error, Page};

impl Client {
    /// Returns the chain's `steps`, each with its `undo` and its `state`. `as_of` works as it does in
    /// [`Self::chain_as_of`].
    pub async fn saga(&self, id: &str, as_of: Option<&str>) -> Result<Value, Error> {
        self.session.json(Call::get(&["chains", id, "saga"]).query("as_of", as_of)).await
    }

    /// Resumes a chain that was set aside because the rules failed on it. Only the operator may call this.
    pub async fn resume_chain(&self, id: &str) -> Result<(), Error> {
        self.session.call(Call::new(Method::POST, &["chains", id, "resume"]).repeatable()).await.map(drop)
    }

    /// Returns the `version` of the rules that new chains run under, and the `newest` that the exchange
    /// knows.
    pub async fn rules(&self) -> Result<Value, Error> {
        self.session.json(Call::get(&["rules"])).await
    }

    /// Moves the exchange to a newer version of the rules, which cannot be undone. Only the operator may call
    /// this.
    pub async fn adopt_rules(&self, version: u16) -> Result<Value, Error> {
        let adoption = Call::new(Method::POST, &["rules"]).body(json!({"version": version}).to_string());
        self.session.json(adoption.repeatable()).await
    }

    /// Brings an exchange whose log is ahead back to the true time, and returns its `now`. `today` is a date
    /// such as `2026-02-05`, with which the node's clock must agree. Only the operator may call this.
    pub async fn set_clock_back(&self, today: &str) -> Result<Value, Error> {
        let call = Call::new(Method::POST, &["clock", "set-back"]).body(json!({"today": today}).to_string());
        self.session.json(call.repeatable()).await
    }

    /// Returns a page of this participant's approval requests: the pending ones, unless `status` is given.
    pub async fn approvals(&self, status: Option<&str>, after: u64) -> Result<Page, Error> {
        self.session.json(Call::get(&["approvals"]).query("status", status).query("after", Some(after))).await
    }

    pub async fn approval(&self, id: &str) -> Result<Value, Error> {
        self.session.json(Call::get(&["approvals", id])).await
    }

    /// Returns a page of this participant's inbox, starting after the event with the sequence `after`.
    pub async fn inbox(&self, after: u64) -> Result<Page, Error> {
        self.session.json(Call::get(&["inbox"]).query("after", Some(after))).await
    }
}
