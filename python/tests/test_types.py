import json
from urllib.request import ProxyHandler, build_opener

import pytest

from sep_client import types


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (types.Acknowledgment, "Acknowledgment"),
        (types.ActionField, "Field"),
        (types.Approval, "ApprovalView"),
        (types.Capacity, "CapacityView"),
        (types.Chain, "ChainView"),
        (types.Edge, "EdgeView"),
        (types.Event, "Event"),
        (types.Health, "Health"),
        (types.InboxItem, "InboxItem"),
        (types.NeedListing, "NeedView"),
        (types.OfferingListing, "OfferingView"),
        (types.Payment, "PaymentDetails"),
    ],
)
def test_a_type_promises_only_what_the_api_reference_does(exchange, ours, theirs):
    with build_opener(ProxyHandler({})).open(f"{exchange.url}/openapi.json", timeout=30) as response:
        schema = json.load(response)["components"]["schemas"][theirs]
    assert ours.__required_keys__ <= set(schema["required"])
    assert ours.__optional_keys__ <= schema["properties"].keys()
