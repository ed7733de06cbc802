"""Solves one of the benchmark's networks exactly. It shares no code with the matcher.

It lists every ring, and has SciPy's `milp` choose among them. It prints the number of rings, the most needs that it
met, and its proved bound, which is the same unless it ran out of time.
"""

import json
import math
import sys
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

CHAINS_EACH = 5
LONGEST = {"probationary": 3, "established": 6}
SECONDS = 60


class Link(NamedTuple):
    need: str
    offering: str
    recipient: str
    provider: str
    amount: int
    longest: int


def links(businesses: dict[str, Any], offerings: list[Any], needs: list[Any]) -> Iterator[Link]:
    for need in needs:
        matching, amount = need["capability_matching"], need["sep:quantity"]["amount"]
        regions = need["constraints"]["geographic"]["accepted_regions"]
        for offering in offerings:
            parties = [businesses[need["participant"]], businesses[offering["provider"]]]
            if (
                offering["capability_matching"]["capability_outputs"] == matching["capability_sought"]
                and offering["capability_matching"]["capacity_available"]["amount"] >= amount
                and regions in ([], parties[1]["regions"])
                and parties[0] is not parties[1]
            ):
                longest = min(matching["max_chain_length"], *(LONGEST[party["trust_tier"]] for party in parties))
                yield Link(need["id"], offering["id"], need["participant"], offering["provider"], amount, longest)


def rings(received: dict[str, list[Link]], path: list[Link]) -> Iterator[list[Link]]:
    """Yields each ring that begins with `path`. A ring starts at its lowest business, so it comes once."""
    first, last = path[0].recipient, path[-1].provider
    if last == first:
        yield path
    elif last > first and len(path) < min(link.longest for link in path):
        for link in received[last]:
            if len(path) < link.longest and all(link.provider != earlier.provider for earlier in path):
                yield from rings(received, [*path, link])


def main() -> None:
    participants, listed, wanted = json.load(sys.stdin)
    offerings, needs = [item["offering"] for item in listed], [item["need"] for item in wanted]
    received = defaultdict(list)
    for link in links({business["id"]: business for business in participants}, offerings, needs):
        received[link.recipient].append(link)
    found = [ring for own in list(received.values()) for link in own for ring in rings(received, [link])]

    limits = {need["id"]: 1 for need in needs} | {business["id"]: CHAINS_EACH for business in participants}
    limits |= {item["offering"]["id"]: item["capacity"]["amount"] for item in listed}
    row_of = {name: row for row, name in enumerate(limits)}
    rows, columns, amounts = zip(
        *(
            (row_of[name], column, amount)
            for column, ring in enumerate(found)
            for link in ring
            for name, amount in ((link.need, 1), (link.offering, link.amount), (link.recipient, 1))
        )
    )
    uses = LinearConstraint(coo_array((amounts, (rows, columns)), shape=(len(limits), len(found))), ub=list(limits.values()))
    worth = [-len(ring) for ring in found]
    result = milp(worth, constraints=uses, integrality=[1] * len(found), bounds=Bounds(0.0, 1.0), options={"time_limit": SECONDS})
    if result.fun is None or result.mip_dual_bound is None:
        sys.exit(result.message)
    print(len(found), round(-result.fun), math.floor(-result.mip_dual_bound + 1e-6))


main()
