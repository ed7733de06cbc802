//! Accepts participants' messages as NATS requests. The reply is the same as over HTTP, with its status in a
//! header.

use std::sync::Arc;

use async_nats::{Client, HeaderMap, Message};
use sep_engine::log::Unreachable;
use sep_engine::trace;
use sep_events::trace::Trace;
use sep_gateway::metrics::METRICS;
use sep_gateway::{Authenticate, Call, Gateway, MESSAGES_PATH, Peer, Reply};
use tokio::time::Instant;

use super::connection::TIMEOUT;
use super::{Connection, Requests};

const SUBJECT: &str = "sep.messages";
/// The nodes share this queue group, so each request goes to only one of them.
const QUEUE_GROUP: &str = "sep";

/// Subscribes to messages, and returns a future that answers them until the gateway has closed.
pub async fn take_messages<A: Authenticate + Send + 'static>(
    connection: &Connection,
    gateway: Arc<Gateway>,
    identity: Arc<A>,
) -> Result<impl Future<Output = ()> + use<A>, Unreachable> {
    let client = connection.client.clone();
    let subscribing = client.queue_subscribe(SUBJECT, QUEUE_GROUP.to_owned());
    let requests = Requests::new(connection.within(TIMEOUT, "subscribing to messages", subscribing).await?);
    Ok(requests.serve(gateway.exchange.closing().clone(), move |request| {
        take(client.clone(), Arc::clone(&gateway), Arc::clone(&identity), request)
    }))
}

async fn take(client: Client, gateway: Arc<Gateway>, identity: Arc<impl Authenticate>, request: Message) {
    let (began, trace) = (Instant::now(), Trace::continuing(|name| header(&request, name)));
    let call =
        Call::new(Peer::default(), "POST", MESSAGES_PATH, |name| header(&request, name).map(str::to_owned));
    let reply =
        trace::within(trace, gateway.messages.take(&*identity, &call, Ok(request.payload.clone()))).await;
    METRICS.count_request(SUBJECT, reply.status, began.elapsed());
    answer(&client, &request, reply).await;
}

fn header<'a>(request: &'a Message, wanted: &str) -> Option<&'a str> {
    let mut headers = request.headers.as_ref()?.iter();
    let (_, values) = headers.find(|(name, _)| AsRef::<str>::as_ref(name).eq_ignore_ascii_case(wanted))?;
    Some(values.first()?.as_str())
}

async fn answer(client: &Client, request: &Message, reply: Reply) {
    // The sender chooses the reply subject. It must not use that to borrow the node's right to publish to the
    // log, to the server's API, or to the node's own inbox.
    let is_ours = |subject: &str| ["sep.", "$", "_SEP_NODE"].iter().any(|prefix| subject.starts_with(prefix));
    let Some(subject) = request.reply.clone().filter(|subject| !is_ours(subject)) else { return };

    let mut headers = HeaderMap::new();
    headers.insert("Sep-Status", reply.status.to_string());
    for (name, value) in reply.headers() {
        headers.insert(name, value.to_string());
    }
    let _ =
        tokio::time::timeout(TIMEOUT, client.publish_with_headers(subject, headers, reply.body.into())).await;
}
