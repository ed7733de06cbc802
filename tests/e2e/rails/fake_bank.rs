//! A strict bank, written from the UK Open Banking specification. It checks every signature, token and
//! idempotency key, and that a payment is the one that was consented to. When a test ends, each request on version
//! 3.1 is checked against the published schema.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard};

use aws_lc_rs::encoding::AsDer as _;
use aws_lc_rs::rsa::{KeyPair, KeySize};
use axum::extract::{Form, Path, State};
use axum::http::{HeaderMap, StatusCode};
use axum::routing::{get, post};
use axum::{Json, Router};
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine as _};
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use sep_engine::testing::Patch as _;
use sep_events::crypto::Digest;
use sep_events::time::Timestamp;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::schemas;

pub(super) const PUBLIC_URL: &str = "https://adapter.example";
const CLIENT_ID: &str = "sep-test";
static CLIENT_PEM: LazyLock<String> = LazyLock::new(new_pem);
static BANK_PEM: LazyLock<String> = LazyLock::new(new_pem);

fn new_pem() -> String {
    let der = KeyPair::generate(KeySize::Rsa2048).unwrap().as_der().unwrap();
    format!(
        "-----BEGIN PRIVATE KEY-----\n{}\n-----END PRIVATE KEY-----\n",
        BASE64_STANDARD.encode(der.as_ref())
    )
}

fn private(pem: &str) -> EncodingKey {
    EncodingKey::from_rsa_pem(pem.as_bytes()).unwrap()
}

fn public(pem: &str) -> Jwk {
    Jwk::from_encoding_key(&private(pem), Algorithm::PS256).unwrap()
}

/// The claims of a JWT that the client signed for `audience`.
fn from_client(jwt: &str, audience: &str) -> Value {
    let mut validation = Validation::new(Algorithm::PS256);
    validation.set_audience(&[audience]);
    validation.set_issuer(&[CLIENT_ID]);
    jsonwebtoken::decode(jwt, &DecodingKey::from_jwk(&public(&CLIENT_PEM)).unwrap(), &validation)
        .unwrap()
        .claims
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Kind {
    /// It serves version 4.0, and takes `private_key_jwt`.
    #[default]
    Standard,
    /// It serves version 3.1, takes only `tls_client_auth`, and wants a `LocalInstrument`.
    LikeMonzo,
}

impl Kind {
    fn base(self) -> &'static str {
        if self == Self::Standard { "/open-banking/v4.0/pisp" } else { "/open-banking/v3.1/pisp" }
    }

    /// Returns a resource as this bank shows it. Version 3.1 spells each status out.
    fn show(self, data: &Value) -> Json<Value> {
        let status = match (self, data["Status"].as_str().unwrap()) {
            (Self::Standard, code) => code,
            (_, "AWAU") => "AwaitingAuthorisation",
            (_, "AUTH") => "Authorised",
            (_, "COND") => "Consumed",
            (_, "RCVD") => "Pending",
            (_, "ACSC") => "AcceptedSettlementCompleted",
            (_, "RJCT") => "Rejected",
            (_, other) => unreachable!("{other}"),
        };
        Json(json!({"Data": data.clone().with("/Status", status)}))
    }
}

type Shared = Arc<Mutex<Books>>;

pub(super) struct FakeBank(Shared, TempDir);

#[derive(Default)]
pub(super) struct Books {
    url: String,
    kind: Kind,
    requests: Vec<Value>,
    /// The `Data` of each consent and payment, by id.
    pub resources: HashMap<String, Value>,
    pub idempotency: HashMap<String, String>,
    pub lose_next_payment: bool,
    pub lose_next_payments_answer: bool,
}

type FakeReply = (StatusCode, Json<Value>);

impl FakeBank {
    pub(super) async fn start(kind: Kind) -> Self {
        let bank = Self(Arc::new(Mutex::new(Books { kind, ..Books::default() })), TempDir::new().unwrap());
        std::fs::write(bank.1.path().join("key.pem"), &*CLIENT_PEM).unwrap();
        let keys = Json(json!({"keys": [json!(public(&BANK_PEM)).with("/kid", "bank")]}));
        let api = Router::new().route("/{kind}", post(create)).route("/{kind}/{id}", get(read));
        let routes =
            Router::new().route("/token", post(token)).route("/jwks", get(keys)).nest(kind.base(), api);
        let url = super::serve(routes.with_state(Arc::clone(&bank.0))).await;
        bank.books().url = url;
        bank
    }

