//! Destroying the bytes that the log says are erased. It follows the log, so it is safe to repeat, and it also catches
//! whatever a crash has left or a restore has brought back.

use std::collections::HashSet;

use sep_engine::writer::Failure;
use sep_events::id::{ChainId, ParticipantId};
use sep_projections::Erased;

use super::Erasures;
use crate::erasable::{Address, Pattern};
use crate::storage::ERASURE_PROGRESS;
use crate::{deliverables, payments};

impl Erasures {
    /// Carries out every erasure in the log that has not been carried out in this store.
    pub async fn shred_all_erased(&self) -> Result<(), Failure> {
        let ((tables, _), store) = (self.exchange.read().await?, &self.erasable.store);
        let stored = store.newest(ERASURE_PROGRESS).await?;
        let mut done = stored.and_then(|stored| stored.value.try_into().ok()).map_or(0, u64::from_be_bytes);
        loop {
            let erasures = tables.erasures_after(done).await?;
            let Some(last) = erasures.last() else { return Ok(()) };
            for erased in &erasures {
                self.shred(erased).await?;
            }
            done = last.sequence;
            store.add(ERASURE_PROGRESS, &done.to_be_bytes(), None).await?;
            self.erasable.shred_all_but_newest(ERASURE_PROGRESS).await?;
        }
    }

    pub(super) async fn shred(&self, Erased { sequence, chain, owner }: &Erased) -> Result<(), Failure> {
        self.erasable.shred_before(&Pattern::within(chain.as_ref()).of(owner.as_ref()), *sequence).await?;
        let in_bucket = match (chain, owner) {
            (Some(chain), _) => self.documents_in(chain).await?,
            (None, Some(owner)) => self.accounts_of(owner),
            (None, None) => HashSet::new(),
        };
        for address in in_bucket {
            if owner.as_ref().is_none_or(|owner| *owner == address.folder.owner) {
                self.documents.remove_from_bucket(&address).await?;
            }
        }
        Ok(())
    }

    /// Returns each address that a deliverable or a note of a chain of version 1 can have had.
    async fn documents_in(&self, id: &ChainId) -> Result<HashSet<Address>, Failure> {
        let mut all = HashSet::new();
        let walking = self.exchange.store.walk(id, |_, chain| {
            if chain.rules.is_first() {
                all.extend(deliverables::delivered(chain).chain(payments::notes(chain)));
            }
        });
        walking.await?;
        Ok(all)
    }

    fn accounts_of(&self, owner: &ParticipantId) -> HashSet<Address> {
        let state = self.exchange.state();
        let registry = state.registry();
        let agents = registry.participants().flat_map(|participant| registry.agents_of(&participant.id));
        agents.flat_map(|agent| &agent.rails).map(|rail| payments::account(owner, rail)).collect()
    }
}
