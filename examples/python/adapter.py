"""A complete payment adapter for the rail `acme`, whose provider is a ledger in memory.

python adapter.py NATS_URL CREDENTIALS_FILE
"""

import asyncio
import json
import sys
from urllib.error import HTTPError

import nats
from exchange import Exchange, Json
from nats.js.api import ConsumerConfig

# The allowed pairs of a hold's last operation and its next one.
STEPS = {
    (None, "authorize"),
    ("authorize", "capture"),
    ("authorize", "void"),
    ("capture", "refund"),
    ("refund", "refund"),
}
holds: dict[str, str] = {}
outcomes: dict[str, str] = {}


def perform(request: Json, hold: str) -> str:
    """Stands in for your provider. Like a real one, it does each operation once."""
    if request["operation_id"] not in outcomes:
        is_done = not request.get("abandon") and (holds.get(hold), request["operation"]) in STEPS
        if is_done:
            holds[hold] = request["operation"]
        outcomes[request["operation_id"]] = "succeeded" if is_done else "declined"
    return outcomes[request["operation_id"]]


def attend(exchange: Exchange, chain_id: str, edge_id: str) -> None:
    # The event only names the payment. The request comes from the exchange, so a stale event is harmless.
    if request := exchange.call(f"/api/v1/payments/{chain_id}/{edge_id}").get("request"):
        hold = request.get("provider_reference", request["operation_id"])
        ids = {"chain_id": chain_id, "payment_id": request["payment_id"], "operation_id": request["operation_id"]}
        exchange.send(ids | {"message_type": "PaymentResult", "outcome": perform(request, hold), "provider_reference": hold})


async def main(nats_url: str, credentials_file: str) -> None:
    exchange, jetstream = Exchange(credentials_file), (await nats.connect(nats_url)).jetstream()
    config = ConsumerConfig(durable_name="adapter-acme", filter_subjects=["sep.events.payment.requested.acme"])
    await jetstream.add_consumer("SEP_EVENTS", config)
    requests = await jetstream.pull_subscribe_bind("adapter-acme", stream="SEP_EVENTS")
    while True:
        try:
            [event] = await requests.fetch(timeout=30)
            data = json.loads(event.data)["data"]
            await asyncio.to_thread(attend, exchange, data["chain_id"], data["edge_id"])
        except HTTPError as error:
            # A 409 means that the operation has its outcome already. After any other error the event is left
            # unacknowledged, so NATS delivers it again.
            if error.code != 409:
                print(error, file=sys.stderr)
                continue
        except OSError:
            continue
        await event.ack()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
