//! What each rail's adapter has declared, and which accounts it has found usable.

use std::sync::Arc;

use sep_events::event::ExchangeFact;
use sep_events::id::{AgentId, ParticipantId, Rail};
use sep_events::rail::{AccountVerdict, MissingAccount, RailTerms};
use serde::{Deserialize, Serialize};

use super::State;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Rails(imbl::HashMap<Rail, DeclaredRail>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DeclaredRail {
    pub terms: Arc<RailTerms>,
    adapter: AgentId,
    accounts: imbl::HashMap<ParticipantId, Account>,
    unchecked: imbl::OrdSet<ParticipantId>,
}

/// What the log knows of an account. The account itself is kept outside the log.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[schemars(rename = "AccountStanding")]
pub struct Account {
    /// The sequence of the event that registered the account, or 0 if none has.
    pub revision: u64,
    /// Absent until the adapter has checked this revision.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verdict: Option<AccountVerdict>,
}

impl DeclaredRail {
    pub fn account(&self, owner: &ParticipantId) -> Account {
        self.accounts.get(owner).cloned().unwrap_or_default()
    }

    /// Returns the participants whose accounts wait for the adapter's check.
    pub fn unchecked(&self) -> impl Iterator<Item = &ParticipantId> {
        self.unchecked.iter()
    }
}

impl State {
    /// Returns what the rail's current adapter has declared. Its successor has declared nothing until it says so.
    pub fn declared_rail(&self, rail: &Rail) -> Option<&DeclaredRail> {
        let adapter = self.registry.rail(rail)?;
        self.rails.0.get(rail).filter(|declared| declared.adapter == adapter.agent_id)
    }
}

impl Rails {
    pub(super) fn apply(&mut self, fact: &ExchangeFact, sequence: u64) {
        match fact {
            ExchangeFact::RailDeclared { rail, agent_id, terms } => {
                // Verdicts go stale while nobody checks, and another adapter may judge otherwise.
                let earlier =
                    self.0.remove(rail).filter(|old| old.adapter == *agent_id && terms.checks_accounts);
                let (accounts, unchecked) =
                    earlier.map(|old| (old.accounts, old.unchecked)).unwrap_or_default();
                let declared =
                    DeclaredRail { terms: Arc::clone(terms), adapter: agent_id.clone(), accounts, unchecked };
                self.0.insert(rail.clone(), declared);
            }
            ExchangeFact::AccountRegistered { participant_id, rail } => {
                self.set(rail, participant_id, Account { revision: sequence, verdict: None });
            }
            ExchangeFact::AccountChecked(check) => {
                let account = Account { revision: check.revision, verdict: Some(check.verdict.clone()) };
                self.set(&check.rail, &check.participant_id, account);
            }
            ExchangeFact::ParticipantErased { participant_id } => {
                for (_, declared) in self.0.iter_mut() {
                    declared.accounts.remove(participant_id);
                    declared.unchecked.remove(participant_id);
                }
            }
            _ => {}
        }
    }

    /// Has the adapter look at an account that the log has not heard of. It may be older than the checks, or the
    /// rail may need none.
    pub(super) fn want(&mut self, MissingAccount { participant_id, rail, .. }: &MissingAccount) {
        if self.0.get(rail).is_some_and(|declared| !declared.accounts.contains_key(participant_id)) {
            self.set(rail, participant_id, Account::default());
        }
    }

    fn set(&mut self, rail: &Rail, owner: &ParticipantId, account: Account) {
        let Some(declared) = self.0.get_mut(rail) else { return };
        if account.verdict.is_some() {
            declared.unchecked.remove(owner);
        } else {
            declared.unchecked.insert(owner.clone());
        }
        declared.accounts.insert(owner.clone(), account);
    }
}
