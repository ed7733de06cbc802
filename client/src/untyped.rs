//! The methods that take and give plain JSON for what [`Client::typed`] has types for. They keep every field that the
//! exchange sends.

use serde_json::Value;

use crate::{Client, Error, Page, calls};

impl Client {
    /// Sends a signed message as `send` does, as part of the trace that the W3C `traceparent` names.
    pub async fn send_traced(&self, signed: &str, traceparent: Option<&str>) -> Result<Value, Error> {
        self.session.json(calls::send(signed).header("traceparent", traceparent)).await
    }

    /// Returns the acknowledgment that a signed message would get. The message has no effect.
    pub async fn dry_run(&self, signed: &str) -> Result<Value, Error> {
        self.session.json(calls::dry_run(signed)).await
    }

    pub async fn chains(&self, status: Option<&str>, after: u64) -> Result<Page, Error> {
        self.session.json(calls::chains(status).query("after", Some(after))).await
    }

    pub async fn chain(&self, id: &str) -> Result<Value, Error> {
        self.session.json(calls::chain(id)).await
    }

    /// Returns the chain as it was at `as_of`, which is an RFC 3339 time or an event's sequence. For a
    /// sequence, that is the chain just after the event.
    pub async fn chain_as_of(&self, id: &str, as_of: &str) -> Result<Value, Error> {
        self.session.json(calls::chain(id).query("as_of", Some(as_of))).await
    }

    /// Returns the chain's `status`, and as `items` the actions that are open to this agent.
    pub async fn actions(&self, id: &str) -> Result<Value, Error> {
        self.session.json(calls::actions(id)).await
    }

    /// Does as [`Self::actions`], but first waits up to `seconds`, and 30 at most, `until` it is this agent's `turn`
    /// or the chain is `committed`, `executing`, `completed` or `ended`. The answer says whether that `is_reached`.
    pub async fn wait(&self, id: &str, until: &str, seconds: u64) -> Result<Value, Error> {
        self.session
            .json(calls::actions(id).query("until", Some(until)).query("seconds", Some(seconds)))
            .await
    }

    /// Lists the actions that any chain waits for from this agent, soonest first.
    pub async fn todo(&self) -> Result<Page, Error> {
        self.session.json(calls::todo()).await
    }

    pub async fn payments(&self, status: Option<&str>, after: u64) -> Result<Page, Error> {
        self.session.json(calls::payments(status).query("after", Some(after))).await
    }

    /// Returns one payment in full. Its `request`, if any, is the operation that the adapter has yet to
    /// answer.
    pub async fn payment(&self, chain: &str, edge: &str) -> Result<Value, Error> {
        self.session.json(calls::payment(chain, edge)).await
    }

    /// Lists the rails, each with its `capabilities` and what its adapter has declared.
    pub async fn rails(&self) -> Result<Page, Error> {
        self.session.json(calls::rails()).await
    }

    /// Registers an offering, given in the protocol's schema. It replaces any offering of this participant's
    /// that has the same id.
    pub async fn register_offering(&self, offering: &Value) -> Result<Value, Error> {
        self.session.json(calls::register("offerings", offering)).await
    }

    /// Registers a need. It replaces any need of this participant's that has the same id.
    pub async fn register_need(&self, need: &Value) -> Result<Value, Error> {
        self.session.json(calls::register("needs", need)).await
    }

    /// Searches the offerings that have capacity left. `search` may have `capability`, `sector`, `region`,
    /// `text` and `participant`.
    pub async fn offerings(&self, search: &Value, after: u64) -> Result<Page, Error> {
        self.session.json(calls::search(&["offerings"], search)?.query("after", Some(after))).await
    }

    /// Searches the open needs. `search` takes the same fields as for `offerings`.
    pub async fn needs(&self, search: &Value, after: u64) -> Result<Page, Error> {
        self.session.json(calls::search(&["needs"], search)?.query("after", Some(after))).await
    }

    pub async fn offering(&self, id: &str) -> Result<Value, Error> {
        self.session.json(calls::listing("offerings", id)).await
    }

    pub async fn need(&self, id: &str) -> Result<Value, Error> {
        self.session.json(calls::listing("needs", id)).await
    }

    /// Lists the participants, in the order of their enrolment.
    pub async fn participants(&self, after: u64) -> Result<Page, Error> {
        self.session.json(calls::participants().query("after", Some(after))).await
    }

    /// Returns a participant, with its track record.
    pub async fn participant(&self, id: &str) -> Result<Value, Error> {
        self.session.json(calls::participant(id)).await
    }
}
