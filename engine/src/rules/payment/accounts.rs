//! Finding out before anyone works: a rail's declaration, the checks of accounts, and the chains that wait for them.

use std::sync::Arc;

use sep_events::authority::{Authority, Scope};
use sep_events::event::{ExchangeFact, LifecycleFact};
use sep_events::id::{ParticipantId, Rail};
use sep_events::rail::{AccountCheck, AccountUse, MissingAccount, RailTerms};
use sep_events::refusal::{Code, Refusal};

use super::require_version_2;
use crate::chain::{Chain, ChainStatus};
use crate::rules::granted;
use crate::rules::rulebook::ChainRules;
use crate::rules::turn::invalid_transition;
use crate::state::State;
use crate::state::rails::DeclaredRail;

const MAX_CURRENCIES: usize = 200;

fn require_adapter(state: &State, authority: &Authority, rail: &Rail) -> Result<(), Refusal> {
    let agent = granted(state, authority, Scope::Settle)?;
    if state.registry().rail(rail).is_some_and(|current| current.agent_id == agent.agent_id) {
        return Ok(());
    }
    Err(Code::InsufficientScope
        .because(format_args!("only the latest adapter of the rail {rail} may do this")))
}

fn checking<'a>(state: &'a State, rail: &Rail) -> Option<&'a DeclaredRail> {
    state.declared_rail(rail).filter(|declared| declared.terms.checks_accounts)
}

/// Returns `None` if nothing has changed, so that an adapter can declare at each start.
pub(in crate::rules) fn declare(
    state: &State,
    authority: &Authority,
    rail: &Rail,
    terms: &Arc<RailTerms>,
) -> Result<Option<ExchangeFact>, Refusal> {
    require_adapter(state, authority, rail)?;
    require_version_2(state, "a rail's declaration")?;
    let invalid = |problem: &str| Err(Code::InvalidFormat.because(problem));
    if let Some(currencies) = &terms.currencies
        && (!(1..=MAX_CURRENCIES).contains(&currencies.len())
            || currencies.keys().any(|code| code.places().is_none()))
    {
        return invalid("currencies: expected 1 to 200 codes of ISO 4217");
    }
    let is_safe = |url: &str| {
        ["https://", "http://127.0.0.1:", "http://localhost:"].iter().any(|start| url.starts_with(start))
            && !url.contains(['@', '?', '#', '\\'])
    };
    if terms.setup_url.as_ref().is_some_and(|url| !is_safe(url.as_str())) {
        return invalid("setup_url: expected an https URL with no query, or an http one on loopback");
    }
    let is_new = state.declared_rail(rail).is_none_or(|declared| declared.terms != *terms);
    Ok(is_new.then(|| ExchangeFact::RailDeclared {
        rail: rail.clone(),
        agent_id: authority.agent_id.clone(),
        terms: Arc::clone(terms),
    }))
}

/// Records that an account has changed, if its rail checks accounts.
pub(in crate::rules) fn register(
    state: &State,
    authority: &Authority,
    owner: &ParticipantId,
    rail: &Rail,
) -> Result<Option<ExchangeFact>, Refusal> {
    if authority.participant() != owner || granted(state, authority, Scope::Admin).is_err() {
        require_adapter(state, authority, rail)?;
    }
    Ok(checking(state, rail)
        .map(|_| ExchangeFact::AccountRegistered { participant_id: owner.clone(), rail: rail.clone() }))
}

pub(in crate::rules) fn record_check(
    state: &State,
    authority: &Authority,
    check: &Arc<AccountCheck>,
) -> Result<Option<ExchangeFact>, Refusal> {
    let AccountCheck { participant_id, rail, revision, verdict } = &**check;
    require_adapter(state, authority, rail)?;
    let declared = checking(state, rail)
        .ok_or_else(|| invalid_transition("the rail has not declared that it checks accounts"))?;
    if state.registry().participant(participant_id).is_none() {
        return Err(Code::NotFound.because(format_args!("{participant_id} is not enrolled")));
    }
    let known = declared.account(participant_id);
    if known.revision != *revision {
        return Err(invalid_transition("revision: the account has been registered again since"));
    }
    Ok((known.verdict.as_ref() != Some(verdict)).then(|| ExchangeFact::AccountChecked(Arc::clone(check))))
}

/// Returns whether the chain may yet start, and so cares about accounts.
pub(in crate::rules) fn is_yet_to_start(chain: &Chain) -> bool {
    chain.status.is_negotiating() || chain.status == ChainStatus::Committed && chain.is_on_course()
}

