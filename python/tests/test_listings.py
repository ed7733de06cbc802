import json

import pytest
from harness import EXAMPLES, Business, client_of, unique

from sep_client import RefusedError


@pytest.fixture
def agency(exchange):
    return Business(exchange, "agency")


def example(name, **changes):
    return (
        json.loads((EXAMPLES / f"listings/agency-{name}.json").read_bytes()) | {"id": unique(name)} | changes
    )


def test_a_search_pages_by_itself_and_only_when_it_must(agency, proxy):
    ids = [agency.client.register_offering(example("offering", provider=agency.id))["id"] for _ in range(101)]
    found = client_of(agency.file, url=proxy.url).offerings(participant=agency.id)
    first = next(found)
    assert len(proxy.bodies("/api/v1/offerings")) == 1
    assert [item["offering"]["id"] for item in (first, *found)] == ids
    assert len(proxy.bodies("/api/v1/offerings")) == 2


@pytest.mark.parametrize("criterion", ["capability", "sector", "region", "text"])
@pytest.mark.parametrize("search", ["offerings", "needs"])
def test_each_criterion_filters(market, search, criterion):
    agency, find = market.agency, getattr(market.broker.client, search)
    agency.client.register_offering(example("offering", provider=agency.id))
    agency.client.register_need(example("need", participant=agency.id))
    assert len(list(find(participant=agency.id))) == 1
    assert list(find(participant=agency.id, **{criterion: "basket weaving"})) == []


def test_listings_are_removed(market):
    agency, broker = market.agency, market.broker.client
    agency.client.remove_offering(
        agency.client.register_offering(example("offering", provider=agency.id))["id"]
    )
    agency.client.remove_need(agency.client.register_need(example("need", participant=agency.id))["id"])
    assert [*broker.offerings(participant=agency.id), *broker.needs(participant=agency.id)] == []


@pytest.mark.parametrize("search", ["offerings", "needs", "chains", "payments", "approvals", "inbox"])
def test_a_misspelt_search_key_is_an_error_at_the_call(exchange, search):
    with pytest.raises(TypeError, match="capabilty"):
        getattr(exchange.operator, search)(capabilty="design")


def test_a_misspelt_status_is_refused(agency):
    with pytest.raises(RefusedError, match="status"):
        list(agency.client.chains(status="comitted"))


def test_an_id_cannot_reach_another_route(agency):
    with pytest.raises(RefusedError):
        agency.client.chain("../todo")
    with pytest.raises(ValueError, match="is not an id"):
        agency.client.chain("")