    /// Returns the settings of an adapter that knows this bank as `first`, with `more` among the bank's own.
    pub(super) fn settings(&self, mut more: Value) -> Value {
        let Books { url, kind, .. } = &*self.books();
        let mut usual = json!({
            "api_url": format!("{url}{}", kind.base()), "issuer": url, "token_url": format!("{url}/token"), "authorization_url": format!("{url}/authorize"),
            "jwks_url": format!("{url}/jwks"), "client_id": CLIENT_ID, "signing_key_file": self.1.path().join("key.pem"), "key_id": "k", "signer": "org/app",
        });
        usual.as_object_mut().unwrap().append(more.as_object_mut().unwrap());
        json!({"listen": "127.0.0.1:0", "open_banking": {"public_url": PUBLIC_URL, "banks": {"first": usual}}})
    }

    /// A bank may delete a consent that has made no payment after a day.
    pub(super) fn archive(&self) {
        self.books()
            .resources
            .retain(|_, data| data["DomesticPaymentId"].is_string() || data["Status"] == "COND");
    }

    pub(super) fn books(&self) -> MutexGuard<'_, Books> {
        self.0.lock().unwrap()
    }

    pub(super) fn payments(&self) -> Vec<Value> {
        self.books()
            .resources
            .values()
            .filter(|data| data["DomesticPaymentId"].is_string())
            .cloned()
            .collect()
    }

    pub(super) fn settle(&self, status: &str) {
        self.books()
            .resources
            .values_mut()
            .filter(|data| data["DomesticPaymentId"].is_string())
            .for_each(|data| data["Status"] = status.into());
    }

    /// The payer's visit. Returns what the bank would put in the fragment of its redirect.
    pub(super) fn visit(&self, url: &str, approves: bool) -> Vec<(&'static str, String)> {
        let query: HashMap<_, _> = reqwest::Url::parse(url).unwrap().query_pairs().into_owned().collect();
        let mut books = self.books();
        let request = from_client(&query["request"], &books.url);
        assert!(
            ["state", "nonce", "redirect_uri", "response_type", "scope"]
                .iter()
                .all(|name| request[name] == query[*name])
        );

        let consent = request["claims"]["id_token"]["openbanking_intent_id"]["value"].as_str().unwrap();
        books.resources.get_mut(consent).unwrap()["Status"] = if approves { "AUTH" } else { "RJCT" }.into();
        if !approves {
            return vec![("state", query["state"].clone()), ("error", "access_denied".to_owned())];
        }
        let code = format!("code:{consent}");
        let claims = json!({
            "iss": books.url, "aud": CLIENT_ID, "exp": Timestamp::now().unix_seconds() + 600, "nonce": query["nonce"],
            "openbanking_intent_id": consent, "c_hash": BASE64_URL_SAFE_NO_PAD.encode(&Digest::of(&code).as_bytes()[..16]),
        });
        let id_token = jsonwebtoken::encode(
            &Header { kid: Some("bank".to_owned()), ..Header::new(Algorithm::PS256) },
            &claims,
            &private(&BANK_PEM),
        );
        vec![("state", query["state"].clone()), ("code", code), ("id_token", id_token.unwrap())]
    }
}

impl Drop for FakeBank {
    fn drop(&mut self) {
        if !std::thread::panicking() && self.books().kind == Kind::LikeMonzo {
            schemas::check(schemas::bank(), &self.books().requests).unwrap();
        }
    }
}

async fn token(State(books): State<Shared>, Form(form): Form<HashMap<String, String>>) -> FakeReply {
    let books = books.lock().unwrap();
    let client = match (books.kind, form.get("client_assertion")) {
        (Kind::Standard, Some(assertion)) => {
            from_client(assertion, &format!("{}/token", books.url))["sub"].take()
        }
        (Kind::LikeMonzo, None) => json!(form["client_id"]),
        _ => return (StatusCode::UNAUTHORIZED, Json(json!({"error": "invalid_client"}))),
    };
    assert_eq!(client, CLIENT_ID);
    let token = match &*form["grant_type"] {
        "client_credentials" if form["scope"] == "payments" => "client".to_owned(),
        _ => form["code"].replace("code:", "payer:"),
    };
    (StatusCode::OK, Json(json!({"access_token": token, "token_type": "Bearer", "expires_in": 300})))
}

