import inspect
from datetime import date

import pytest
from harness import Business, eventually

from sep_client import ChainEndedError, RefusedError, Trade


def logged(exchange, acknowledgment):
    """Returns the event that an acknowledgment is the receipt for."""
    sequence = acknowledgment["receipt"]["sequence"]
    return exchange.operator.request("GET", f"/events?after={sequence - 1}&limit=1")


def with_second_edge(market):
    """The firm gives `advice` too, so a chain stays open after the review."""
    proposal = market.proposal()
    proposal["edges"].append(proposal["edges"][0] | {"edge_id": "advice"})
    return proposal


def with_favour(market, proposal):
    favour = {"edge_id": "favour", "provider_id": market.agency.id, "recipient_id": market.firm.id}
    return proposal | {"edges": [*proposal["edges"], favour | {"offering_id": "favour"}]}


def test_a_chain_runs_from_its_proposal_to_its_payment(market):
    chain_id = market.complete()
    client = market.agency.client
    eventually(lambda: client.payment(chain_id, "website")["status"] == "captured")
    [payment] = client.payments(status="captured")
    assert payment["amount"] == {"value": "299.00", "currency": "GBP"}
    assert [chain["id"] for chain in client.chains(status="executing")] == [chain_id]
    assert list(client.chains(status="proposed")) == []


def test_a_confirmation_binds_the_current_terms(exchange, market):
    chain_id = market.propose()
    terms = market.firm.client.chain(chain_id)
    acknowledgment = market.firm.client.trade(chain_id).confirm()
    message = logged(exchange, acknowledgment)["data"]["message"]
    assert (message["sep:terms_hash"], message["reply_to"]) == (
        terms["terms_hash"],
        terms["terms_message_id"],
    )
    assert [each["approval_id"] for each in market.firm.owner.approvals()] == [acknowledgment["approval_id"]]


def test_terms_that_changed_after_they_were_read_are_not_confirmed(market):
    proposal = market.proposal()
    chain_id = market.propose(proposal)
    read = market.firm.client.chain(chain_id)
    proposal["edges"][1]["settlement"]["amount"]["value"] = "999.00"
    market.propose(proposal)
    with pytest.raises(RefusedError) as caught:
        market.firm.client.trade(chain_id).confirm(terms_hash=read["terms_hash"])
    assert (caught.value.status, caught.value.code) == (409, "invalid_state_transition")


def test_a_condition_joins_the_terms(market):
    chain_id = market.propose()
    market.firm.approve(chain_id, market.firm.client.trade(chain_id).confirm(condition="In Welsh: ŵ"))
    assert [each["text"] for each in market.firm.client.chain(chain_id)["conditions"]] == ["In Welsh: ŵ"]


def test_a_verbs_prose_is_kept_out_of_the_log_and_read_in_place(exchange, market):
    chain_id = market.propose()
    acknowledgment = market.firm.client.trade(chain_id).decline(reason="Siân has left")
    assert logged(exchange, acknowledgment)["data"]["message"]["decline_reason"].startswith("urn:sep:text:")
    relayed = [item["message"] for item in market.agency.client.inbox()]
    assert "Siân has left" in [message.get("decline_reason") for message in relayed]


def test_a_dry_run_changes_nothing(market):
    chain_id = market.propose()
    assert market.firm.client.trade(chain_id, dry_run=True).decline()["dry_run"]
    assert market.firm.client.chain(chain_id)["status"] == "proposed"


def test_a_counter_and_a_decline(exchange, market):
    trade = market.firm.client.trade(market.propose())
    assert (
        logged(exchange, trade.counter(about_edge="website", modification="Less"))["type"]
        == "chain.countered"
    )
    assert logged(exchange, trade.decline(reason="Too dear"))["type"] == "chain.declined"
    with pytest.raises(ChainEndedError, match="declined"):
        trade.wait("committed")


def test_a_broker_withdraws_its_proposal(exchange, market):
    trade = market.broker.client.trade(market.propose())
    assert logged(exchange, trade.withdraw_proposal(reason="Oops"))["type"] == "chain.abandoned"


