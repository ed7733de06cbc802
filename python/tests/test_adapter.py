import json
import threading
from contextlib import closing
from datetime import UTC, datetime
from decimal import Decimal

import pytest
from harness import client_of, eventually, unique
from proxy import Tunnel, refuse

from sep_client import RefusedError, UnavailableError
from sep_client.adapter import Adapter, Result

EXPIRY = datetime(2030, 2, 1, tzinfo=UTC)


class Scripted(Adapter):
    """Gives the results in `script`, one for each call, and notes the calls."""

    def __init__(self, client, rail, script=()):
        super().__init__(client, rail)
        self.script, self.calls = list(script), []

    def play(self, request):
        self.calls.append(request)
        result = self.script.pop(0)
        if isinstance(result, Exception):
            raise result
        return result

    authorize = capture = abandon = play


class Rail:
    def __init__(self, exchange):
        self.exchange, self.name, self.nats_url = exchange, unique("rail"), exchange.nats_url
        self.thread = None
        exchange.enrol_participant(self.name)
        self.file = exchange.enrol_agent(self.name, "adapter", "settle", rails=[self.name])

    def serve(self, *script, **changes):
        self.adapter = Scripted(client_of(self.file, **changes), self.name, script)
        self.thread = threading.Thread(target=self.run, daemon=True)
        self.thread.start()
        return self.adapter

    def run(self):
        with pytest.raises(RefusedError) as self.ending:
            self.adapter.run(self.nats_url)

    def answers(self, chain_id):
        found = self.exchange.operator.request("GET", f"/audit/events?chain_id={chain_id}&type=payment.*")
        return [
            item["event"]["data"]["message"] for item in found["items"] if "message" in item["event"]["data"]
        ]


@pytest.fixture
def tunnel(exchange):
    with closing(Tunnel(exchange.nats_url)) as tunnel:
        yield tunnel


@pytest.fixture
def rail(exchange, market):
    """At the end, the adapter loses its login and is sent a request, which must stop it."""
    rail = Rail(exchange)
    yield rail
    if rail.thread:
        exchange.operator.request("POST", f"/agents/{rail.adapter.client.agent_id}/rotate", {"secret": True})
        market.commit(market.proposal(rail.name))
        rail.thread.join(60)
        assert rail.ending.value.status == 401


def test_requests_and_results_are_typed(market, rail):
    hold = Result("succeeded", provider_reference="hold-1", expires_at=EXPIRY)
    adapter = rail.serve(
        hold, Result("declined", failed_side="payee", permanent=True, reason="\0" + "x" * 600)
    )
    chain_id = market.complete(market.proposal(rail.name))
    eventually(lambda: len(rail.answers(chain_id)) == 2)

    authorize, capture = adapter.calls
    assert (authorize.operation, authorize.amount, authorize.currency) == ("authorize", Decimal(299), "GBP")
    assert (authorize.payer_id, authorize.payee_id) == (market.firm.id, market.agency.id)
    assert (capture.operation, capture.provider_reference) == ("capture", "hold-1")
    assert market.firm.client.payment(chain_id, "website")["hold_expires_at"] == "2030-02-01T00:00:00Z"
    decline = rail.answers(chain_id)[1]
    assert (decline["failed_side"], decline["permanent"], decline["reason"]) == ("payee", True, "x" * 500)


@pytest.mark.parametrize("mistake", [RuntimeError("the key sk_live_1 is wrong"), None])
def test_a_mistake_is_answered_with_failed_and_its_text_stays_out_of_the_log(exchange, market, rail, mistake):
    adapter = rail.serve(mistake, Result("succeeded"))
    chain_id = market.commit(market.proposal(rail.name))
    [answer] = eventually(lambda: rail.answers(chain_id))
    assert answer["outcome"] == "failed"
    assert "sk_live_1" not in json.dumps(answer)

    exchange.operator.request("POST", f"/payments/{chain_id}/website/retry")
    market.firm.client.trade(chain_id).wait("executing", timeout_seconds=60)
    assert adapter.calls[0] == adapter.calls[1]


def test_the_provider_is_not_asked_again_when_only_the_answer_failed(market, proxy, rail):
    proxy.plan("/api/v1/messages", refuse(503))
    adapter = rail.serve(Result("succeeded"), url=proxy.url, max_retry_seconds=0)
    market.execute(market.proposal(rail.name))
    assert (len(adapter.calls), len(proxy.bodies("/api/v1/messages"))) == (1, 2)


def test_an_event_for_an_answered_request_moves_no_money(market, rail):
    answered = market.commit(market.proposal(rail.name))
    by_hand = client_of(rail.file)
    eventually(lambda: list(market.firm.client.payments()))
    request = by_hand.payment(answered, "website")["request"]
    ids = {"chain_id": answered, "payment_id": request["payment_id"], "operation_id": request["operation_id"]}
    by_hand.send({"message_type": "PaymentResult", "outcome": "succeeded", **ids})

    adapter = rail.serve(Result("succeeded"))
    later, _, _ = market.execute(market.proposal(rail.name))
    assert [request.chain_id for request in adapter.calls] == [later]


def test_an_adapter_reconnects_to_nats(market, tunnel, rail):
    rail.nats_url = tunnel.url
    adapter = rail.serve(Result("succeeded"), Result("succeeded"))
    first, _, _ = market.execute(market.proposal(rail.name))
    tunnel.break_connections()
    eventually(lambda: tunnel.connections)
    second, _, _ = market.execute(market.proposal(rail.name))
    assert [request.chain_id for request in adapter.calls] == [first, second]


def test_a_bad_start_names_its_cause_and_no_password(exchange, rail):
    client = client_of(rail.file)
    address = exchange.nats_url.partition("@")[2]
    with pytest.raises(ValueError, match="no adapter is enrolled for the rail other"):
        Scripted(client, "other").run(exchange.nats_url)
    with pytest.raises(ValueError, match="signing needs the private_key"):
        Scripted(client_of(rail.file, private_key=None), rail.name).run(exchange.nats_url)
    with pytest.raises(ValueError, match="nats_url is not an address"):
        Scripted(client, rail.name).run("adapter.json")
    with pytest.raises(UnavailableError, match="Authorization Violation") as caught:
        Scripted(client, rail.name).run(f"nats://me:hunter2@{address}")
    assert "hunter2" not in str(caught.value)


def test_a_result_that_cannot_be_meant_is_refused():
    with pytest.raises(ValueError, match="not 'success'"):
        Result("success")
    with pytest.raises(ValueError, match="time zone"):
        Result("succeeded", expires_at=datetime(2030, 1, 1))
    with pytest.raises(TypeError, match="Decimal"):
        Result("succeeded", refunded_value=0.1)
