//! A strict Stripe, written from its documentation, for what localstripe leaves out: idempotency
//! keys, Connect accounts, the expiry of holds, and refunds that fail. It refuses any parameter
//! that it does not know, and any call that real Stripe would.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, MutexGuard};

use axum::extract::{Form, State};
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::{Json, Router};
use sep_engine::testing::Patch as _;
use sep_events::time::Timestamp;
use serde_json::{Value, json};

pub(super) const KEY: &str = "sk_test_fake";
pub(super) const PAYEE: &str = "acct_payee";

type Parameters = BTreeMap<String, String>;
type FakeReply = (u16, Value);

#[derive(Clone, Default)]
pub(crate) struct FakeStripe(Arc<Mutex<Books>>);

#[derive(Default)]
pub(super) struct Books {
    /// In order of creation. Each has its `object` and its `account`.
    pub objects: Vec<Value>,
    /// By account and key: the request, and its first answer.
    pub idempotency: HashMap<(String, String), ((String, Parameters), FakeReply)>,
    /// The next POST whose path ends so is carried out, and answered with a 500 that is then replayed.
    pub fail_after: Option<&'static str>,
    /// The same, but the answer is lost on the way and the real one is kept.
    pub lose_answer: Option<&'static str>,
    pub capture_before: Option<Timestamp>,
}

impl FakeStripe {
    /// `c` has the customer `cus_c`, whose payment method's id says how it behaves.
    pub(super) async fn start() -> (Self, String) {
        let stripe = Self::default();
        stripe.books().objects.push(json!({"id": "cus_c", "object": "customer", "account": "", "created": 0, "metadata": {"sep_participant": "c"}}));
        let routes = Router::new().fallback(handle).with_state(stripe.clone());
        (stripe, super::serve(routes).await)
    }

    pub(super) fn books(&self) -> MutexGuard<'_, Books> {
        self.0.lock().unwrap()
    }

    pub(crate) fn all(&self, kind: &str) -> Vec<Value> {
        self.books().objects.iter().filter(|object| object["object"] == kind).cloned().collect()
    }

    pub(super) fn statuses(&self, kind: &str) -> Vec<Value> {
        self.all(kind).iter().map(|object| object["status"].clone()).collect()
    }

    /// Changes the latest object of a kind behind the adapter's back.
    pub(super) fn set_status(&self, kind: &str, status: &str) -> Value {
        let mut books = self.books();
        let object = books.objects.iter_mut().rfind(|object| object["object"] == kind).unwrap();
        object["status"] = status.into();
        object.clone()
    }
}

async fn handle(
    State(stripe): State<FakeStripe>,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    Form(parameters): Form<Parameters>,
) -> (StatusCode, Json<Value>) {
    let header = |name| headers.get(name).map_or("", |value| value.to_str().unwrap());
    let (status, body) = if header("authorization") != format!("Bearer {KEY}")
        || header("stripe-version").is_empty()
    {
        (401, json!({"error": {"type": "invalid_request_error"}}))
    } else if method == Method::GET {
        stripe.books().get(header("stripe-account"), uri.path(), &parameters)
    } else {
        stripe.books().post_once(header("stripe-account"), header("idempotency-key"), uri.path(), parameters)
    };
    (StatusCode::from_u16(status).unwrap(), Json(body))
}

fn invalid(status: u16, code: &str) -> FakeReply {
    (status, json!({"error": {"type": "invalid_request_error", "code": code}}))
}

fn knows_only(parameters: &Parameters, known: &[&str]) -> bool {
    parameters.keys().all(|name| known.contains(&name.split('[').next().unwrap()))
}

impl Books {
    fn find(&mut self, account: &str, id: &str) -> Option<&mut Value> {
        self.objects.iter_mut().find(|object| object["id"] == id && object["account"] == account)
    }

