//! The writer's archive, where it looks up answered messages and closed chains that have left its memory.

use sep_engine::log::Unreachable;
use sep_engine::writer::{Archive, Recalled};
use sep_engine::{Receipt, Remembered};
use sep_events::event::Recorded;
use sep_events::id::{ChainId, MessageId};
use tokio::sync::watch;

use super::sql::{Sql, sql};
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
    /// Looks up all the ids in one statement, because nearly every id is new and finds nothing.
    async fn look_up(&self, messages: &[MessageId], chains: &[ChainId]) -> Result<Recalled, StoreError> {
        let statement =
            sql!("SELECT CAST(NULL AS BIGINT), body, CAST(NULL AS TEXT) FROM events WHERE message_id IN")
                + Sql::list(messages.iter().copied(), Vec::new())
                + sql!("UNION ALL SELECT NULL, NULL, closed FROM chains WHERE id IN")
                + Sql::list(chains.iter().map(ChainId::as_str), "")
                + sql!("UNION ALL SELECT sequence, NULL, NULL FROM position");

        let mut recalled = Recalled::default();
        for (position, event, chain) in
            statement.all::<(Option<i64>, Option<Vec<u8>>, Option<String>)>(&self.recalls).await?
        {
            recalled.position = position.map_or(recalled.position, i64::cast_unsigned);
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
