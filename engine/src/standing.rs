//! What a participant's chains add up to, for the rules that span them.

use sep_events::id::ParticipantId;

use crate::chain::Chain;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Standing {
    concurrent_chains: imbl::HashMap<ParticipantId, u32>,
}

impl Standing {
    pub(crate) fn concurrent_chains(&self, participant: &ParticipantId) -> u32 {
        self.concurrent_chains.get(participant).copied().unwrap_or_default()
    }

    /// `were_engaged` is [`Chain::engaged`] before the event that left `chain` as it is.
    pub(crate) fn recount(&mut self, were_engaged: &[ParticipantId], chain: &Chain) {
        if chain.engaged().eq(were_engaged) {
            return;
        }
        for party in were_engaged {
            self.concurrent_chains.entry(party.clone()).and_modify(|count| *count -= 1);
        }
        for party in chain.engaged() {
            *self.concurrent_chains.entry(party.clone()).or_default() += 1;
        }
    }
}
