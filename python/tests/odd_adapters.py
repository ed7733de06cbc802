"""The example adapter, each time with one change.

python odd_adapters.py CLASS NATS_URL CREDENTIALS_FILE
"""

import runpy
import sys
import time
import uuid
from dataclasses import replace
from datetime import UTC, datetime

from harness import EXAMPLES

from sep_client.adapter import Result

Acme = runpy.run_path(str(EXAMPLES / "python/adapter.py"))["Acme"]


class Slow(Acme):
    """This one is right: its provider is still working when it is first asked."""

    def authorize(self, request):
        self.authorize = self.book
        return Result("pending")


class NeedsAccount(Acme):
    """This one is right too, if the payer has an account."""

    def authorize(self, request):
        account = self.client.request("GET", f"/participants/{request.payer_id}/accounts/{self.rail}")
        return self.book(request) if account == {"iban": "test"} else Result("declined")


class HoldsTwice(Acme):
    def authorize(self, request):
        return self.book(replace(request, operation_id=str(uuid.uuid4())))


class RefundsTwice(Acme):
    def refund(self, request):
        return self.book(replace(request, operation_id=str(uuid.uuid4())))


class DeclinesRepeats(Acme):
    def capture(self, request):
        is_repeat = self.abandon(request).outcome == "succeeded"
        return Result("declined", reason="already captured") if is_repeat else self.book(request)


class ForgetsKeys(Acme):
    def __init__(self, credentials_file):
        super().__init__(credentials_file)
        self.run_id = uuid.uuid4()

    def authorize(self, request):
        return self.book(replace(request, operation_id=f"{self.run_id}/{request.operation_id}"))


class ForgetsHolds(Acme):
    def __init__(self, credentials_file):
        super().__init__(credentials_file)
        self.ledger.execute("DELETE FROM entries")

    def capture(self, request):
        return (
            self.book(request) if self.status(request).provider_status != "released" else Result("declined")
        )


class KeepsHolds(Acme):
    def void(self, request):
        return Result("succeeded")


class RefundsAll(Acme):
    def refund(self, request):
        return self.book(replace(request, amount=100))


class ReportsNoStatus(Acme):
    def status(self, request):
        return Result("succeeded")


class IgnoresAbandon(Acme):
    abandon = Acme.book


class DeniesAbandoned(Acme):
    def abandon(self, request):
        return Result("declined")


class HoldsLapsed(Acme):
    def authorize(self, request):
        return replace(self.book(request), expires_at=datetime(2001, 1, 1, tzinfo=UTC))


class ChecksNoAccounts(Acme):
    def __init__(self, credentials_file):
        super().__init__(credentials_file)
        self.client.request("PUT", f"/rails/{self.rail}", {"checks_accounts": True})


class Rambles(Acme):
    def authorize(self, request):
        return Result("succeeded", provider_reference="x" * 300)


class Exits(Acme):
    def authorize(self, request):
        sys.exit(3)


class Hangs(Acme):
    def authorize(self, request):
        time.sleep(60)


if __name__ == "__main__":
    name, nats_url, credentials_file = sys.argv[1:]
    globals()[name](credentials_file).run(nats_url)
