//! How `sep doctor` asks the running nodes what is wrong with them.

use std::time::Duration;

use futures_util::StreamExt as _;
use sep_engine::log::Unreachable;
use sep_gateway::{Fault, Faults};

use super::Connection;
use super::connection::TIMEOUT;

const SUBJECT: &str = "sep.nodes.faults";
/// Nobody knows how many nodes there are, so the answers are taken to be in after this much silence.
const SILENCE: Duration = Duration::from_millis(500);
const MAX_NODES: usize = 100;

impl Connection {
    /// Answers every inquiry with this node's faults. It returns only if the connection closes for good.
    pub async fn report_faults(&self, faults: &Faults) -> Unreachable {
        const WHAT: &str = "listening for sep doctor";
        let mut inquiries = match self.client.subscribe(SUBJECT).await {
            Ok(inquiries) => inquiries,
            Err(cause) => return Unreachable::new(WHAT, cause),
        };
        while let Some(inquiry) = inquiries.next().await {
            // A reply to any other subject could be aimed at a stream.
            if let Some(reply) = inquiry.reply.filter(|reply| reply.starts_with("_SEP_NODE.")) {
                self.publish(reply, sep_events::json::to_value(&faults.current()).to_string().into()).await;
            }
        }
        Unreachable::new(WHAT, "the connection closed")
    }

    /// Returns the faults of each node that answers.
    pub async fn ask_for_faults(&self) -> Result<Vec<Vec<Fault>>, Unreachable> {
        let asking = async {
            let inbox = self.client.new_inbox();
            let replies = self.client.subscribe(inbox.clone()).await?;
            self.client.publish_with_reply(SUBJECT, inbox, bytes::Bytes::new()).await?;
            Ok::<_, async_nats::Error>(replies)
        };
        let (mut replies, mut nodes) = (self.within(TIMEOUT, "asking the nodes", asking).await?, Vec::new());
        // A reply with a status is the server's word that no node is listening.
        while nodes.len() < MAX_NODES
            && let Ok(Some(reply)) = tokio::time::timeout(SILENCE, replies.next()).await
            && reply.status.is_none()
        {
            let faults = serde_json::from_slice(&reply.payload);
            nodes.push(faults.map_err(|cause| Unreachable::new("reading a node's answer", cause))?);
        }
        Ok(nodes)
    }
}
