import pytest
from harness import client_of, unique
from proxy import cut_after, lose_answer, refuse

from sep_client import RateLimitedError, RefusedError, UnavailableError

MESSAGES = "/api/v1/messages"
PARTICIPANTS = "/api/v1/participants"


@pytest.fixture
def broker(market, proxy):
    return client_of(market.broker.file, url=proxy.url)


@pytest.fixture
def operator(exchange, proxy):
    return client_of(exchange.folder / "sep-data/operator.json", url=proxy.url)


def newcomer():
    return {"id": unique("newcomer"), "display_name": "Newcomer", "trust_tier": "probationary"}


def test_a_message_whose_answer_is_lost_is_sent_again_and_counts_once(market, proxy, broker, pauses):
    proxy.plan(MESSAGES, lose_answer, cut_after(b'"receipt"', 1))
    acknowledgment = broker.send(market.proposal())
    first, *others = proxy.bodies(MESSAGES)
    assert others == [first, first]
    assert [item["sequence"] for item in market.firm.client.inbox()] == [
        acknowledgment["receipt"]["sequence"]
    ]


def test_retries_end_and_the_error_has_the_message_to_send_later(market, proxy, broker, pauses):
    proxy.plan(MESSAGES, lose_answer, *[refuse(503)] * 4)
    with pytest.raises(UnavailableError) as caught:
        broker.send(market.proposal())
    assert len(proxy.bodies(MESSAGES)) == 5
    assert broker.send(caught.value.signed_message)["processing_status"] == "accepted"
    assert len(list(broker.chains())) == 1


@pytest.mark.parametrize("status", [429, 503])
def test_retry_after_is_honoured(market, proxy, broker, pauses, status):
    proxy.plan(MESSAGES, refuse(status, "Retry-After: 7"))
    assert broker.send(market.proposal())["processing_status"] == "accepted"
    assert pauses == [7]


def test_the_pauses_of_one_call_are_bounded_in_all(market, proxy, broker, pauses):
    proxy.plan(MESSAGES, *[refuse(429, "Retry-After: 40")] * 2)
    with pytest.raises(RateLimitedError) as caught:
        broker.send(market.proposal())
    assert (pauses, caught.value.retry_after) == ([40], 40)


def test_a_rate_limit_after_a_lost_answer_does_not_pass_for_a_refusal(market, proxy, broker, pauses):
    proxy.plan(MESSAGES, lose_answer, refuse(429, "Retry-After: 3600"))
    with pytest.raises(UnavailableError) as caught:
        broker.send(market.proposal())
    assert caught.value.signed_message == proxy.bodies(MESSAGES)[0]


def test_a_call_that_is_not_idempotent_is_not_made_twice(proxy, operator, pauses):
    proxy.plan(PARTICIPANTS, lose_answer)
    with pytest.raises(UnavailableError):
        operator.request("POST", "/participants", newcomer())
    assert len(proxy.bodies(PARTICIPANTS)) == 1


def test_any_call_is_made_again_after_a_rate_limit(proxy, operator, pauses):
    proxy.plan(PARTICIPANTS, refuse(429, "Retry-After: 1"))
    assert operator.request("POST", "/participants", newcomer())["display_name"] == "Newcomer"


def test_a_refusal_is_final_and_has_the_code_and_the_reason(market, proxy, broker):
    with pytest.raises(RefusedError) as caught:
        broker.send(market.proposal() | {"edges": []})
    refusal = caught.value
    assert (refusal.status, refusal.code) == (400, "invalid_format")
    assert "edges" in refusal.reason
    assert refusal.body["processing_status"] == "rejected"
    assert len(proxy.bodies(MESSAGES)) == 1


def test_an_exchange_that_is_down_is_named(proxy, broker, pauses):
    proxy.close()
    with pytest.raises(UnavailableError, match=f"{proxy.url}.*refused"):
        broker.health()
    assert len(pauses) == 4
