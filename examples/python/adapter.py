"""A complete payment adapter for the rail `acme`, whose provider is a ledger beside the credentials file.

python adapter.py NATS_URL CREDENTIALS_FILE
"""

import sqlite3
import sys
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

from sep_client import Client
from sep_client.adapter import Adapter, Request, Result


class Acme(Adapter):
    def __init__(self, credentials_file: str) -> None:
        super().__init__(Client.from_file(credentials_file), rail="acme")
        self.ledger = sqlite3.connect(Path(credentials_file).with_suffix(".sqlite"), isolation_level=None)
        self.ledger.execute("CREATE TABLE IF NOT EXISTS entries (id PRIMARY KEY, hold, operation, amount)")

    def book(self, request: Request) -> Result:
        """Stands in for your provider. Like a real one, it does each operation once, even across a crash."""
        hold = request.provider_reference or request.operation_id
        entry = (request.operation_id, hold, request.operation, str(request.amount))
        self.ledger.execute("INSERT OR IGNORE INTO entries VALUES (?, ?, ?, ?)", entry)
        return Result("succeeded", provider_reference=hold)

    authorize = capture = void = refund = book

    def abandon(self, request: Request) -> Result:
        entry = self.ledger.execute("SELECT hold FROM entries WHERE id = ?", [request.operation_id]).fetchone()
        return Result("succeeded", provider_reference=entry[0]) if entry else Result("declined")

    def status(self, request: Request) -> Result:
        query = "SELECT operation, amount FROM entries WHERE hold = ?"
        entries = self.ledger.execute(query, [request.provider_reference]).fetchall()
        done = {operation for operation, _ in entries}
        if "capture" in done:
            refunds = (Decimal(amount) for operation, amount in entries if operation == "refund")
            return Result("succeeded", provider_status="captured", refunded_value=sum(refunds, Decimal()))
        return Result("succeeded", provider_status="authorized" if done == {"authorize"} else "released")


if __name__ == "__main__":
    nats_url, credentials_file = sys.argv[1:]
    print("Serving the rail acme. Press Ctrl-C to stop.", flush=True)
    with suppress(KeyboardInterrupt):
        Acme(credentials_file).run(nats_url)