fn bearer(headers: &HeaderMap) -> &str {
    headers["authorization"].to_str().unwrap().strip_prefix("Bearer ").unwrap()
}

fn refusal(code: &str) -> FakeReply {
    (StatusCode::BAD_REQUEST, Json(json!({"Errors": [{"ErrorCode": code}]})))
}

async fn read(
    State(books): State<Shared>,
    Path((_, id)): Path<(String, String)>,
    headers: HeaderMap,
) -> FakeReply {
    assert_eq!(bearer(&headers), "client");
    let books = books.lock().unwrap();
    books.resources.get(&id).map_or(refusal("U011"), |data| (StatusCode::OK, books.kind.show(data)))
}

fn check_signature(headers: &HeaderMap, body: &str) {
    let (header, signature) = headers["x-jws-signature"].to_str().unwrap().split_once("..").unwrap();
    let signed = format!("{header}.{}", BASE64_URL_SAFE_NO_PAD.encode(body));
    assert!(
        jsonwebtoken::crypto::verify(
            signature,
            signed.as_bytes(),
            &DecodingKey::from_jwk(&public(&CLIENT_PEM)).unwrap(),
            Algorithm::PS256
        )
        .unwrap()
    );
    let header: Value = serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(header).unwrap()).unwrap();
    let critical = header["crit"].as_array().unwrap();
    assert!(
        critical.len() == 3
            && critical.iter().all(|name| !header[name.as_str().unwrap()].is_null())
            && header["b64"].is_null()
    );
}

async fn create(
    State(books): State<Shared>,
    Path(kind): Path<String>,
    headers: HeaderMap,
    body: String,
) -> FakeReply {
    check_signature(&headers, &body);
    let (key, body) =
        (headers["x-idempotency-key"].to_str().unwrap(), serde_json::from_str::<Value>(&body).unwrap());
    let (data, mut books) = (body["Data"].clone(), books.lock().unwrap());
    let named: Value = headers.iter().map(|(name, value)| (name.as_str(), value.to_str().unwrap())).collect();
    books.requests.push(json!([format!("/{kind}"), named, body]));
    if books.kind == Kind::LikeMonzo && named["accept"] != "application/json" {
        return (StatusCode::NOT_ACCEPTABLE, Json(Value::Null));
    } else if books.kind == Kind::LikeMonzo
        && (data["Initiation"]["LocalInstrument"] != "UK.OBIE.FPS" || body["Risk"] == json!({}))
    {
        return refusal("UK.OBIE.Field.Missing");
    }
    assert!(key.len() <= 40 && body["Risk"].is_object());
    assert!(
        ["InstructionIdentification", "EndToEndIdentification"]
            .iter()
            .all(|name| (1..=35).contains(&data["Initiation"][name].as_str().unwrap().len()))
    );

    if kind == "domestic-payments" && std::mem::take(&mut books.lose_next_payment) {
        return (StatusCode::BAD_GATEWAY, Json(Value::Null));
    }

    let id = books.idempotency.get(key).cloned().unwrap_or(format!("id-{}", books.requests.len()));
    if !books.resources.contains_key(&id) {
        let created = if kind == "domestic-payment-consents" {
            assert_eq!(bearer(&headers), "client");
            data.with("/ConsentId", &id).with("/Status", "AWAU")
        } else {
            let consent_id = data["ConsentId"].as_str().unwrap();
            assert_eq!(bearer(&headers), format!("payer:{consent_id}"));
            let Some(consent) = books.resources.get_mut(consent_id) else { return refusal("U011") };
            if consent["Status"] != "AUTH" || consent["Initiation"] != data["Initiation"] {
                return refusal("U009");
            }
            consent["Status"] = "COND".into();
            data.with("/DomesticPaymentId", &id).with("/Status", "RCVD")
        };
        books.resources.insert(id.clone(), created);
        books.idempotency.insert(key.to_owned(), id.clone());
    }
    let is_lost = kind == "domestic-payments" && std::mem::take(&mut books.lose_next_payments_answer);
    (
        if is_lost { StatusCode::BAD_GATEWAY } else { StatusCode::CREATED },
        books.kind.show(&books.resources[&id]),
    )
}
