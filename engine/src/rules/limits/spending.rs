//! Spending limits: what an agent may agree that its participant pays.

use sep_events::authority::DelegationLimits;
use sep_events::money::{Amount, Money};
use sep_events::refusal::{Code, Refusal};
use sep_events::spending::SpendingLimits;
use sep_events::terms::Terms;
use sep_events::time::Timestamp;

use super::{Limits, exceeded};
use crate::chain::Chain;
use crate::state::State;

/// Without an `approval_above` threshold, an agent may agree in 30 days to this multiple of the largest sum
/// that a person has approved for it in one chain.
const CHAINS_IN_30_DAYS: u32 = 10;

/// Refuses a spending limit in an unknown currency. A misspelt currency would otherwise limit nothing.
pub(in crate::rules) fn check_currencies(limits: &DelegationLimits) -> Result<(), Refusal> {
    let unknown =
        limits.spending.iter().flat_map(|all| all.keys()).find(|currency| currency.places().is_none());
    unknown.map_or(Ok(()), |currency| {
        Err(Code::InvalidFormat
            .because(format_args!("delegation_limits.spending: {currency} is not an ISO 4217 currency")))
    })
}

/// What the participant would pay in one currency.
struct Outlay {
    in_chain: Money,
    /// The total over 30 days, including this chain. It is `None` in a restructure, which adds nothing.
    in_30_days: Option<Amount>,
}

fn outlays(state: &State, limits: &Limits<'_>, chain: &Chain, terms: &Terms, now: Timestamp) -> Vec<Outlay> {
    let (payer, is_new) = (limits.participant(), chain.status.is_negotiating());
    let mut edges = chain.terms.edges.iter().zip(&terms.edges);
    let redirects_money = edges.any(|(old, new)| {
        new.settlement.is_some() && new.recipient_id == *payer && new.provider_id != old.provider_id
    });
    let outlay = |in_chain: Money| {
        let before = || state.agreements().agreed_lately(payer, in_chain.currency, now);
        Outlay { in_chain, in_30_days: is_new.then(|| before().plus(in_chain.value)) }
    };
    if is_new || redirects_money {
        terms.paid_by(payer).into_iter().map(outlay).collect()
    } else {
        Vec::new()
    }
}

/// Refuses terms under which the participant would pay more than a maximum. No approval can override this.
pub(super) fn check(
    state: &State,
    limits: &Limits<'_>,
    chain: &Chain,
    terms: &Terms,
    now: Timestamp,
) -> Result<(), Refusal> {
    for Outlay { in_chain, in_30_days } in outlays(state, limits, chain, terms, now) {
        let (payer, currency) = (limits.participant(), in_chain.currency);
        let lowest = |limit: fn(SpendingLimits) -> Option<Amount>| {
            limits.spending(currency).into_iter().filter_map(limit).min()
        };
        let maxima = [
            ("max_per_chain", Some(in_chain.value), lowest(|set| set.max_per_chain), "in this chain"),
            ("max_per_30_days", in_30_days, lowest(|set| set.max_per_30_days), "in 30 days"),
        ];
        for (name, sum, most, span) in maxima {
            if let Some((sum, most)) = sum.zip(most).filter(|(sum, most)| sum > most) {
                let excess = format!(
                    "spending.{name}: {payer} would pay {sum} {currency} {span}, and {most} is allowed"
                );
                return Err(exceeded(limits.agent(), &excess));
            }
        }
    }
    Ok(())
}

/// Returns whether the participant would pay more than `approval_above` in the token or in the grant.
pub(in crate::rules) fn is_above_threshold(
    state: &State,
    limits: &Limits<'_>,
    chain: &Chain,
    terms: &Terms,
    now: Timestamp,
) -> bool {
    outlays(state, limits, chain, terms, now).iter().any(|Outlay { in_chain, .. }| {
        let mut thresholds =
            limits.spending(in_chain.currency).into_iter().filter_map(|set| set.approval_above);
        thresholds.any(|threshold| in_chain.value > threshold)
    })
}

