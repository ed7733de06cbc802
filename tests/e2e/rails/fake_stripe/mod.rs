//! A strict Stripe, written from its documentation, for what localstripe leaves out: idempotency keys, Connect,
//! hosted pages, disputes, the expiry of holds, and refunds that fail. When a test ends, each request that it got is
//! checked against Stripe's published schema.

mod api;
mod pages;

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, MutexGuard};

use axum::extract::{Form, State};
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::routing::get;
use axum::{Json, Router};
use sep_engine::testing::Patch as _;
use sep_events::time::Timestamp;
use serde_json::{Value, json};

use super::schemas;

pub(crate) const KEY: &str = "sk_test_fake";
pub(super) const PAYEE: &str = "acct_payee";

type Parameters = BTreeMap<String, String>;
type FakeReply = (u16, Value);
type Shared = Arc<Mutex<Books>>;

pub(crate) struct FakeStripe(Shared);

#[derive(Default)]
pub(super) struct Books {
    url: String,
    requests: Vec<Value>,
    /// In order of creation. Each has its `object` and its `account`, which is empty for the platform's.
    pub objects: Vec<Value>,
    /// By account and key: the request, and its first answer.
    pub idempotency: HashMap<(String, String), ((String, Parameters), FakeReply)>,
    /// The next POST whose path ends so is not carried out, and is answered with a 500 that is then replayed.
    pub fail_before: Option<&'static str>,
    /// The same, but it is carried out.
    pub fail_after: Option<&'static str>,
    /// The same, but the answer is lost on the way and the real one is kept.
    pub lose_answer: Option<&'static str>,
    pub capture_before: Option<Timestamp>,
    /// When an extended hold ends, if the account is eligible for one.
    pub extended_until: Option<Timestamp>,
}

impl FakeStripe {
    /// `d` has a Connect account. `c` has the customer `cus_c`, whose cards' ids say how they behave.
    pub(crate) async fn start() -> (Self, String) {
        let stripe = Self(Shared::default());
        let owned = |id, kind, owner| json!({"id": id, "object": kind, "created": 1, "account": "", "metadata": {"sep_participant": owner}});
        let card = |how| json!({"id": format!("pm_{how}"), "object": "payment_method", "account": "", "customer": "cus_c", "behaves": how});
        stripe.books().objects.extend([
            owned("cus_c", "customer", "c"),
            owned(PAYEE, "account", "d").with("/charges_enabled", true),
        ]);
        stripe.books().objects.extend(["good", "declines", "needs_3ds"].map(card));
        let routes =
            Router::new().route("/pages/{id}", get(pages::show).post(pages::submit)).fallback(handle);
        let url = super::serve(routes.with_state(Arc::clone(&stripe.0))).await;
        stripe.books().url.clone_from(&url);
        (stripe, url)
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
        let id = self.all(kind).pop().unwrap()["id"].take();
        self.change(id.as_str().unwrap(), "status", status)
    }

    pub(super) fn change(&self, id: &str, field: &str, value: impl Into<Value>) -> Value {
        let mut books = self.books();
        let object = books.by_id(id);
        object[field] = value.into();
        object.clone()
    }

    /// Adds a `dispute`, or a `refund` from the payee's dashboard, to the latest payment. Neither has any metadata.
    pub(super) fn reverse(&self, kind: &str, amount: u64, status: &str) -> Value {
        let intent = self.all("payment_intent").pop().unwrap()["id"].take();
        let mut books = self.books();
        if kind == "dispute" {
            books.by_id(intent.as_str().unwrap())["latest_charge"]["disputed"] = true.into();
        }
        let form = Parameters::from([("amount".to_owned(), amount.to_string())]);
        books.create(PAYEE, kind, &form, json!({"status": status, "payment_intent": intent}))
    }

    /// Does with an adapter's note what Stripe.js does on a payer's own page, and returns the HTTP status.
    pub(super) fn confirm_in_browser(&self, note: &Value, passes: bool) -> u16 {
        let text = |name: &str| note[name].as_str().unwrap();
        let (intent, _) = text("client_secret").split_once("_secret").unwrap();
        let form = Parameters::from([("payment_method".to_owned(), text("payment_method").to_owned())]);
        let mut books = self.books();
        let (status, _) = books.confirm(text("stripe_account"), intent, &form);
        if status == 200 {
            books.end_challenge(intent, passes);
        }
        status
    }
}

impl Drop for FakeStripe {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            let requests = std::mem::take(&mut self.books().requests);
            schemas::check(schemas::stripe(), &requests).unwrap();
        }
    }
}

async fn handle(
    State(books): State<Shared>,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    Form(parameters): Form<Parameters>,
) -> (StatusCode, Json<Value>) {
    let header = |name| headers.get(name).map_or("", |value| value.to_str().unwrap());
    let (mut books, account) = (books.lock().unwrap(), header("stripe-account"));
    let (status, body) =
        if header("authorization") != format!("Bearer {KEY}") || header("stripe-version").is_empty() {
            (401, json!({"error": {"type": "invalid_request_error"}}))
        } else {
            books.requests.push(json!([method.as_str(), uri.path(), parameters]));
            if method == Method::GET {
                books.get(account, uri.path(), &parameters)
            } else {
                books.post_once(account, header("idempotency-key"), uri.path(), parameters)
            }
        };
    (StatusCode::from_u16(status).unwrap(), Json(body))
}

impl Books {
    fn by_id(&mut self, id: &str) -> &mut Value {
        self.objects.iter_mut().find(|object| object["id"] == id).unwrap()
    }

    fn post_once(&mut self, account: &str, key: &str, path: &str, parameters: Parameters) -> FakeReply {
        assert!((1..=255).contains(&key.len()), "a POST to {path} has no usable idempotency key");
        let (key, request) = ((account.to_owned(), key.to_owned()), (path.to_owned(), parameters));
        if let Some((first, answer)) = self.idempotency.get(&key) {
            return if *first == request {
                answer.clone()
            } else {
                (400, json!({"error": {"type": "idempotency_error"}}))
            };
        }
        let strikes = |fault: &mut Option<&str>| fault.take_if(|end| path.ends_with(*end)).is_some();
        let broken = (500, json!({"error": {"type": "api_error"}}));
        let answer = if strikes(&mut self.fail_before) {
            broken.clone()
        } else {
            self.post(account, path, &request.1)
        };
        let kept = if strikes(&mut self.fail_after) { broken.clone() } else { answer };
        self.idempotency.insert(key, (request, kept.clone()));
        if strikes(&mut self.lose_answer) { broken } else { kept }
    }

    pub(super) fn create(&mut self, account: &str, kind: &str, form: &Parameters, fields: Value) -> Value {
        let metadata: Value = form
            .iter()
            .filter_map(|(name, value)| {
                Some((name.strip_prefix("metadata[")?.trim_end_matches(']'), json!(value)))
            })
            .collect();
        let prefix = if kind == "account" { "acct" } else { kind };
        let object = fields
            .with("/id", format!("{prefix}_{}", self.objects.len()))
            .with("/object", kind)
            .with("/account", account)
            .with("/created", Timestamp::now().unix_seconds())
            .with("/amount", form.get("amount").map(|amount| amount.parse::<u64>().unwrap()))
            .with("/metadata", metadata);
        self.objects.push(object.clone());
        object
    }
}
