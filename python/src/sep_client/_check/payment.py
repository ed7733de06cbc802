"""One scenario's payment: waiting for the adapter's answers, and judging them."""

import time
from collections.abc import Callable, Set
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from typing import TypeVar

from .._client import Client
from .._errors import RefusedError
from ..types import Json
from .errors import Fault, NotPlayable, Unresponsive
from .market import PAYMENT_EDGE, Market
from .relay import FINAL_OUTCOMES, Relay, Watch
from .subject import Subject

T = TypeVar("T")

POLL_SECONDS = 0.02
# After an outcome that is not final, the exchange would wait minutes before it asked again.
ASK_AGAIN_SECONDS = 1


@dataclass(frozen=True)
class Fixture:
    """All that the scenarios of one check share."""

    operator: Client
    market: Market
    relay: Relay
    adapter: Subject
    capabilities: Set[str]
    timeout_seconds: float


class Payment:
    def __init__(self, fixture: Fixture) -> None:
        self.chain_id = fixture.market.new_chain_id()
        self.market = fixture.market
        self.adapter = fixture.adapter
        self.capabilities = fixture.capabilities
        self.watch = fixture.relay.watch = Watch(self.chain_id)
        self._operator = fixture.operator
        self._timeout_seconds = fixture.timeout_seconds
        self._route = f"/payments/{self.chain_id}/{PAYMENT_EDGE}"
        # Answers are read from the log, so that it does not matter how the adapter sends them.
        self._read_up_to = 0
        self._unfinished: Json | None = None
        self._ask_again_at: float | None = None

    def cause(self, operation: str) -> None:
        """Has the parties do whatever makes `operation` fall due."""
        steps = {
            "authorize": self.market.commit,
            "capture": self.market.deliver_work,
            "void": self.market.halt,
            "refund": self.market.order_refund,
        }
        steps[operation](self.chain_id)

    def perform(self, operation: str) -> Json:
        """Causes an operation that must succeed, and returns the adapter's answer."""
        self.cause(operation)
        return self.await_success(operation)

    def perform_and_lose_answer(self, operation: str) -> Json:
        """Does the same, but the answer never reaches the log."""

        def lost_answer() -> Json | None:
            if self._final_answer(operation):
                raise NotPlayable("the adapter does not answer over HTTP, so no answer can be lost")
            return self.watch.lost_answer

        self.watch.lost_answer, self.watch.is_losing_answers = None, True
        self.cause(operation)
        return _require_success(operation, self._await(operation, lost_answer))

    def ask_again(self) -> None:
        """Has the exchange repeat its request, with the same `operation_id`."""
        self.watch.is_losing_answers = False
        self._retry()

    def await_execution(self) -> None:
        """Waits until work may start, which an adapter that checks accounts can delay."""
        self._await("capture", lambda: self._operator.chain(self.chain_id)["status"] == "executing" or None)

    def await_request(self, operation: str) -> None:
        self._await(operation, self._awaited_request)

    def await_answer(self, operation: str) -> Json:
        return self._await(operation, lambda: self._final_answer(operation))

    def await_success(self, operation: str) -> Json:
        return _require_success(operation, self.await_answer(operation))

    def check_books(self, expected: str, *, after: str, refunded: str = "0") -> None:
        """Asks for the provider's status, on a rail that has one, and compares it with what happened."""
        if "status" not in self.capabilities:
            return
        self._operator.request("POST", f"{self._route}/reconcile")
        answer = self.await_success("status")
        found = answer.get("provider_status")
        if found != expected:
            raise Fault(
                f"After {after}, its status had provider_status {found or 'missing'}, and not {expected}."
            )
        found = answer.get("refunded_value")
        if Decimal(found or 0) != Decimal(refunded):
            raise Fault(
                f"After {after}, its status had refunded_value {found or 'missing'}, and not {refunded}."
            )

    def _awaited_request(self) -> Json | None:
        try:
            return self._operator.payment(self.chain_id, PAYMENT_EDGE).get("request")
        except RefusedError:
            # A payment is not found until its first operation has been requested.
            return None

    def _final_answer(self, operation: str) -> Json | None:
        """Reads on in the log, and returns the adapter's message once it has a final outcome."""
        search = f"/audit/events?chain_id={self.chain_id}&type=payment.*&after={self._read_up_to}"
        for item in self._operator.request("GET", search)["items"]:
            self._read_up_to, data = item["sequence"], item["event"]["data"]
            if data.get("operation") == operation and "message" in data:
                answer: Json = data["message"]
                if answer["outcome"] in FINAL_OUTCOMES:
                    self._unfinished = self._ask_again_at = None
                    return answer
                self._unfinished, self._ask_again_at = answer, time.monotonic() + ASK_AGAIN_SECONDS
        return None

    def _await(self, operation: str, find: Callable[[], T | None]) -> T:
        deadline = time.monotonic() + self._timeout_seconds
        while (found := find()) is None:
            if self.watch.refusal:
                raise Fault(f"The exchange refused its answer to {operation}: {self.watch.refusal}")
            if (status := self.adapter.exit_status()) is not None:
                raise Unresponsive(f"It exited with status {status} before it had answered {operation}.")
            if time.monotonic() > deadline:
                raise self._timed_out(operation)
            if self._ask_again_at is not None and time.monotonic() > self._ask_again_at:
                self._ask_again_at = None
                self._retry()
            time.sleep(POLL_SECONDS)
        return found

    def _retry(self) -> None:
        try:
            self._operator.request("POST", f"{self._route}/retry")
        except RefusedError as refusal:
            # The adapter may answer again at any time, which leaves nothing to retry.
            if refusal.code not in ("invalid_state_transition", "not_found"):
                raise

    def _timed_out(self, operation: str) -> Fault:
        within = f"within {self._timeout_seconds:g} seconds"
        if self._unfinished:
            last = describe(self._unfinished)
            return Fault(f"It gave {operation} no final outcome {within}. Its last answer was {last}.")
        if self._awaited_request() is None:
            waits = self._operator.chain(self.chain_id)["waiting_on"]
            awaited = "; ".join(f"{wait.get('participant_id', wait['on'])}: {wait['to']}" for wait in waits)
            return Unresponsive(
                f"The exchange could not ask for {operation} {within}. It waits for {awaited}."
            )
        return Unresponsive(f"It did not answer {operation} {within}.")


def describe(answer: Json) -> str:
    return f"{answer['outcome']} ({answer['reason']})" if answer.get("reason") else str(answer["outcome"])


def _require_success(operation: str, answer: Json) -> Json:
    if answer["outcome"] != "succeeded":
        raise Fault(f"It answered {operation} with {describe(answer)}, although nothing stood in its way.")
    expiry = answer.get("expires_at")
    if operation == "authorize" and expiry and datetime.fromisoformat(expiry.upper()) <= datetime.now(UTC):
        raise Fault(f"Its new hold had lapsed already: expires_at was {expiry}.")
    return answer
