//! Messages as NATS requests. The answer is the same as over HTTP, with its status in a header.

use std::sync::Arc;

use async_nats::{Client, HeaderMap, Message, Subscriber};
use futures_util::StreamExt as _;
use sep_engine::log::Unreachable;
use sep_engine::writer::Unavailable;
use tokio::task::JoinSet;

use super::Connection;
use super::connection::TIMEOUT;
use crate::gateway::{Call, Gateway, Peer, Reply};

const SUBJECT: &str = "sep.messages";
/// Each request goes to one node.
const QUEUE_GROUP: &str = "sep";
const MAX_IN_FLIGHT: usize = 1024;

#[derive(Debug)]
pub struct FrontDoor {
    client: Client,
    requests: Subscriber,
}

impl FrontDoor {
    /// Once this returns, requests are being collected.
    pub async fn open(connection: &Connection) -> Result<Self, Unreachable> {
        let client = connection.client.clone();
        let subscribing = client.queue_subscribe(SUBJECT, QUEUE_GROUP.to_owned());
        let requests = connection.within(TIMEOUT, "subscribing to messages", subscribing).await?;
        Ok(Self { client, requests })
    }

    pub async fn serve(mut self, gateway: Arc<Gateway>) {
        let mut in_flight = JoinSet::new();
        while let Some(request) = self.requests.next().await {
            while in_flight.try_join_next().is_some() {}
            if in_flight.len() >= MAX_IN_FLIGHT {
                answer(&self.client, &request, Reply::from(Unavailable::Busy)).await;
                continue;
            }
            let (client, gateway) = (self.client.clone(), Arc::clone(&gateway));
            in_flight.spawn(async move {
                // It is signed, and proved, as the HTTP request that it stands for.
                let call = Call::new(Peer::default(), "POST", "/api/v1/messages", |name| {
                    header(&request, name).map(str::to_owned)
                });
                let reply = gateway.take_message(&call, Ok(request.payload.clone())).await;
                answer(&client, &request, reply).await;
            });
        }
    }
}

fn header<'a>(request: &'a Message, wanted: &str) -> Option<&'a str> {
    let mut headers = request.headers.as_ref()?.iter();
    let (_, values) = headers.find(|(name, _)| AsRef::<str>::as_ref(name).eq_ignore_ascii_case(wanted))?;
    Some(values.first()?.as_str())
}

async fn answer(client: &Client, request: &Message, reply: Reply) {
    // The sender chooses the subject, and must not borrow the node's right to write to the log,
    // to the server's API, or to the node's own inbox.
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
