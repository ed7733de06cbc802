"""Finds rings in which each business offers what the next one needs, and proposes them.

python broker.py CREDENTIALS_FILE
"""

import sys
import uuid
from collections.abc import Iterator
from datetime import datetime, timedelta

from sep_client import Client, RefusedError
from sep_client.types import Json

# The size of the largest chain that a probationary participant may join.
MAX_RING = 3


def matches(client: Client) -> Iterator[Json]:
    """An edge for each offering that would meet an open need."""
    for item in client.needs():
        need = item["need"]
        sought = [] if item["is_proposed"] else need.get("capability_matching", {}).get("capability_sought", [])
        for capability in sought[:1]:
            for found in client.offerings(capability=capability):
                if found["offering"]["provider"] != need["participant"]:
                    yield {
                        "provider_id": found["offering"]["provider"],
                        "recipient_id": need["participant"],
                        "offering_id": found["offering"]["id"],
                        "sep:quantity": 1,
                        "sep:need_id": need["id"],
                    }


def rings(edges: list[Json], path: list[Json]) -> Iterator[list[Json]]:
    if path and path[-1]["recipient_id"] == path[0]["provider_id"]:
        yield path
    elif len(path) < MAX_RING:
        for edge in edges:
            is_next = not path or edge["provider_id"] == path[-1]["recipient_id"]
            if is_next and all(step["recipient_id"] != edge["recipient_id"] for step in path):
                yield from rings(edges, [*path, edge])


def main(credentials_file: str) -> None:
    client = Client.from_file(credentials_file)
    now = datetime.fromisoformat(client.health()["now"])
    edges = list(matches(client))
    while ring := next(rings(edges, []), None):
        proposal: Json = {
            "message_type": "ChainProposal",
            "chain_id": f"ring-{uuid.uuid4()}",
            "edges": [edge | {"edge_id": f"edge-{number}"} for number, edge in enumerate(ring)],
            "timing": {
                "confirmation_deadline": (now + timedelta(days=3)).isoformat(),
                "execution_window": {"start": str(now.date()), "end": str(now.date() + timedelta(days=28))},
            },
            "match_rationale": {"algorithm_version": "example-rings"},
        }
        try:
            client.send(proposal)
            print(proposal["chain_id"])
        except RefusedError as refusal:
            print(refusal, file=sys.stderr)
        met = {edge["sep:need_id"] for edge in ring}
        edges = [edge for edge in edges if edge["sep:need_id"] not in met]


if __name__ == "__main__":
    main(*sys.argv[1:])
