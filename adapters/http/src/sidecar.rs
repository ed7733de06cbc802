//! A server on loopback that signs for one agent, so that the agent's own code never holds the key.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use axum::extract::State;
use axum::routing::{get, post};
use axum::{Json, Router};
use sep_client::{Client, SigningKey};
use sep_events::crypto::random_bytes;
use sep_events::json::Document;
use sep_events::message::Message;
use sep_events::refusal::{Code, Refusal};
use sep_events::sadar::CONTEXT_TYPE;
use sep_events::time::Timestamp;
use sep_net::Transport;
use serde::Deserialize;
use serde_json::{Map, Value, json};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::extract::Fields;
use crate::response::ApiResult;

const TYPES: [&str; 3] = ["JWT", sep_jose::PROOF_TYPE, CONTEXT_TYPE];
const LONGEST_SECONDS: i64 = 300;

#[derive(Debug)]
pub struct Sidecar {
    pub exchange_url: String,
    pub client_id: String,
    pub key: SigningKey,
}

#[derive(Deserialize)]
struct Claims {
    typ: String,
    claims: Map<String, Value>,
}

type Held = State<Arc<(Sidecar, Client)>>;

impl Sidecar {
    /// Binds the port, and returns the sidecar's URL and the future that serves it. The URL's path is random,
    /// so other users of the machine and pages in a browser cannot call it.
    pub async fn listen(self, port: u16) -> io::Result<(String, impl Future<Output = ()>)> {
        let listener = TcpListener::bind(SocketAddr::from((Ipv4Addr::LOCALHOST, port))).await?;
        let path = format!("/{}", hex::encode(random_bytes::<16>()));
        let client = Client::from_key(&self.exchange_url, &self.client_id, self.key.clone())
            .map_err(io::Error::other)?;
        let routes =
            Router::new().route("/", get(identity)).route("/jws", post(jws)).route("/message", post(message));
        let (url, router) = (
            format!("http://{}{path}", listener.local_addr()?),
            Router::new().nest(&path, routes.with_state(Arc::new((self, client)))),
        );
        Ok((url, sep_net::serve(listener, router, Transport::default(), CancellationToken::new())))
    }
}

async fn identity(State(held): Held) -> Json<Value> {
    let (sidecar, _) = &*held;
    Json(
        json!({"url": sidecar.exchange_url, "client_id": sidecar.client_id, "public_key": sidecar.key.public_key()}),
    )
}

/// Signs short-lived claims that are issued at the present time. Nothing can be signed in advance, so access
/// ends with the last token that was obtained while the sidecar ran.
async fn jws(State(held): Held, Fields(Claims { typ, claims }): Fields<Claims>) -> ApiResult<String> {
    let (now, time) = (Timestamp::now(), |name| claims.get(name).and_then(Value::as_i64));
    let is_brief = time("iat").is_some_and(|iat| sep_jose::is_fresh(iat, now))
        && (typ == sep_jose::PROOF_TYPE
            || time("exp").is_some_and(|exp| exp <= now.unix_seconds() + LONGEST_SECONDS));
    if !TYPES.contains(&&*typ) || !is_brief {
        return Err(Code::InvalidFormat
            .because(format_args!(
                "expected one of {TYPES:?}, issued now, for {LONGEST_SECONDS} seconds at most"
            ))
            .into());
    }
    Ok(sep_jose::signed_with_jwk(&typ, &claims.into(), &held.0.key))
}

async fn message(State(held): Held, Fields(fields): Fields<Map<String, Value>>) -> ApiResult<String> {
    let signed = held.1.sign(&fields.into()).map_err(|problem| Code::InvalidFormat.because(problem))?;
    Message::read(&Document::parse(signed.as_bytes()).map_err(Refusal::from)?.fields)?;
    Ok(signed)
}