    fn get(&mut self, account: &str, path: &str, query: &Parameters) -> FakeReply {
        match path.split('/').skip(2).collect::<Vec<_>>()[..] {
            [_, id] if knows_only(query, &["expand"]) => self
                .find(account, id)
                .map_or(invalid(404, "resource_missing"), |object| (200, object.clone())),
            // Pages are short and newest first, so that a lookup has to turn them.
            [list] if knows_only(query, &["limit", "starting_after", "payment_intent"]) => {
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
            _ => invalid(400, "parameter_unknown"),
        }
    }

    fn post_once(&mut self, account: &str, key: &str, path: &str, parameters: Parameters) -> FakeReply {
        assert!(!key.is_empty(), "a POST to {path} has no idempotency key");
        let (key, request) = ((account.to_owned(), key.to_owned()), (path.to_owned(), parameters));
        if let Some((first, answer)) = self.idempotency.get(&key) {
            return if *first == request {
                answer.clone()
            } else {
                (400, json!({"error": {"type": "idempotency_error"}}))
            };
        }
        let broken = (500, json!({"error": {"type": "api_error"}}));
        let answer = self.post(account, path, &request.1);
        let kept = if self.fail_after.take_if(|end| path.ends_with(*end)).is_some() {
            broken.clone()
        } else {
            answer
        };
        self.idempotency.insert(key, (request, kept.clone()));
        if self.lose_answer.take_if(|end| path.ends_with(*end)).is_some() { broken } else { kept }
    }

    fn post(&mut self, account: &str, path: &str, form: &Parameters) -> FakeReply {
        match path.split('/').skip(2).collect::<Vec<_>>()[..] {
            ["payment_methods"]
                if account == PAYEE
                    && knows_only(form, &["customer", "payment_method"])
                    && form["customer"] == "cus_c" =>
            {
                (
                    200,
                    self.create(account, "payment_method", form, json!({"copy_of": form["payment_method"]})),
                )
            }
            ["payment_intents"]
                if knows_only(
                    form,
                    &[
                        "amount",
                        "currency",
                        "payment_method",
                        "capture_method",
                        "confirm",
                        "off_session",
                        "metadata",
                    ],
                ) =>
            {
                self.authorize(account, form)
            }
            ["payment_intents", id, action @ ("capture" | "cancel")] if form.is_empty() => {
                let Some(intent) = self.find(account, id) else { return invalid(404, "resource_missing") };
                intent["status"] = match (action, intent["status"].as_str().unwrap()) {
                    ("capture", "requires_capture") => "succeeded".into(),
                    ("cancel", status) if status.starts_with("requires_") => "canceled".into(),
                    _ => return invalid(400, "payment_intent_unexpected_state"),
                };
                (200, intent.clone())
            }
            ["refunds"] if knows_only(form, &["payment_intent", "amount", "metadata"]) => {
                match self.find(account, &form["payment_intent"]) {
                    Some(intent) if intent["status"] == "succeeded" => (
                        200,
                        self.create(
                            account,
                            "refund",
                            form,
                            json!({"status": "succeeded", "payment_intent": form["payment_intent"]}),
                        ),
                    ),
                    _ => invalid(400, "payment_intent_unexpected_state"),
                }
            }
            _ => invalid(400, "parameter_unknown"),
        }
    }

    fn authorize(&mut self, account: &str, form: &Parameters) -> FakeReply {
        assert_eq!(
            [&form["capture_method"], &form["confirm"], &form["off_session"]],
            ["manual", "true", "true"]
        );
        let Some(card) = self.find(account, &form["payment_method"]).map(|method| method["copy_of"].clone())
        else {
            return invalid(400, "resource_missing");
        };
        let error = match card.as_str().unwrap() {
            "pm_declines" => {
                json!({"type": "card_error", "code": "card_declined", "decline_code": "insufficient_funds"})
            }
            "pm_needs_3ds" => json!({"type": "card_error", "code": "authentication_required"}),
            _ => Value::Null,
        };
        let fields = json!({
            "status": if error.is_null() { "requires_capture" } else { "requires_payment_method" },
            "currency": form["currency"],
            "client_secret": "pi_secret_private",
            "last_payment_error": error,
            "latest_charge": {"payment_method_details": {"card": {"capture_before": self.capture_before.map(Timestamp::unix_seconds)}}},
        });
        let intent = self.create(account, "payment_intent", form, fields);
        if error.is_null() {
            (200, intent)
        } else {
            (402, json!({"error": error.with("/payment_intent", intent)}))
        }
    }

    pub(super) fn create(&mut self, account: &str, kind: &str, form: &Parameters, fields: Value) -> Value {
        let metadata: Value = form
            .iter()
            .filter_map(|(name, value)| {
                Some((name.strip_prefix("metadata[")?.trim_end_matches(']'), json!(value)))
            })
            .collect();
        let object = fields
            .with("/id", format!("{kind}_{}", self.objects.len()))
            .with("/object", kind)
            .with("/account", account)
            .with("/created", Timestamp::now().unix_seconds())
            .with("/amount", form.get("amount").map(|amount| amount.parse::<u64>().unwrap()))
            .with("/metadata", metadata);
        self.objects.push(object.clone());
        object
    }
}
