//! What each of Stripe's routes does.

use sep_engine::testing::Patch as _;
use sep_events::time::Timestamp;
use serde_json::{Value, json};

use super::{Books, FakeReply, Parameters};

const EXTENDED: &str = "payment_method_options[card][request_extended_authorization]";

fn invalid(status: u16, code: &str) -> FakeReply {
    (status, json!({"error": {"type": "invalid_request_error", "code": code}}))
}

fn segments(path: &str) -> Vec<&str> {
    path.split('/').skip(2).collect()
}

/// Returns the error with which a card's issuer answers while its holder is away, if any.
fn issuers_error(behaves: &Value) -> Value {
    let declined = |code, advice| json!({"type": "card_error", "code": "card_declined", "decline_code": code, "advice_code": advice});
    match behaves.as_str().unwrap() {
        "declines" => declined("insufficient_funds", "try_again_later"),
        "stolen" => declined("stolen_card", "do_not_try_again"),
        "needs_3ds" => json!({"type": "card_error", "code": "authentication_required"}),
        _ => Value::Null,
    }
}

impl Books {
    fn find(&mut self, account: &str, id: &str) -> Option<&mut Value> {
        self.objects.iter_mut().find(|object| object["id"] == id && object["account"] == account)
    }

    fn is_connected(&mut self, account: &str) -> bool {
        account.is_empty() || self.find("", account).is_some_and(|found| found["disconnected"] != true)
    }

    pub(super) fn get(&mut self, account: &str, path: &str, query: &Parameters) -> FakeReply {
        match segments(path)[..] {
            _ if !self.is_connected(account) => invalid(403, "account_invalid"),
            ["accounts", id] if !self.is_connected(id) => invalid(403, "account_invalid"),
            [_, .., id] => match self.find(account, id) {
                Some(object) if object["deleted"] == true => {
                    (200, json!({"id": id, "object": object["object"], "deleted": true}))
                }
                Some(object) => (200, object.clone()),
                None => invalid(404, "resource_missing"),
            },
            // Pages are short and newest first, so that a lookup has to turn them.
            [list] => {
                let matches = |object: &&Value| {
                    object["account"] == account
                        && object["object"] == list.trim_end_matches('s')
                        && query.get("payment_intent").is_none_or(|id| object["payment_intent"] == **id)
                };
                let all: Vec<_> = self.objects.iter().rev().filter(matches).collect();
                let start = query
                    .get("starting_after")
                    .map_or(0, |id| all.iter().position(|object| object["id"] == **id).unwrap() + 1);
                (
                    200,
                    json!({"data": all.iter().skip(start).take(2).collect::<Vec<_>>(), "has_more": all.len() > start + 2}),
                )
            }
            [] => invalid(404, "url_invalid"),
        }
    }

    pub(super) fn post(&mut self, account: &str, path: &str, form: &Parameters) -> FakeReply {
        match segments(path)[..] {
            _ if !self.is_connected(account) => invalid(403, "account_invalid"),
            ["customers"] => (200, self.create(account, "customer", form, json!({}))),
            ["accounts"] => (200, self.create(account, "account", form, json!({"charges_enabled": false}))),
            ["account_links"] => self.page("account_link", form),
            ["checkout", "sessions"] => self.page("session", form),
            ["payment_methods"] => self.copy_card(account, form),
            ["payment_intents"] => self.authorize(account, form),
            ["payment_intents", id, "confirm"] => self.confirm(account, id, form),
            ["payment_intents", id, action] => {
                let Some(intent) = self.find(account, id) else { return invalid(404, "resource_missing") };
                intent["status"] = match (action, intent["status"].as_str().unwrap()) {
                    ("capture", "requires_capture") => "succeeded".into(),
                    ("cancel", status) if status.starts_with("requires_") => "canceled".into(),
                    _ => return invalid(400, "payment_intent_unexpected_state"),
                };
                (200, intent.clone())
            }
            ["refunds"] => match self.find(account, &form["payment_intent"]) {
                Some(intent) if intent["status"] == "succeeded" => {
                    let fields = json!({"status": "succeeded", "payment_intent": form["payment_intent"]});
                    (200, self.create(account, "refund", form, fields))
                }
                _ => invalid(400, "payment_intent_unexpected_state"),
            },
            _ => invalid(404, "url_invalid"),
        }
    }

