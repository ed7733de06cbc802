//! PostgreSQL as it is run in production: behind poolers, and with roles that have few rights.

use sqlx::{AnyConnection, Connection as _, Executor as _, Row as _};

use super::StoreError;

/// Fails if the URL leads to a pooler that shares a server's session between clients. The node's settings
/// and prepared statements would then be lost, or reach another client.
pub(super) async fn require_own_sessions(url: &str) -> Result<(), StoreError> {
    // A plain query prepares nothing, so it works through any pooler.
    let session = async |connection: &mut AnyConnection| {
        connection
            .fetch_one(sqlx::raw_sql("SELECT CAST(pg_backend_pid() AS TEXT)"))
            .await?
            .try_get::<String, _>(0)
    };
    let mut first = AnyConnection::connect(url).await?;
    let before = session(&mut first).await?;
    // Such a pooler gives the second client the session that the first has left, or else moves the first on.
    let mut second = AnyConnection::connect(url).await?;
    let other = session(&mut second).await?;
    let is_own = other != before && session(&mut first).await? == before;
    let _ = tokio::join!(first.close(), second.close());
    if is_own { Ok(()) } else { Err(StoreError::SharedSessions) }
}

/// Returns whether the schema exists, and whether the tables are in it. An administrator may have made it empty.
pub(super) async fn find_schema(connection: &mut AnyConnection, schema: &str) -> sqlx::Result<(bool, bool)> {
    let tables = sqlx::query_scalar::<_, i64>(
        "SELECT count(c.oid) FROM pg_namespace n LEFT JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = 'position' \
         WHERE n.nspname = $1 GROUP BY n.oid",
    );
    let found = tables.bind(schema.to_owned()).fetch_optional(connection).await?;
    Ok((found.is_some(), found > Some(0)))
}

/// Adds the remedy to an error that says that the role lacks a right.
pub(super) fn explain_rights(error: sqlx::Error, schema: &str) -> StoreError {
    const INSUFFICIENT_PRIVILEGE: &str = "42501";
    // The search path leaves out a schema that the role may not use.
    const NO_SCHEMA_SELECTED: &str = "3F000";
    match error.as_database_error().and_then(sqlx::error::DatabaseError::code).as_deref() {
        Some(INSUFFICIENT_PRIVILEGE | NO_SCHEMA_SELECTED) => {
            StoreError::Rights { cause: error.to_string(), schema: schema.to_owned() }
        }
        _ => error.into(),
    }
}
