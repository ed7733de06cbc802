//! Deliverables, accounts and notes. Under version 1 of the rules they go into the bucket of secrets, where an older
//! release looks for them. Later ones go into the erasable store, so a read looks in both.

use std::sync::Arc;

use sep_engine::log::Unreachable;
use sep_engine::writer::Failure;
use sep_events::crypto::Digest;

use super::{Erasable, Folder, Kind, Pattern};
use crate::storage::Secrets;

#[derive(Clone, Debug)]
pub(crate) struct Documents {
    pub erasable: Arc<Erasable>,
    pub secrets: Secrets,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Address {
    pub folder: Folder,
    /// The document's name in the bucket of secrets.
    pub name: String,
}

impl Address {
    fn erasable_name(&self) -> Pattern {
        self.folder.name(Kind::Document, None, Digest::of(&self.name))
    }
}

impl Documents {
    pub(crate) async fn get(&self, address: &Address) -> Result<Option<Vec<u8>>, Unreachable> {
        match self.erasable.newest(&address.erasable_name()).await? {
            Some(item) => Ok(Some(item.content)),
            None => self.secrets.get(&address.name).await,
        }
    }

    pub(crate) async fn replace(&self, address: &Address, content: &[u8]) -> Result<(), Failure> {
        if !self.erasable.exchange.has_erasure().await? {
            return Ok(self.secrets.replace(&address.name, content).await?);
        }
        self.erasable.replace(&address.folder, &address.erasable_name(), content, None).await?;
        Ok(self.remove_from_bucket(address).await?)
    }

    pub(crate) async fn remove(&self, address: &Address) -> Result<(), Unreachable> {
        self.remove_from_bucket(address).await?;
        self.erasable.shred(&address.erasable_name()).await
    }

    /// Looks first, because the bucket records even the removal of what it never had.
    pub(crate) async fn remove_from_bucket(&self, address: &Address) -> Result<(), Unreachable> {
        match self.secrets.entry(&address.name).await? {
            Some(_) => self.secrets.remove(&address.name).await,
            None => Ok(()),
        }
    }
}
