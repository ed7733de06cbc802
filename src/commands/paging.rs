//! Reads a paginated list to its end.

use sep_client::Page;
use serde_json::Value;

use crate::terminal::{Output, table};

/// Hands each page of a list to `take`, starting after `after`.
pub(super) async fn each_page<F>(
    mut after: u64,
    fetch: impl Fn(u64) -> F,
    mut take: impl FnMut(Vec<Value>) -> anyhow::Result<()>,
) -> anyhow::Result<()>
where
    F: Future<Output = Result<Page, sep_client::Error>>,
{
    loop {
        let Page { items, next, .. } = fetch(after).await?;
        take(items)?;
        match next {
            Some(next) if next > after => after = next,
            _ => return Ok(()),
        }
    }
}

/// Prints a whole list: as JSON lines while it arrives, or as a table at the end.
pub(super) async fn list<F, const COLUMNS: usize>(
    output: Output,
    fetch: impl Fn(u64) -> F,
    header: [&str; COLUMNS],
    row: impl Fn(&Value) -> [String; COLUMNS],
) -> anyhow::Result<()>
where
    F: Future<Output = Result<Page, sep_client::Error>>,
{
    let mut rows = Vec::new();
    let mut take = |item: &Value| {
        output.show(item, |item| {
            rows.push(row(item));
            Ok(())
        })
    };
    each_page(0, fetch, |items| items.iter().try_for_each(&mut take)).await?;
    if output == Output::Readable {
        table(header, rows)?;
    }
    Ok(())
}
