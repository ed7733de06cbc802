//! Removing offerings and needs, and making referrals.

use reqwest::Method;
use serde_json::Value;

use crate::session::Call;
use crate::{Client, Error, calls};

impl Client {
    pub async fn refer(&self, referral: &Value) -> Result<Value, Error> {
        self.session.json(calls::register("referrals", referral)).await
    }

    pub async fn remove_offering(&self, id: &str) -> Result<(), Error> {
        self.session.call(Call::new(Method::DELETE, &["offerings", id])).await.map(drop)
    }

    pub async fn remove_need(&self, id: &str) -> Result<(), Error> {
        self.session.call(Call::new(Method::DELETE, &["needs", id])).await.map(drop)
    }
}
