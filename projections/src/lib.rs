//! The read side: SQL tables that are derived from the log and can be deleted and rebuilt, and the documents
//! that queries return.

pub mod catalogue;
#[cfg(any(test, feature = "testing"))]
pub mod testing;
pub mod views;

mod audience;
mod projector;
mod rebuild;
mod store;
#[cfg(test)]
mod tests;
mod visibility;

pub use self::projector::Projector;
pub use self::rebuild::rebuild;
pub use self::store::{
    AsOf, Database, Erased, EventFilter, Found, FoundPayments, MAX_TOTALLED, Page, PageBuilder, Paging,
    PaymentSearch, Period, Snapshot, Store, StoreError, UnknownDatabase,
};
pub use self::visibility::{Topic, may_see};
