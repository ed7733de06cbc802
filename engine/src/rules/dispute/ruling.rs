//! `DisputeRuling`: an arbiter ends an escalated dispute, and may order money back.

use sep_events::event::{ChainFact, PaymentFact, Resolution};
use sep_events::message::{DisputeRuling, Refund, Ruling};
use sep_events::refusal::{Code, Refusal};

use crate::chain::{Chain, Edge};
use crate::rules::payment;
use crate::rules::turn::{Role, Turn, invalid_transition};

pub(in crate::rules) fn decide(turn: &Turn<'_>, ruling: &DisputeRuling) -> Result<Vec<ChainFact>, Refusal> {
    let (edge, dispute) = super::disputed(turn, &ruling.edge_id, Role::Arbiter)?;
    if !dispute.is_escalated() {
        return Err(invalid_transition("neither party has escalated this dispute"));
    }
    let resolution = match ruling.ruling {
        Ruling::DeliveryStands => Resolution::DeliveryStands,
        Ruling::DeliveryFails => Resolution::DeliveryFails,
        Ruling::Dismissed => Resolution::Withdrawn,
    };
    let refund = ruling.refund.as_ref().map(|refund| order(turn.chain, edge, refund)).transpose()?;
    Ok([super::close(edge, resolution)].into_iter().chain(refund).collect())
}

/// Orders a refund. An order reduces the refundable amount at once, even while it is unpaid, so orders can
/// never add up to more than the capture.
fn order(chain: &Chain, disputed: &Edge, refund: &Refund) -> Result<ChainFact, Refusal> {
    let invalid =
        |problem: std::fmt::Arguments<'_>| Code::InvalidFormat.because(format_args!("refund.{problem}"));
    let (id, amount) = (refund.edge_id.as_ref().unwrap_or(disputed.id()), refund.amount);
    let (edge, payment) = chain
        .payments()
        .find(|(edge, _)| edge.id() == id && disputed.has_party(&edge.terms.provider_id))
        .ok_or_else(|| invalid(format_args!("edge_id: {id} is not a payment to a party of the dispute")))?;
    amount.check_payable().map_err(|problem| invalid(format_args!("amount: {problem}")))?;

    let left = payment.refundable().ok_or_else(|| {
        invalid_transition(format_args!("refund: {id} has nothing captured that its rail can give back"))
    })?;
    if amount.currency != left.currency || amount.value > left.value {
        return Err(invalid(format_args!("amount: at most {left} is left to refund")));
    }
    Ok(payment::fact(edge, payment, PaymentFact::RefundOrdered { amount }))
}

#[cfg(test)]
mod tests {
    use sep_events::authority::Scope;
    use sep_events::event::FailureReason;
    use sep_events::payment::Operation::Refund;
    use sep_events::refusal::Code;
    use serde_json::{Value, json};

    use crate::rules::involvement::Involvement as _;
    use crate::testing::{Given, Patch as _, bare, dispute, enrol_agent, escalate, hybrid, pounds, rule};

    fn given_a_disputed_payment(proposal: Value) -> Given {
        let given = Given::committed(proposal.with("/edges/2/dependencies", ["ab"]));
        let given = if given.payment("pay").settlement.capabilities.hold {
            given.and_the_saga_ran().and_answered("pay", "succeeded")
        } else {
            given
        };
        given
            .and_satisfied("ab")
            .and_the_saga_ran()
            .and_answered("pay", "succeeded")
            .and("c", dispute("pay"))
            .and("c", escalate("pay"))
    }

    fn refunding(ruling: &str, amount: Value) -> Value {
        rule("pay", ruling).with("/refund", json!({})).with("/refund/amount", amount)
    }

    #[test]
    fn a_ruling_lets_the_chain_go_on_or_halts_it() {
        let given = Given::an_executing_ring()
            .and_satisfied("bc")
            .and_satisfied("ca")
            .and_delivered("ab")
            .and("b", dispute("ab"))
            .and("b", escalate("ab"));
        given
            .clone()
            .when("arbiter", rule("ab", "delivery_stands"))
            .then(&["dispute.closed", "chain.completed"]);
        assert_eq!(
            given.clone().and("arbiter", rule("ab", "dismissed")).edge("ab").stage,
            crate::chain::Stage::Delivered
        );
        given.and("arbiter", rule("ab", "delivery_fails")).assert_halted(
            FailureReason::UnresolvedDispute,
            &["ab"],
            &["a"],
        );
    }

    #[test]
    fn an_arbiter_is_an_outsider_who_sees_only_what_is_escalated() {
        let given = Given::an_executing_ring().and_delivered("ab").and("b", dispute("ab"));
        given
            .clone()
            .when("arbiter", rule("ab", "delivery_fails"))
            .then_refused(Code::InvalidChainId, "chain_id");

        let given = given.and("b", escalate("ab")).and_operator(enrol_agent(
            "agent:judge@c",
            &[Scope::Arbitrate],
            &[],
        ));
        given
            .when("agent:judge@c", rule("ab", "delivery_fails"))
            .then_refused(Code::InvalidParticipant, "their own chain");
    }

    #[test]
    fn refunds_never_add_up_to_more_than_the_capture_even_while_one_is_unpaid() {
        let given = given_a_disputed_payment(hybrid())
            .when("arbiter", refunding("dismissed", pounds("200.00")))
            .then(&["dispute.closed", "payment.refund_ordered"]);
        let given = given
            .when_the_saga_runs()
            .then_requests(&[("pay", Refund)])
            .and("c", dispute("pay"))
            .and("c", escalate("pay"));
        given
            .clone()
            .when("arbiter", refunding("delivery_stands", pounds("99.01")))
            .then_refused(Code::InvalidFormat, "at most 99.00 GBP");

        let given = given
            .and("arbiter", refunding("delivery_stands", pounds("99.00")))
            .when_the_saga_runs()
            .then(&[]);
        let given =
            given.and_answered("pay", "succeeded").when_the_saga_runs().then_requests(&[("pay", Refund)]);
        assert_eq!(given.last()["amount"], pounds("99.00"));
    }

    #[test]
    fn a_refund_that_cannot_be_made_is_refused_with_its_ruling() {
        for amount in [pounds("0"), pounds("1.001"), pounds("1").with("/currency", "EUR")] {
            given_a_disputed_payment(hybrid())
                .when("arbiter", refunding("delivery_fails", amount))
                .then_refused(Code::InvalidFormat, "refund.amount");
        }
        let by_bank = given_a_disputed_payment(hybrid().with("/edges/2/settlement/protocol", "bank/1.0"));
        by_bank
            .when("arbiter", refunding("delivery_fails", pounds("1")))
            .then_refused(Code::InvalidStateTransition, "its rail");
    }

    #[test]
    fn a_dispute_outlives_its_chain_so_that_a_ruling_can_still_refund() {
        let given = given_a_disputed_payment(hybrid())
            .and("b", bare("ParticipantWithdrawal"))
            .at("2026-03-01T00:00:00Z");
        assert!(given.chain().status.has_ended() && !given.chain().is_closed());
        given
            .and("arbiter", refunding("delivery_fails", pounds("299.00")))
            .when_the_saga_runs()
            .then_requests(&[("pay", Refund)]);
    }
}
