//! Reading a list page by page.

use std::fmt;
use std::marker::PhantomData;

use serde::de::DeserializeOwned;

use crate::session::Call;
use crate::{Client, Error, Page};

/// The most that a page of listings has. Other lists allow more, and their items are larger.
const PAGE_ITEMS: u32 = 250;

/// A list that has not been read yet. Reading it waits out the limit on calls a minute.
#[must_use = "nothing is read until `next` or `all` is called"]
pub struct Pages<'a, T> {
    client: &'a Client,
    call: Result<Call<'static>, String>,
    after: Option<u64>,
    items: PhantomData<fn() -> T>,
}

impl<'a, T: DeserializeOwned> Pages<'a, T> {
    pub(super) fn new(client: &'a Client, call: Result<Call<'static>, Error>) -> Self {
        Self { client, call: call.map_err(|problem| problem.to_string()), after: Some(0), items: PhantomData }
    }

    /// Returns the next page, or `None` after the last.
    pub async fn next(&mut self) -> Result<Option<Vec<T>>, Error> {
        let Some(after) = self.after else { return Ok(None) };
        let call = self
            .call
            .clone()
            .map_err(Error::Invalid)?
            .query("after", Some(after))
            .query("limit", Some(PAGE_ITEMS));
        let Page { items, next } = self.client.session.json_patiently(call).await?;
        self.after = next.filter(|next| *next > after);
        Ok(Some(items))
    }

    /// Reads the list to its end. A listing that changes meanwhile comes again, in its newer form.
    pub async fn all(mut self) -> Result<Vec<T>, Error> {
        let mut all = Vec::new();
        while let Some(page) = self.next().await? {
            all.extend(page);
        }
        Ok(all)
    }
}

impl<T> fmt::Debug for Pages<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pages").field("after", &self.after).finish_non_exhaustive()
    }
}
