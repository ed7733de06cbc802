from contextlib import closing
from itertools import islice

import pytest
from harness import client_of
from proxy import cut_after, refuse

from sep_client import RefusedError, UnavailableError

STREAM = "/api/v1/inbox/stream"


def chains_in(items, count):
    return [item["message"]["chain_id"] for item in islice(items, count)]


def test_the_stream_gives_what_is_there_and_then_what_arrives(market):
    _, second = market.propose(), market.propose()
    after = next(market.firm.client.inbox())["sequence"]
    assert chains_in(market.firm.client.inbox(after=after), 9) == [second]
    with closing(market.firm.client.follow_inbox(after=after)) as stream:
        assert chains_in(stream, 1) == [second]
        third = market.propose()
        assert chains_in(stream, 1) == [third]


@pytest.mark.parametrize("marker", [b"\n\n", b"id: ", b"data: {", b"}\n"])
def test_nothing_is_lost_or_doubled_wherever_the_connection_breaks(market, proxy, pauses, marker):
    proposed = [market.propose() for _ in range(5)]
    proxy.plan(STREAM, cut_after(marker, 2), refuse(503), cut_after(marker, 2))
    with closing(client_of(market.firm.file, url=proxy.url).follow_inbox()) as stream:
        assert chains_in(stream, 5) == proposed
        last = market.propose()
        assert chains_in(stream, 1) == [last]
    assert len(proxy.bodies(STREAM)) == 4


def test_the_stream_outlives_its_token(exchange, market, proxy):
    client, first = client_of(market.firm.file, url=proxy.url), market.propose()
    with closing(client.follow_inbox()) as stream:
        assert chains_in(stream, 1) == [first]
        exchange.operator.request("POST", f"/agents/{client.agent_id}/rotate", {})
        later = [market.propose(), market.propose()]
        assert chains_in(stream, 2) == later
    assert len(proxy.bodies("/oauth/token")) == 2


def test_the_stream_of_a_suspended_agent_fails(exchange, market):
    client = market.firm.client
    market.propose()
    stream = client.follow_inbox()
    next(stream)
    exchange.operator.request("POST", f"/agents/{client.agent_id}/suspend", {"reason": "A test"})
    with pytest.raises(RefusedError) as caught:
        next(stream)
    assert caught.value.status == 401


def test_the_stream_gives_up_after_a_long_outage(market, proxy):
    proxy.close()
    with pytest.raises(UnavailableError, match="refused"):
        next(client_of(market.firm.file, url=proxy.url).follow_inbox(max_outage_seconds=0.3))
