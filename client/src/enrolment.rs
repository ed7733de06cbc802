//! Participants, agents and applications: enrolling, rotating and stopping them.

use reqwest::Method;
use sep_events::json::Object;
use serde_json::{Value, json};

use crate::session::Call;
use crate::{Client, Error};

impl Client {
    pub async fn enrol_participant(&self, participant: &Value) -> Result<Value, Error> {
        self.session.json(Call::new(Method::POST, &["participants"]).body(participant.to_string())).await
    }

    /// Enrols an agent, and returns its `client_id` and `client_secret`. The secret cannot be fetched again.
    pub async fn enrol_agent(&self, participant: &str, agent: &Value) -> Result<Value, Error> {
        self.session
            .json(Call::new(Method::POST, &["participants", participant, "agents"]).body(agent.to_string()))
            .await
    }

    /// Replaces those of a participant's `display_name`, `trust_tier`, `sectors` and `regions` that `change` has.
    pub async fn change_participant(&self, id: &str, change: &Value) -> Result<(), Error> {
        let path = ["participants", id, "change"];
        self.session
            .call(Call::new(Method::POST, &path).body(change.to_string()).repeatable())
            .await
            .map(drop)
    }

    /// Replaces those of an agent's `scopes` and `delegation_limits` that `change` has.
    pub async fn regrant(&self, agent: &str, change: &Value) -> Result<(), Error> {
        let path = ["agents", agent, "grant"];
        self.session
            .call(Call::new(Method::POST, &path).body(change.to_string()).repeatable())
            .await
            .map(drop)
    }

    /// Presents a manifest that an admin has signed for this agent, and asks for `scopes`. The response's
    /// `scopes` marks each one as `full`, `provisional` or `denied`.
    pub async fn handshake(&self, manifest: &Value, scopes: &[&str]) -> Result<Value, Error> {
        let mut hello = Object::default();
        hello.set("manifest", manifest);
        hello.set("scopes", &scopes);
        let call = Call::new(Method::POST, &["handshake"]).body(hello.signed(self.key()?).into_string());
        self.session.json_without_token(call.repeatable()).await
    }

    /// Revokes all of an agent's tokens, and replaces the credentials that `new` names.
    pub async fn rotate(&self, agent: &str, new: &Value) -> Result<Value, Error> {
        self.session.json(Call::new(Method::POST, &["agents", agent, "rotate"]).body(new.to_string())).await
    }

    pub async fn register_application(&self, application: &Value) -> Result<Value, Error> {
        self.session.json(Call::new(Method::POST, &["applications"]).body(application.to_string())).await
    }

    pub async fn remove_application(&self, client_id: &str) -> Result<(), Error> {
        self.session
            .call(Call::new(Method::DELETE, &["applications", client_id]).repeatable())
            .await
            .map(drop)
    }

    /// Suspends an agent permanently (the kill switch). If `id` is a participant's, all of that participant's
    /// agents are suspended.
    pub async fn suspend(&self, id: &str, reason: &str) -> Result<Value, Error> {
        let kind = if id.starts_with("agent:") { "agents" } else { "participants" };
        self.session
            .json(
                Call::new(Method::POST, &[kind, id, "suspend"])
                    .body(json!({"reason": reason}).to_string())
                    .repeatable(),
            )
            .await
    }
}