def test_a_wait_runs_out(market):
    with pytest.raises(TimeoutError, match="is proposed"):
        market.firm.client.trade(market.propose()).wait("committed", timeout_seconds=0)


def test_both_parties_cancel(market):
    chain_id, firm, agency = market.execute()
    firm.cancel(reason="No time")
    agency.cancel()
    assert market.firm.client.chain(chain_id)["status"] == "cancelled"


def test_an_edge_must_be_named_unless_it_is_the_only_one(market):
    _, firm, agency = market.execute(with_second_edge(market))
    with pytest.raises(ValueError, match="say which of review, advice"):
        firm.start()
    with pytest.raises(RefusedError, match="you cannot deliver on any edge now"):
        agency.deliver()
    assert firm.start("advice")["processing_status"] == "accepted"


def test_the_verbs_of_a_dispute(exchange, market):
    chain_id, firm, agency = market.execute()
    firm.start()

    def resolution():
        return market.firm.client.chain(chain_id)["edges"][0]["dispute_details"].get("resolution")

    agency.dispute(dispute_type="non_delivery", description="Nothing yet")
    assert logged(exchange, firm.answer_dispute(description="Soon"))["type"] == "dispute.answered"
    agency.withdraw_dispute()
    assert resolution() == "withdrawn"

    firm.deliver(notes="Done")
    agency.signal(signal="not_satisfied", feedback="Too thin")
    for party in (firm, agency):
        party.agree_redelivery(redeliver_by=date(2030, 1, 20))
    assert resolution() == "redelivery"

    agency.dispute(dispute_type="other", description="Still thin", requested_resolution="More")
    assert agency.escalate()["processing_status"] == "pending"
    firm.concede()
    assert resolution() == "delivery_fails"


def test_the_verbs_of_a_plan(exchange, market):
    chain_id, firm, agency = market.execute(with_second_edge(market))
    firm.start("review")
    firm.deliver()
    agency.signal(signal="satisfied")
    firm.withdraw(reason="Closing down")

    agency.wait(timeout_seconds=60)
    stale = market.agency.client.chain(chain_id)["compensation_plan"]["plan_id"]
    assert logged(exchange, agency.counter_plan(strategy="full_unwind"))["type"] == "compensation.proposed"
    with pytest.raises(RefusedError):
        firm.accept_plan(plan_id=stale)
    assert logged(exchange, firm.reject_plan(description="No"))["type"] == "compensation.rejected"
    agency.wait(timeout_seconds=60)
    assert logged(exchange, agency.accept_plan())["type"] == "compensation.accepted"


def test_a_broker_offers_a_replacement(exchange, market):
    proposal = market.proposal()
    proposal["timing"]["circuit_breaker"] = {"auto_restructure_enabled": True}
    chain_id, _, agency = market.execute(with_favour(market, proposal))
    agency.withdraw()
    newcomer, trade = Business(exchange, "newcomer"), market.broker.client.trade(chain_id)
    with pytest.raises(TypeError, match="gives is a list"):
        trade.restructure(participant_id=newcomer.id, gives="favour")
    offer = trade.restructure(
        participant_id=newcomer.id,
        gives=["favour"],
        is_paid=["website"],
        receives=["review"],
        latest_completion=date(2030, 1, 25),
    )
    assert logged(exchange, offer)["data"]["message"]["replacements"] == [
        {"edge_id": "favour", "provider_id": newcomer.id, "latest_completion": "2030-01-25"},
        {"edge_id": "website", "provider_id": newcomer.id},
        {"edge_id": "review", "recipient_id": newcomer.id},
    ]


def test_a_number_that_signing_would_change_is_refused(market):
    with pytest.raises(ValueError, match="cannot hold this document exactly"):
        market.broker.client.sign({"amount": 2**53})


def test_an_action_names_a_verb_and_its_arguments(market):
    actions = market.firm.client.trade(market.propose()).wait()
    assert {action["action"] for action in market.firm.client.todo()} == {"confirm"}
    for action in actions + market.execute()[1].actions():
        parameters = inspect.signature(getattr(Trade, action["action"])).parameters
        assert {field["name"] for field in action["fields"]} <= parameters.keys()