/// Returns whether the participant would pay more than past approvals for this agent allow, in a
/// currency for which the grant has no threshold. A threshold in the token alone is ignored, or a token
/// could loosen this check.
pub(in crate::rules) fn exceeds_past_approvals(
    state: &State,
    limits: &Limits<'_>,
    chain: &Chain,
    terms: &Terms,
    now: Timestamp,
) -> bool {
    outlays(state, limits, chain, terms, now).iter().any(|Outlay { in_chain, in_30_days }| {
        let [_, grant] = limits.spending(in_chain.currency);
        let approved = state.agreements().most_approved(&limits.agent().agent_id, in_chain.currency, now);
        grant.approval_above.is_none()
            && (in_chain.value > approved
                || in_30_days.is_some_and(|sum| sum > approved.times(CHAINS_IN_30_DAYS)))
    })
}

#[cfg(test)]
mod tests {
    use sep_events::authority::Scope::{self, Admin, Approve, Confirm};
    use sep_events::refusal::Code;
    use sep_events::time::TimeDelta;
    use serde_json::{Value, json};

    use crate::Command;
    use crate::testing::{
        Given, Patch as _, When, authority, bare, confirm, edge, enrol_limited, paid, ring,
    };

    const BUYER: &str = "agent:buyer@b";
    const CONFIRMED: &[&str] = &["chain.confirmed", "chain.committed"];

    /// `BUYER` has completed a barter with `a`, so only money can make it wait for a person.
    fn given_a_buyer(spending: &Value) -> Given {
        let limits = json!({"spending": spending, "max_concurrent_chains": 100});
        let given = Given::an_exchange().and_operator(enrol_limited(BUYER, &[Confirm], limits));
        let given = given.and_operator(enrol_limited(
            "agent:seller@a",
            &[Confirm],
            json!({"max_concurrent_chains": 100}),
        ));
        let proposed = given.and("broker", ring().with("/edges", [edge("ab"), edge("ba")]));
        proposed
            .and("agent:seller@a", confirm("a"))
            .and(BUYER, confirm("b"))
            .and_satisfied("ab")
            .and_satisfied("ba")
    }

    fn pounds(limits: Value) -> Value {
        json!({}).with("/GBP", limits)
    }

    /// `a` has confirmed a new chain, in which `b` makes each of the payments.
    fn offered(given: Given, chain: &str, payments: &[&str]) -> Given {
        let payment = |(place, amount): (usize, &&str)| {
            let (value, currency) = amount.split_once(' ').unwrap_or((amount, "GBP"));
            paid("ab")
                .with("/edge_id", format!("p{place}"))
                .with("/settlement/amount", json!({"value": value, "currency": currency}))
        };
        let edges: Vec<_> = payments.iter().enumerate().map(payment).chain([edge("ab")]).collect();
        let end = given.now().plus(TimeDelta::days(40));
        let timing = json!({"confirmation_deadline": end, "execution_window": {"start": given.now().date(), "end": end.date()}});
        let proposal = ring().with("/edges", edges).with("/timing", timing).with("/chain_id", chain);
        given.and("broker", proposal).and("agent:seller@a", confirm("a").with("/chain_id", chain))
    }

    fn when_alone(given: Given, chain: &str, payments: &[&str]) -> When {
        offered(given, chain, payments).when_unapproved(BUYER, confirm("b").with("/chain_id", chain))
    }

    fn approved(given: Given, chain: &str, payments: &[&str]) -> Given {
        offered(given, chain, payments).and(BUYER, confirm("b").with("/chain_id", chain))
    }

    #[track_caller]
    fn assert_held(when: When) {
        assert_eq!(when.then(&["approval.requested"]).last()["reasons"], json!(["spending"]));
    }

    #[test]
    fn the_sum_in_a_chain_is_held_above_the_threshold_and_refused_above_the_maximum() {
        let given = given_a_buyer(&pounds(json!({"approval_above": "500.00", "max_per_chain": "600"})));
        when_alone(given.clone(), "c", &["250", "250"]).then(CONFIRMED);
        assert_held(when_alone(given.clone(), "c", &["250", "250.01"]));
        assert_held(when_alone(given.clone(), "c", &["1 EUR"]));
        when_alone(given, "c", &["300", "300.01"])
            .then_refused(Code::DelegationExceeded, "600.01 GBP in this chain");
    }

