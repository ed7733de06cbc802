//! Replacing every row with those of another database, in one transaction.

use std::path::Path;

use sqlx::{AssertSqlSafe, SqliteConnection};

use super::{Store, StoreError, tables};

/// Holds the database's one right to write. Readers go on seeing the old rows. Dropped, it changes
/// nothing.
pub(crate) struct Swap {
    connection: SqliteConnection,
    /// How far the old rows had got.
    pub position: u64,
}

impl Store {
    pub(crate) async fn begin_swap(&self, other: &Path) -> Result<Swap, StoreError> {
        let mut connection = self.writer.acquire().await?.detach();
        sqlx::query("ATTACH ? AS other").bind(other.to_string_lossy()).execute(&mut connection).await?;
        // `BEGIN IMMEDIATE` would lock the other database too, which is yet to catch up.
        sqlx::raw_sql("BEGIN; UPDATE main.position SET sequence = sequence").execute(&mut connection).await?;
        let position = sqlx::query_scalar("SELECT coalesce(max(sequence), 0) FROM main.position")
            .fetch_one(&mut connection)
            .await?;
        Ok(Swap { connection, position })
    }
}

impl Swap {
    pub(crate) async fn finish(mut self) -> Result<(), StoreError> {
        let copies = tables().map(|table| {
            format!("DELETE FROM main.{table}; INSERT INTO main.{table} SELECT * FROM other.{table};")
        });
        sqlx::raw_sql(AssertSqlSafe(copies.chain(["COMMIT".to_owned()]).collect::<String>()))
            .execute(&mut self.connection)
            .await?;
        Ok(sqlx::Connection::close(self.connection).await?)
    }
}