/// Returns the fact that would bring the chain's list of missing accounts up to date, if any.
pub(in crate::rules) fn review(state: &State, chain: &Chain) -> Option<LifecycleFact> {
    if !is_yet_to_start(chain) || chain.set_aside.is_some() || !ChainRules::of(chain).reviews_proposals {
        return None;
    }
    let mut accounts = Vec::new();
    for (edge, payment) in chain.payments() {
        let rail = &payment.settlement.protocol.rail;
        let Some(declared) = checking(state, rail) else { continue };
        for (party, purpose) in
            edge.terms.parties().into_iter().zip([AccountUse::Receiving, AccountUse::Paying])
        {
            if !declared.account(party).verdict.is_some_and(|verdict| verdict.allows(purpose)) {
                accounts.push(MissingAccount { participant_id: party.clone(), rail: rail.clone(), purpose });
            }
        }
    }
    accounts.sort();
    accounts.dedup();
    (accounts != chain.missing_accounts).then_some(LifecycleFact::AccountsAwaited { accounts })
}

#[cfg(test)]
mod tests {
    use sep_events::payment::Operation;
    use serde_json::json;

    use super::*;
    use crate::rules::{Awaited, waits};
    use crate::testing::{Given, Patch as _, confirm, hybrid, pounds};

    fn awaited(given: &Given) -> Vec<String> {
        let waits = waits(given.chain()).into_iter().filter(|wait| wait.to == "register_account");
        let name = |on| {
            if let Awaited::Participant { participant_id } = on {
                participant_id.to_string()
            } else {
                unreachable!()
            }
        };
        waits.map(|wait| name(wait.on)).collect()
    }

    fn checking_accounts() -> Given {
        Given::an_exchange()
            .when_the_rail_declares(&json!({"checks_accounts": true}))
            .then(&["rail.declared"])
    }

    #[test]
    fn a_proposal_is_held_to_the_rails_currencies_and_minimums() {
        let terms = json!({"currencies": {"GBP": "0.30"}});
        let given = Given::an_exchange().when_the_rail_declares(&terms).accepted();
        let paying =
            |amount| given.clone().when("broker", hybrid().with("/edges/2/settlement/amount", amount));
        paying(pounds("0.10")).then_refused(Code::InvalidFormat, "no less than 0.30 GBP");
        paying(json!({"value": "5.00", "currency": "EUR"}))
            .then_refused(Code::InvalidFormat, "no EUR, but only GBP");
        paying(pounds("0.30")).then(&["chain.proposed"]);
        given.when_the_rail_declares(&terms).then(&[]);
    }

    #[test]
    fn nothing_is_held_until_both_accounts_are_usable() {
        let given =
            checking_accounts().when("broker", hybrid()).then(&["chain.proposed", "chain.accounts_awaited"]);
        let given =
            ["a", "b", "c", "d"].into_iter().fold(given, |given, party| given.and(party, confirm(party)));
        assert_eq!(awaited(&given), ["c", "d"]);

        // The payee's account can only pay.
        let given = given
            .when_account_is("c", true, false)
            .accepted()
            .when_account_is("d", true, false)
            .then(&["account.checked"]);
        assert_eq!(awaited(&given), ["d"]);
        let given = given.when_the_saga_runs().then(&[]).when_account_is("d", false, true);
        let given = given.then(&["account.checked", "chain.accounts_awaited"]);
        given.when_the_saga_runs().then_requests(&[("pay", Operation::Authorize)]);
    }

    #[test]
    fn a_chain_whose_account_never_comes_is_cancelled() {
        let given = checking_accounts().and_committed(hybrid()).at("2026-06-01T00:00:00Z");
        assert_eq!(given.chain().status, ChainStatus::Cancelled);
    }

    #[test]
    fn a_verdict_holds_only_for_the_registration_that_was_checked() {
        let given = checking_accounts()
            .when_account_is("c", true, true)
            .accepted()
            .when_account_is("d", true, true)
            .accepted();
        let given = given.when("broker", hybrid()).then(&["chain.proposed"]);
        let stale = given.account_check("c", true, true);
        let given =
            given.when_account_is_registered("c").then(&["account.registered", "chain.accounts_awaited"]);
        assert_eq!(awaited(&given), ["c"]);
        given.when_the_adapter_requests(stale).then_refused(Code::InvalidStateTransition, "registered again");
    }

    #[test]
    fn only_the_adapter_declares_and_only_under_version_2() {
        let declaration = crate::Request::DeclareRail("acme".parse().unwrap(), Arc::default());
        Given::an_exchange().when_operator(declaration).then_refused(Code::InsufficientScope, "sep:settle");
        Given::an_exchange_on_version_1()
            .when_the_rail_declares(&json!({}))
            .then_refused(Code::InvalidStateTransition, "sep rules adopt");
        Given::an_exchange()
            .when_the_rail_declares(&json!({"setup_url": "javascript:alert(1)"}))
            .then_refused(Code::InvalidFormat, "setup_url");
    }
}
