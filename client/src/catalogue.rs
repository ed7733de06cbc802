//! Offerings, needs and referrals.

use reqwest::Method;
use serde_json::Value;

use crate::session::Call;
use crate::{Client, Error, Page};

const CRITERIA: [&str; 5] = ["capability", "sector", "region", "text", "participant"];

impl Client {
    /// Registers an offering, given in the protocol's schema. It replaces any offering of this participant's
    /// that has the same id.
    pub async fn register_offering(&self, offering: &Value) -> Result<Value, Error> {
        self.list("offerings", offering).await
    }

    /// Registers a need. It replaces any need of this participant's that has the same id.
    pub async fn register_need(&self, need: &Value) -> Result<Value, Error> {
        self.list("needs", need).await
    }

    pub async fn refer(&self, referral: &Value) -> Result<Value, Error> {
        self.list("referrals", referral).await
    }

    pub async fn remove_offering(&self, id: &str) -> Result<(), Error> {
        self.session.call(Call::new(Method::DELETE, &["offerings", id])).await.map(drop)
    }

    pub async fn remove_need(&self, id: &str) -> Result<(), Error> {
        self.session.call(Call::new(Method::DELETE, &["needs", id])).await.map(drop)
    }

    /// Searches the offerings that have capacity left. `search` may have `capability`, `sector`, `region`,
    /// `text` and `participant`.
    pub async fn offerings(&self, search: &Value, after: u64) -> Result<Page, Error> {
        self.session.json(searching(Call::get(&["offerings"]), search).query("after", Some(after))).await
    }

    /// Searches the open needs. `search` takes the same fields as for `offerings`.
    pub async fn needs(&self, search: &Value, after: u64) -> Result<Page, Error> {
        self.session.json(searching(Call::get(&["needs"]), search).query("after", Some(after))).await
    }

    pub async fn offering(&self, id: &str) -> Result<Value, Error> {
        self.session.json(Call::get(&["offerings", id])).await
    }

    pub async fn need(&self, id: &str) -> Result<Value, Error> {
        self.session.json(Call::get(&["needs", id])).await
    }

    /// Lists the participants, in the order of their enrolment.
    pub async fn participants(&self, after: u64) -> Result<Page, Error> {
        self.session.json(Call::get(&["participants"]).query("after", Some(after))).await
    }

    /// Returns a participant, with its track record.
    pub async fn participant(&self, id: &str) -> Result<Value, Error> {
        self.session.json(Call::get(&["participants", id])).await
    }

    async fn list(&self, kind: &str, document: &Value) -> Result<Value, Error> {
        self.session.json(Call::new(Method::POST, &[kind]).body(document.to_string()).repeatable()).await
    }
}

pub(crate) fn searching<'a>(call: Call<'a>, search: &Value) -> Call<'a> {
    CRITERIA.into_iter().fold(call, |call, name| call.query(name, search.get(name).and_then(Value::as_str)))
}
