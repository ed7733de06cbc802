//! Keeping a message's prose outside the log, and erasing it.

use reqwest::Method;
use sep_events::prose::{SaltedText, inline_prose};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::session::Call;
use crate::{Client, Error, Page, calls};

/// An exchange gives these codes if it is too old to store texts, or is on version 1 of the rules. A closed chain gives
/// the second too, and will refuse the message itself.
const NO_STORED_TEXTS: [&str; 2] = ["not_found", "invalid_state_transition"];

impl Client {
    /// Stores the prose of an unsigned message, and returns the message with a reference in place of each text. The
    /// operator can erase stored text, whereas text in a message is in the log for good.
    ///
    /// If the exchange cannot store texts, the message is returned as it was.
    pub async fn make_erasable(&self, mut message: Value) -> Result<Value, Error> {
        #[derive(Deserialize)]
        struct Stored {
            reference: String,
            salt: String,
        }
        let chain = message.get("chain_id").and_then(Value::as_str).unwrap_or_default().to_owned();
        let fields = message.as_object_mut().map(inline_prose).unwrap_or_default();
        if fields.is_empty() || chain.is_empty() {
            return Ok(message);
        }
        let call =
            Call::new(Method::POST, &["chains", &chain, "texts"]).body(json!({"texts": fields}).to_string());
        let mut stored = match self.session.json::<Page<Stored>>(call.repeatable()).await {
            Err(Error::Refused { code, .. }) if NO_STORED_TEXTS.contains(&code.as_str()) => {
                return Ok(message);
            }
            answer => answer?.items.into_iter(),
        };
        for field in fields {
            // Without this check, the exchange could have the agent sign the hash of other words.
            let is_of_field = |stored: &Stored| {
                SaltedText { salt: stored.salt.clone(), text: field.clone() }.reference().to_string()
                    == stored.reference
            };
            let wrong = || Error::Unavailable("a reference is not the hash of its text".to_owned());
            *field = stored.next().filter(is_of_field).ok_or_else(wrong)?.reference;
        }
        Ok(message)
    }

    /// Does as [`Self::register_offering`], with the description stored where it can be erased.
    pub async fn register_erasable_offering(&self, offering: &Value) -> Result<Value, Error> {
        self.session.json(calls::register("offerings", offering).query("erasable", Some(true))).await
    }

    /// Does as [`Self::register_need`], with the description stored where it can be erased.
    pub async fn register_erasable_need(&self, need: &Value) -> Result<Value, Error> {
        self.session.json(calls::register("needs", need).query("erasable", Some(true))).await
    }

    /// Orders the erasure of `{"chain_id": …}` or `{"participant_id": …}`, as the operator, and returns how far it has
    /// got. The exchange keeps an order that has to wait.
    pub async fn erase(&self, subject: &Value, is_dry_run: bool) -> Result<Value, Error> {
        let call = Call::new(Method::POST, &["erasures"]).body(subject.to_string()).repeatable();
        self.session.json(call.header("x-usp-execution-mode", is_dry_run.then_some("Dry-Run"))).await
    }

    /// Drops an order that still waits.
    pub async fn cancel_erasure(&self, subject: &Value) -> Result<(), Error> {
        self.session
            .call(Call::new(Method::POST, &["erasures", "cancel"]).body(subject.to_string()))
            .await
            .map(drop)
    }

    /// Lists the orders that still wait.
    pub async fn erasures(&self) -> Result<Page, Error> {
        self.session.json(Call::get(&["erasures"])).await
    }
}
