//! What is derived from the log for reading: SQL tables that can be deleted and rebuilt, the
//! documents that queries return, and the offline verifier.

pub mod verify;
pub mod views;

mod audience;
mod projector;
mod store;
#[cfg(test)]
mod tests;
mod track_record;

pub use self::projector::Projector;
pub use self::store::{Page, Paging, Store, StoreError};
