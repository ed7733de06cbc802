//! Who may read and write an account or a note.

use sep_events::authority::{Authority, Scope};
use sep_events::enrolment::Agent;
use sep_events::id::{ParticipantId, Rail};
use sep_events::named_enum;
use sep_events::refusal::{Code, Refusal};

named_enum! {
    /// Who wrote a note. A payment has a note from each of its parties to the adapter, and one back to each.
    pub enum Author {
        Payer = "payer",
        Adapter = "adapter",
        Payee = "payee",
        AdapterToPayee = "adapter-to-payee",
    }
}

impl Author {
    pub(crate) fn is_adapter(self) -> bool {
        matches!(self, Self::Adapter | Self::AdapterToPayee)
    }

    /// Returns whether the note is between the payee and the adapter.
    pub(crate) fn concerns_payee(self) -> bool {
        matches!(self, Self::Payee | Self::AdapterToPayee)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
}

/// A caller's token and its agent's enrolment. The enrolment has details that the token lacks.
#[derive(Clone, Copy, Debug)]
pub struct Caller<'a> {
    pub token: &'a Authority,
    pub agent: Option<&'a Agent>,
}

impl Caller<'_> {
    pub(crate) fn is_adapter_of(self, rail: &Rail) -> bool {
        self.token.has(Scope::Settle) && self.agent.is_some_and(|agent| agent.rails.contains(rail))
    }

    pub(crate) fn is_admin_of(self, participant: &ParticipantId) -> bool {
        self.token.has(Scope::Admin) && self.token.participant() == participant
    }

    /// Returns whether the caller may confirm for `party`. A provisional scope is not enough, because a note
    /// cannot wait for an approver.
    fn pays_for(self, party: &ParticipantId) -> bool {
        let is_provisional =
            self.agent.is_some_and(|agent| agent.provisional_scopes.contains(&Scope::Confirm));
        self.token.has(Scope::Confirm) && !is_provisional && self.token.participant() == party
    }
}

/// Checks access to an account. The owner's admin may read and write it, and the rail's adapter may read it.
pub(crate) fn check_account(
    caller: Caller<'_>,
    access: Access,
    owner: &ParticipantId,
    rail: &Rail,
) -> Result<(), Refusal> {
    if caller.is_admin_of(owner) || access == Access::Read && caller.is_adapter_of(rail) {
        return Ok(());
    }
    Err(Code::InsufficientScope
        .because("an account is set by its own participant with sep:admin, and read by the rail's adapter"))
}

/// Checks access to a note. `party` and the rail's adapter may read the notes between them, and each writes its own.
pub(crate) fn check_note(
    caller: Caller<'_>,
    access: Access,
    author: Author,
    party: &ParticipantId,
    rail: &Rail,
) -> Result<(), Refusal> {
    let is_allowed = match access {
        Access::Read => caller.pays_for(party) || caller.is_adapter_of(rail),
        Access::Write if author.is_adapter() => caller.is_adapter_of(rail),
        Access::Write => caller.pays_for(party),
    };
    if is_allowed {
        return Ok(());
    }
    Err(Code::InsufficientScope.because(
        "a note is between the payer or the payee, with sep:confirm, and the rail's adapter; each writes its own",
    ))
}

#[cfg(test)]
mod tests {
    use sep_engine::testing::{Given, adapter_of, authority};

    use super::*;

    /// Returns the callers that pass `check`, out of a list of agents of the payer `c` and of others.
    fn allowed(check: impl Fn(Caller<'_>) -> Result<(), Refusal>) -> Vec<&'static str> {
        let given = Given::an_exchange();
        let adapter = authority(&adapter_of("acme"), Scope::Settle);
        let callers = [
            ("payer's bot", authority("c", Scope::Confirm)),
            ("payer's provisional bot", authority("c", Scope::Confirm)),
            ("payer's worker", authority("c", Scope::Execute)),
            ("payer's admin", authority("c", Scope::Admin)),
            ("payee's bot", authority("d", Scope::Confirm)),
            ("payee's admin", authority("d", Scope::Admin)),
            ("adapter", adapter.clone()),
            ("adapter without its scope", authority(&adapter_of("acme"), Scope::Discover)),
            ("another rail's adapter", adapter),
            ("auditor", authority("a", Scope::Audit)),
            ("operator", authority("a", Scope::Operate)),
        ];
        let passes = |(name, token): &(&str, std::sync::Arc<Authority>)| {
            let mut agent = (**given.state().registry().agent(&token.agent_id).unwrap()).clone();
            match *name {
                "payer's provisional bot" => agent.provisional_scopes = [Scope::Confirm].into(),
                "another rail's adapter" => agent.rails = ["other".parse().unwrap()].into(),
                _ => {}
            }
            check(Caller { token, agent: Some(&agent) }).is_ok()
        };
        callers.into_iter().filter(passes).map(|(name, _)| name).collect()
    }

    #[test]
    fn an_account_is_set_by_its_owners_admin_and_read_by_its_rails_adapter_too() {
        let (owner, rail) = ("c".parse().unwrap(), "acme".parse().unwrap());
        let who_may = |access| allowed(|caller| check_account(caller, access, &owner, &rail));
        assert_eq!(who_may(Access::Write), ["payer's admin"]);
        assert_eq!(who_may(Access::Read), ["payer's admin", "adapter"]);
    }

    #[test]
    fn the_payer_and_the_adapter_read_both_notes_and_each_writes_its_own() {
        let (payer, rail) = ("c".parse().unwrap(), "acme".parse().unwrap());
        let who_may = |access, author| allowed(|caller| check_note(caller, access, author, &payer, &rail));
        assert_eq!(who_may(Access::Write, Author::Payer), ["payer's bot"]);
        assert_eq!(who_may(Access::Write, Author::Adapter), ["adapter"]);
        for author in Author::ALL {
            assert_eq!(who_may(Access::Read, *author), ["payer's bot", "adapter"]);
        }
    }
}
