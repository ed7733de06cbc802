//! The writer's long memory: messages it has answered, and chains that have closed.

use sep_engine::log::Unreachable;
use sep_engine::writer::{Archive, Recalled};
use sep_engine::{Receipt, Remembered};
use sep_events::event::Recorded;
use sep_events::id::{ChainId, MessageId};
use tokio::sync::watch;

use super::{Store, StoreError, damaged};

impl Archive for Store {
    fn position(&self) -> watch::Receiver<u64> {
        self.position.subscribe()
    }

    async fn recall(&self, messages: &[MessageId], chains: &[ChainId]) -> Result<Recalled, Unreachable> {
        Ok(self.look_up(messages, chains).await?)
    }
}

impl Store {
    /// Nearly every id is new, so one statement asks about them all and usually finds nothing.
    async fn look_up(&self, messages: &[MessageId], chains: &[ChainId]) -> Result<Recalled, StoreError> {
        let found: Vec<(Option<Vec<u8>>, Option<String>)> = sqlx::query_as(
            "SELECT body, NULL FROM json_each(?) AS ids CROSS JOIN events ON events.message_id = ids.value
             UNION ALL
             SELECT NULL, closed FROM json_each(?) AS ids CROSS JOIN chains ON chains.id = ids.value",
        )
        .bind(serde_json::to_string(messages)?)
        .bind(serde_json::to_string(chains)?)
        .fetch_all(&self.recalls)
        .await?;

        let mut recalled = Recalled::default();
        for (event, chain) in found {
            if let Some(body) = event {
                let Recorded { head, event, .. } = Recorded::read(body.into())?;
                let receipt = Receipt::of(&event, head);
                let evidence =
                    event.cause.evidence().ok_or_else(|| damaged("a message's event has no message"))?;
                recalled
                    .messages
                    .push((evidence.message_id, Remembered { message_hash: evidence.message_hash, receipt }));
            }
            recalled.chains.extend(chain.as_deref().map(serde_json::from_str).transpose()?);
        }
        Ok(recalled)
    }
}