    #[test]
    fn thirty_days_count_what_was_confirmed_less_what_ended_with_nothing_taken() {
        let given = given_a_buyer(&pounds(json!({"approval_above": "500", "max_per_30_days": "1000"})));
        let given = when_alone(when_alone(given, "one", &["400"]).accepted(), "two", &["400"]).accepted();
        when_alone(given.clone(), "c", &["200"]).then(CONFIRMED);
        for time in ["2026-02-05T14:30:00Z", "2026-03-07T14:29:59Z"] {
            when_alone(given.clone().at(time), "c", &["200.01"])
                .then_refused(Code::DelegationExceeded, "max_per_30_days");
        }
        when_alone(given.clone().at("2026-03-07T14:30:00Z"), "c", &["500"]).then(CONFIRMED);
        when_alone(given.and("a", bare("ParticipantWithdrawal").with("/chain_id", "one")), "c", &["500"])
            .then(CONFIRMED);
    }

    #[test]
    fn with_no_threshold_an_agent_may_pay_what_a_person_approved_within_a_year_and_ten_times_that_in_30_days()
    {
        let given = given_a_buyer(&json!({}));
        assert_held(when_alone(given.clone(), "c", &["0.01"]));
        let given = approved(given, "first", &["100"]);
        assert_held(when_alone(given.clone(), "c", &["100.01"]));
        assert_held(when_alone(given.clone().at("2027-02-05T14:30:00Z"), "c", &["1"]));

        let given =
            (1..10).fold(given, |given, n| when_alone(given, &format!("c{n}"), &["100"]).then(CONFIRMED));
        assert_held(when_alone(given, "c", &["0.01"]));
    }

    #[test]
    fn an_approval_of_a_chain_that_never_committed_is_no_precedent() {
        let proposed = given_a_buyer(&json!({})).and(
            "broker",
            ring()
                .with("/edges", [edge("ab"), paid("ab").with("/edge_id", "pay")])
                .with("/chain_id", "first"),
        );
        assert_held(when_alone(proposed.and(BUYER, confirm("b").with("/chain_id", "first")), "c", &["1"]));
    }

    #[test]
    fn an_admin_grants_no_threshold_that_it_lacks_unless_it_is_an_approver() {
        let when = |scopes: &[Scope], own: Value, asked: Value| {
            let mut token = authority("agent:admin@a", Admin);
            std::sync::Arc::make_mut(&mut token).scopes.extend(scopes);
            let request = enrol_limited("agent:new@a", &[Admin], json!({"spending": pounds(asked)}));
            Given::an_exchange()
                .and_operator(enrol_limited("agent:admin@a", scopes, json!({"spending": pounds(own)})))
                .when_commanded(&Command::request(token, request))
        };
        let (above, most) =
            (|value| json!({"approval_above": value}), |value| json!({"max_per_chain": value}));
        for (own, asked) in [(json!({}), above("1")), (above("5"), above("6")), (most("5"), most("6"))] {
            when(&[Admin], own, asked).then_refused(Code::DelegationExceeded, "spending");
        }
        when(&[Admin], above("5"), above("5")).then(&["agent.enrolled"]);
        let granted = when(&[Admin, Approve], most("9"), above("6")).then(&["agent.enrolled"]).last();
        assert_eq!(granted["delegation_limits"]["spending"], pounds(above("6").with("/max_per_chain", "9")));
    }

    #[test]
    fn a_limit_needs_a_real_currency_and_rules_that_have_limits() {
        let grant = |currency: &str| {
            enrol_limited(BUYER, &[Confirm], json!({"spending": {currency: {"max_per_chain": "1"}}}))
        };
        Given::an_exchange().when_operator(grant("GPB")).then_refused(Code::InvalidFormat, "GPB");
        Given::an_exchange_on_version_1()
            .when_operator(grant("GBP"))
            .then_refused(Code::InvalidFormat, "sep rules adopt");
    }
}
