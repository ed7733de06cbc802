"""Reads the whole log, checks each link and each of the exchange's signatures, and adds up the money.

python auditor.py CREDENTIALS_FILE EXCHANGE_KEY
"""

import base64
import hashlib
import json
import sys
from collections import defaultdict
from decimal import Decimal

import rfc8785
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from exchange import Exchange


def decoded(text: str) -> bytes:
    return base64.b64decode(text.removeprefix("ed25519:"))


def main(credentials_file: str, key: str) -> None:
    """`key` is the exchange's first, which an auditor gets from someone other than the exchange."""
    sequence, previous = 0, "0" * 64
    captured: defaultdict[str, Decimal] = defaultdict(Decimal)
    for sequence, line in enumerate(Exchange(credentials_file).open("/api/v1/events"), 1):
        event = json.loads(line)
        signature, text = decoded(event.pop("signature")), rfc8785.dumps(event)
        if (int(event["sequence"]), event["prevhash"]) != (sequence, f"sha256:{previous}"):
            sys.exit(f"event {sequence} is not linked to the one before it")
        try:
            Ed25519PublicKey.from_public_bytes(decoded(key)).verify(signature, text)
        except InvalidSignature:
            sys.exit(f"event {sequence} is not signed by {key}")
        previous = hashlib.sha256(text).hexdigest()

        if event["type"] == "exchange.key_rotated":
            key = event["data"]["public_key"]
        if event["type"] == "payment.captured":
            captured[event["data"]["amount"]["currency"]] += Decimal(event["data"]["amount"]["value"])
    totals = ", ".join(f"{value} {currency}" for currency, value in sorted(captured.items()))
    print(f"{sequence} events are sound. Captured: {totals}")


if __name__ == "__main__":
    main(*sys.argv[1:])
