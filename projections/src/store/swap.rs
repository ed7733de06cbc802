//! Replacing every row with those of a second set of tables, in one transaction.

use std::path::Path;

use sqlx::AnyConnection;

use super::database::{script, tables};
use super::{Store, StoreError};

/// An open transaction that holds the write lock on the live tables. Readers still see the old rows. Dropping
/// it without calling `finish` changes nothing.
pub(crate) struct Swap<'a> {
    connection: AnyConnection,
    other: &'a str,
    /// The sequence of the last event that the old rows reflect.
    pub position: u64,
}

impl Store {
    /// Opens a second, empty set of tables, to be filled and swapped in later.
    pub(crate) async fn open_beside(&self, scratch_folder: &Path) -> Result<Self, StoreError> {
        let database = self.database.beside(scratch_folder);
        database.remove(&mut *self.writer.get().acquire().await?).await?;
        Self::open(database).await
    }

    pub(crate) async fn discard(self) -> Result<(), StoreError> {
        self.database.remove(&mut *self.writer.get().acquire().await?).await?;
        self.close().await;
        Ok(())
    }

    pub(crate) async fn begin_swap<'a>(&self, other: &'a Self) -> Result<Swap<'a>, StoreError> {
        let mut connection = self.writer.get().acquire().await?.detach();
        let other = other.database.attach(&mut connection).await?;
        // `BEGIN IMMEDIATE` would also lock the attached tables, which still have to catch up.
        script(&mut connection, "BEGIN; UPDATE position SET sequence = sequence".to_owned()).await?;
        let position: i64 = sqlx::query_scalar("SELECT coalesce(max(sequence), 0) FROM position")
            .fetch_one(&mut connection)
            .await?;
        Ok(Swap { connection, other, position: position.cast_unsigned() })
    }
}

impl Swap<'_> {
    pub(crate) async fn finish(mut self) -> Result<(), StoreError> {
        let copies = tables().map(|table| {
            format!("DELETE FROM {table}; INSERT INTO {table} SELECT * FROM {}.{table};", self.other)
        });
        script(&mut self.connection, copies.chain(["COMMIT".to_owned()]).collect()).await?;
        Ok(sqlx::Connection::close(self.connection).await?)
    }
}
