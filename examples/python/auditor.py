"""Reads the whole log, checks each link and each signature, and adds up the money.

python auditor.py CREDENTIALS_FILE EXCHANGE_KEY
"""

import sys
from collections import defaultdict
from decimal import Decimal

from sep_client import Client, LogError


def main(credentials_file: str, key: str) -> None:
    """`key` is the exchange's first, which an auditor gets from someone other than the exchange."""
    count = 0
    captured: defaultdict[str, Decimal] = defaultdict(Decimal)
    try:
        for event in Client.from_file(credentials_file).events(first_key=key):
            count += 1
            if event["type"] == "payment.captured":
                captured[event["data"]["amount"]["currency"]] += Decimal(event["data"]["amount"]["value"])
    except LogError as error:
        sys.exit(str(error))
    totals = ", ".join(f"{value} {currency}" for currency, value in sorted(captured.items()))
    print(f"{count} events are sound. Captured: {totals}")


if __name__ == "__main__":
    main(*sys.argv[1:])