    fn page_url(&self, id: &str) -> String {
        format!("{}/pages/{id}", self.url)
    }

    fn page(&mut self, kind: &str, form: &Parameters) -> FakeReply {
        let made = self.create("", kind, form, json!({"status": "open", "form": form}));
        let url = self.page_url(made["id"].as_str().unwrap());
        (200, made.with("/url", url))
    }

    fn copy_card(&mut self, account: &str, form: &Parameters) -> FakeReply {
        let has_customer =
            self.find("", &form["customer"]).is_some_and(|customer| customer["deleted"] != true);
        match self.find("", &form["payment_method"]).cloned() {
            Some(card) if has_customer && !account.is_empty() && card["customer"] == form["customer"] => {
                (200, self.create(account, "payment_method", form, json!({"behaves": card["behaves"]})))
            }
            _ => invalid(400, "resource_missing"),
        }
    }

    /// Returns how a copy of a card behaves. A copy belongs to no customer, so its first use consumes it.
    fn consume(&mut self, account: &str, card: &str) -> Result<Value, FakeReply> {
        let card = self.find(account, card).ok_or_else(|| invalid(400, "resource_missing"))?;
        Some(card["behaves"].take())
            .filter(|how| !how.is_null())
            .ok_or_else(|| invalid(400, "payment_method_unexpected_state"))
    }

    fn authorize(&mut self, account: &str, form: &Parameters) -> FakeReply {
        assert_eq!(
            [&form["capture_method"], &form["confirm"], &form["off_session"]],
            ["manual", "true", "true"]
        );
        if form["amount"].parse::<u64>().unwrap() < 30 {
            return invalid(400, "amount_too_small");
        } else if form.contains_key(EXTENDED) && self.extended_until.is_none() {
            return invalid(400, "payment_intent_invalid_parameter");
        }
        let mut error = match self.consume(account, &form["payment_method"]) {
            Ok(behaves) => issuers_error(&behaves),
            Err(refusal) => return refusal,
        };
        if !error.is_null() {
            error["payment_method"] = json!({"id": form["payment_method"]});
        }
        let ends = if form.contains_key(EXTENDED) { self.extended_until } else { self.capture_before };
        let fields = json!({
            "status": if error.is_null() { "requires_capture" } else { "requires_payment_method" },
            "currency": form["currency"],
            "description": form.get("description"),
            "client_secret": format!("payment_intent_{}_secret_private", self.objects.len()),
            "last_payment_error": error,
            "latest_charge": {"disputed": false, "payment_method_details": {"card": {"capture_before": ends.map(Timestamp::unix_seconds)}}},
        });
        let intent = self.create(account, "payment_intent", form, fields);
        if error.is_null() {
            (200, intent)
        } else {
            (402, json!({"error": error.with("/payment_intent", intent)}))
        }
    }

    /// Tries an intent again with the payer present, whom the issuer then challenges.
    pub(super) fn confirm(&mut self, account: &str, id: &str, form: &Parameters) -> FakeReply {
        let is_open = |intent: &mut Value| {
            ["requires_payment_method", "requires_action"].contains(&intent["status"].as_str().unwrap())
        };
        if !self.find(account, id).is_some_and(is_open) {
            return invalid(400, "payment_intent_unexpected_state");
        } else if let Err(refusal) = self.consume(account, &form["payment_method"]) {
            return refusal;
        }
        let redirect = json!({"url": self.page_url(id), "return_url": form.get("return_url")});
        let intent = self.by_id(id);
        intent["status"] = "requires_action".into();
        intent["payment_method"] = json!(form["payment_method"]);
        intent["last_payment_error"] = Value::Null;
        intent["next_action"] = json!({"type": "redirect_to_url", "redirect_to_url": redirect});
        (200, intent.clone())
    }

    pub(super) fn end_challenge(&mut self, id: &str, passes: bool) {
        let intent = self.by_id(id);
        intent["next_action"] = Value::Null;
        intent["status"] = if passes { "requires_capture" } else { "requires_payment_method" }.into();
        if !passes {
            let card = json!({"id": intent["payment_method"].take()});
            intent["last_payment_error"] = json!({"type": "invalid_request_error", "code": "payment_intent_authentication_failure", "payment_method": card});
        }
    }
}
