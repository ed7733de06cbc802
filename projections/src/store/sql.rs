//! A builder for statements that run on both SQLite and PostgreSQL. A statement's text comes only from
//! literals, and each `?` stands for a bound value.

use std::fmt::Write as _;
use std::ops::{Add, ControlFlow};
use std::time::Duration;

use futures_util::TryStreamExt as _;
use sqlx::any::{AnyArguments, AnyRow};
use sqlx::{AnyConnection, Arguments as _, AssertSqlSafe, FromRow};

use super::StoreError;
use super::pool::Pool;

const TIME_LIMIT: Duration = Duration::from_secs(10);

macro_rules! sql {
    ($text:literal $(, $value:expr)* $(,)?) => {
        $crate::store::sql::Sql::new($text, vec![$($value.into()),*])
    };
}
pub(super) use sql;

#[derive(Default)]
pub(super) struct Sql {
    text: String,
    values: Vec<Value>,
    /// Whether the same text is unlikely to be run again, and so is not worth caching as a
    /// prepared statement.
    is_one_off: bool,
}

/// A bound value. Nulls are typed, because PostgreSQL requires it.
#[derive(Clone)]
pub(super) enum Value {
    Integer(i64),
    Text(Option<String>),
    Bytes(Option<Vec<u8>>),
}

pub(super) trait Row: for<'r> FromRow<'r, AnyRow> + Send + Unpin {}

impl<T: for<'r> FromRow<'r, AnyRow> + Send + Unpin> Row for T {}

impl Sql {
    pub(super) fn new(text: &'static str, values: Vec<Value>) -> Self {
        Self { text: text.to_owned(), values, is_one_off: false }
    }

    /// Builds `(?, ?, ...)` for `IN`. The list is padded with `never_found` to a power of two, so that a few
    /// prepared statements serve every length.
    pub(super) fn list(
        values: impl IntoIterator<Item = impl Into<Value>>,
        never_found: impl Into<Value>,
    ) -> Self {
        let mut values: Vec<_> = values.into_iter().map(Into::into).collect();
        values.resize(values.len().next_power_of_two(), never_found.into());
        Self { text: placeholders(values.len()), values, is_one_off: false }
    }

    /// Builds `(?, ?), (?, ?), ...` for `VALUES`.
    pub(super) fn rows<const COLUMNS: usize>(rows: impl Iterator<Item = [Value; COLUMNS]>) -> Self {
        let values: Vec<_> = rows.flatten().collect();
        Self { text: vec![placeholders(COLUMNS); values.len() / COLUMNS].join(","), values, is_one_off: true }
    }

    /// Runs the query and passes each row to `visit`, until `visit` returns `Break`.
    pub(super) async fn each<T: Row>(
        self,
        pool: &Pool,
        mut visit: impl FnMut(T) -> Result<ControlFlow<()>, StoreError> + Send,
    ) -> Result<(), StoreError> {
        pool.run(|pool| {
            in_time(async move {
                let mut connection = pool.acquire().await?;
                let (text, arguments) = self.prepare(&connection)?;
                let mut rows = sqlx::query_as_with(text, arguments).fetch(&mut *connection);
                while let Some(row) = rows.try_next().await?
                    && visit(row)?.is_continue()
                {}
                Ok(())
            })
        })
        .await
    }

    pub(super) async fn all<T: Row>(self, pool: &Pool) -> Result<Vec<T>, StoreError> {
        let mut rows = Vec::new();
        let keep = |row| {
            rows.push(row);
            Ok(ControlFlow::Continue(()))
        };
        self.each(pool, keep).await.map(|()| rows)
    }

    /// Runs a query for one column of one row, and returns that value if the row exists.
    pub(super) async fn value<T>(self, pool: &Pool) -> Result<Option<T>, StoreError>
    where
        (T,): Row,
    {
        Ok(self.all(pool).await?.pop().map(|(value,)| value))
    }

    /// Runs the statement, and returns how many rows it changed.
    pub(super) async fn execute(self, connection: &mut AnyConnection) -> Result<u64, StoreError> {
        let (persistent, (text, arguments)) = (!self.is_one_off, self.prepare(connection)?);
        let query = sqlx::query_with(text, arguments).persistent(persistent);
        in_time(async { Ok(query.execute(connection).await?.rows_affected()) }).await
    }

    fn prepare(self, connection: &AnyConnection) -> sqlx::Result<(AssertSqlSafe<String>, AnyArguments)> {
        let mut arguments = AnyArguments::default();
        let bind = |value| match value {
            Value::Integer(number) => arguments.add(number),
            Value::Text(text) => arguments.add(text),
            Value::Bytes(bytes) => arguments.add(bytes),
        };
        self.values.into_iter().try_for_each(bind).map_err(sqlx::Error::Encode)?;
        let text = if connection.backend_name() == "PostgreSQL" { numbered(&self.text) } else { self.text };
        Ok((AssertSqlSafe(text), arguments))
    }
}

pub(super) async fn in_time<T>(work: impl Future<Output = Result<T, StoreError>>) -> Result<T, StoreError> {
    tokio::time::timeout(TIME_LIMIT, work).await.map_err(|_| StoreError::TimedOut)?
}

/// Returns the pattern for `LIKE ? ESCAPE '!'` that finds `text` anywhere in a lower-case column.
pub(super) fn containing(text: &str) -> String {
    let text = sep_events::text::shorten(text.trim(), 400).to_lowercase();
    format!("%{}%", text.replace('!', "!!").replace('%', "!%").replace('_', "!_"))
}

fn placeholders(count: usize) -> String {
    format!("({})", vec!["?"; count].join(","))
}

fn numbered(text: &str) -> String {
    let mut parts = text.split('?');
    let first = parts.next().unwrap_or_default().to_owned();
    parts.zip(1..).fold(first, |mut text, (part, number)| {
        let _ = write!(text, "${number}{part}");
        text
    })
}

impl Add for Sql {
    type Output = Self;

    fn add(mut self, more: Self) -> Self {
        self.text.extend([" ", &more.text]);
        self.values.extend(more.values);
        Self { is_one_off: self.is_one_off || more.is_one_off, ..self }
    }
}

impl Add<Option<Self>> for Sql {
    type Output = Self;

    fn add(self, more: Option<Self>) -> Self {
        self + more.unwrap_or_default()
    }
}

/// Saturates, because SQL's integers are signed. No log comes near the limit, but a caller's cursor may.
impl From<u64> for Value {
    fn from(number: u64) -> Self {
        Self::Integer(i64::try_from(number).unwrap_or(i64::MAX))
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Text(Some(text))
    }
}

/// Replaces NUL, which PostgreSQL refuses. A search's text may contain NUL, but no row does.
impl From<&str> for Value {
    fn from(text: &str) -> Self {
        text.replace('\0', "\u{fffd}").into()
    }
}

impl From<Option<String>> for Value {
    fn from(text: Option<String>) -> Self {
        Self::Text(text)
    }
}

impl From<Vec<u8>> for Value {
    fn from(bytes: Vec<u8>) -> Self {
        Self::Bytes(Some(bytes))
    }
}

impl From<sep_events::id::MessageId> for Value {
    fn from(id: sep_events::id::MessageId) -> Self {
        id.as_bytes().to_vec().into()
    }
}
