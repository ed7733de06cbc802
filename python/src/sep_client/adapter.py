"""Writing a payment adapter: subclass `Adapter`, implement your provider's operations, and call `run`."""

import json
import logging
import re
import ssl
import time
from abc import ABC, abstractmethod
from contextlib import closing, suppress
from dataclasses import KW_ONLY, dataclass
from datetime import datetime
from decimal import Decimal
from http import HTTPStatus
from typing import Literal, NoReturn, get_args

from ._client import Client
from ._consumer import Consumer
from ._errors import RefusedError, SepError, UnavailableError
from .types import Json

__all__ = ["Adapter", "Request", "Result"]

_logger = logging.getLogger("sep_client")

_Outcome = Literal["succeeded", "declined", "pending", "requires_action", "failed"]

_RAIL = re.compile(r"[A-Za-z0-9][-_A-Za-z0-9]{0,127}")
_ID = re.compile(r"[A-Za-z0-9][-_.:A-Za-z0-9]{0,127}")
_TRACEPARENT = re.compile(r"[-0-9a-f]{55}")
_MAX_REASON_CHARACTERS = 500
_MAX_UNSENT_RESULTS = 1000
_PAUSE_AFTER_OUTAGE_SECONDS = 2
_PAUSE_AFTER_REFUSAL_SECONDS = 30


@dataclass(frozen=True, kw_only=True)
class Request:
    """An operation that the exchange is waiting for."""

    operation: str
    operation_id: str
    """The idempotency key. Give it to your provider, so that the operation takes effect only once."""
    chain_id: str
    edge_id: str
    payment_id: str
    payment_reference: str
    protocol: str
    amount: Decimal
    """For a refund, the part to give back."""
    currency: str
    payer_id: str
    payee_id: str
    provider_reference: str | None = None
    """The hold or the capture to act on, as an earlier `Result` named it."""


@dataclass(frozen=True)
class Result:
    """What became of an operation. All of it goes into the log, so it must hold no secret.

    When in doubt, answer `failed`: a wrong `declined` can charge a payer twice.
    """

    outcome: _Outcome
    _: KW_ONLY
    provider_reference: str | None = None
    expires_at: datetime | None = None
    provider_status: Literal["authorized", "captured", "released"] | None = None
    refunded_value: Decimal | None = None
    failed_side: Literal["payer", "payee", "rail"] | None = None
    permanent: bool = False
    payee_must_act: bool = False
    reason: str | None = None
    receipt: str | None = None

    def __post_init__(self) -> None:
        if self.outcome not in get_args(_Outcome):
            raise ValueError(f"outcome is one of {', '.join(get_args(_Outcome))}, not {self.outcome!r}")
        if self.expires_at is not None and self.expires_at.utcoffset() is None:
            raise ValueError("expires_at needs a time zone")
        if not isinstance(self.refunded_value, Decimal | None):
            raise TypeError("refunded_value is a Decimal")


class Adapter(ABC):
    """Serves the payments of one rail, one at a time and on the thread that calls `run`.

    A request can come again, for example after a crash, and must then get the same result and have no second
    effect. An exception from an operation is answered with `failed`, and the exchange asks again later.
    """

    def __init__(self, client: Client, rail: str) -> None:
        if not _RAIL.fullmatch(rail):
            raise ValueError(f"{rail!r} is not the name of a rail, such as acme")
        self.client = client
        self.rail = rail
        # These final results have yet to reach the exchange. A redelivery need not ask the provider again.
        self.__unsent: dict[str, Result] = {}

    def authorize(self, request: Request) -> Result:
        """Holds the payer's money. A rail with the capability `hold` needs this."""
        return _unsupported(request)

    @abstractmethod
    def capture(self, request: Request) -> Result:
        """Pays the payee, from the hold if the rail has holds."""

    def void(self, request: Request) -> Result:
        """Releases a hold. A rail with the capability `hold` needs this."""
        return _unsupported(request)

    def refund(self, request: Request) -> Result:
        """Gives `request.amount` back to the payer. A rail with the capability `refund` needs this."""
        return _unsupported(request)

    def status(self, request: Request) -> Result:
        """Reports `provider_status` and `refunded_value`. A rail with the capability `status` needs this."""
        return _unsupported(request)

    @abstractmethod
    def abandon(self, request: Request) -> Result:
        """Settles a hold or a capture that the exchange no longer wants, without performing it.

        If it has happened, return its result. If not, see that it never does, and answer `declined`.
        """

    def run(self, nats_url: str, *, tls: ssl.SSLContext | None = None) -> NoReturn:
        """Serves requests until it is interrupted.

        It raises if it cannot start, or if the agent can no longer log in. It waits out any other failure.
        """
        with closing(Consumer(nats_url, self.rail, tls)) as consumer:
            self.__check_enrolment()
            consumer.connect()
            while True:
                try:
                    self.__serve_next(consumer)
                except UnavailableError as error:
                    _logger.warning("Reconnecting to %s", error.reason)
                    time.sleep(_PAUSE_AFTER_OUTAGE_SECONDS)
                    with suppress(UnavailableError):
                        consumer.connect()

    def __check_enrolment(self) -> None:
        """Fails at the start, and not once a provider has moved money that the adapter cannot report."""
        self.client.sign({})
        if all(rail["rail"] != self.rail for rail in self.client.request("GET", "/rails")["items"]):
            raise ValueError(f"no adapter is enrolled for the rail {self.rail}")

    def __serve_next(self, consumer: Consumer) -> None:
        event = consumer.next()
        if event is None:
            return
        trace = _TRACEPARENT.fullmatch((event.headers or {}).get("traceparent", ""))
        try:
            if payment := _payment_named_by(event.data):
                self.__attend(*payment, traceparent=trace[0] if trace else None)
        except SepError as error:
            if isinstance(error, RefusedError) and error.status == HTTPStatus.UNAUTHORIZED:
                raise
            _logger.warning("A payment request is unanswered, and will come again: %s", error)
            is_outage = isinstance(error, UnavailableError)
            pause = _PAUSE_AFTER_OUTAGE_SECONDS if is_outage else _PAUSE_AFTER_REFUSAL_SECONDS
            consumer.redeliver(event, delay_seconds=pause)
        else:
            consumer.acknowledge(event)

    def __attend(self, chain_id: str, edge_id: str, *, traceparent: str | None) -> None:
        """Takes the request from the exchange, so that an old or a forged event moves no money."""
        try:
            awaited = self.client.payment(chain_id, edge_id).get("request")
            if awaited is None or awaited["protocol"].partition("/")[0] != self.rail:
                return
            request = _read_request(chain_id, awaited)
            result = self.__unsent.pop(request.operation_id, None)
            result = result or self.__perform(request, is_abandoned=awaited.get("abandon", False))
            self.__answer(request, result, traceparent)
        except RefusedError as refusal:
            # Both mean that the payment has moved on, or was never there.
            if refusal.status not in (HTTPStatus.NOT_FOUND, HTTPStatus.CONFLICT):
                raise

    def __perform(self, request: Request, *, is_abandoned: bool) -> Result:
        operations = {
            "authorize": self.authorize,
            "capture": self.capture,
            "void": self.void,
            "refund": self.refund,
            "status": self.status,
        }
        operation = self.abandon if is_abandoned else operations.get(request.operation, _unsupported)
        try:
            result = operation(request)
            if not isinstance(result, Result):
                raise TypeError(f"an operation returns a Result, not {type(result).__name__}")
        except Exception as error:
            _logger.exception("The outcome of %s %s is unknown", request.operation, request.operation_id)
            # The exception's text could hold a secret, and the reason goes into the exchange's log.
            return Result("failed", reason=f"the adapter raised {type(error).__name__}")
        return result

    def __answer(self, request: Request, result: Result, traceparent: str | None) -> None:
        try:
            self.client.send(_result_message(request, result), traceparent=traceparent)
        except UnavailableError:
            if result.outcome in ("succeeded", "declined") and len(self.__unsent) < _MAX_UNSENT_RESULTS:
                self.__unsent[request.operation_id] = result
            raise


def _unsupported(request: Request) -> Result:
    reason = f"this adapter does not implement {request.operation}"
    return Result("declined", failed_side="rail", permanent=True, reason=reason)


def _payment_named_by(event: bytes) -> tuple[str, str] | None:
    """Returns the ids of the chain and the edge, which is all that an event is trusted for."""
    try:
        document = json.loads(event)
    except (ValueError, RecursionError):
        return None
    match document:
        case {"data": {"chain_id": str(chain_id), "edge_id": str(edge_id)}} if all(
            _ID.fullmatch(part) for part in (chain_id, edge_id)
        ):
            return chain_id, edge_id
    return None


def _read_request(chain_id: str, awaited: Json) -> Request:
    return Request(
        operation=awaited["operation"],
        operation_id=awaited["operation_id"],
        chain_id=chain_id,
        edge_id=awaited["edge_id"],
        payment_id=awaited["payment_id"],
        payment_reference=awaited["payment_reference"],
        protocol=awaited["protocol"],
        amount=Decimal(awaited["amount"]["value"]),
        currency=awaited["amount"]["currency"],
        payer_id=awaited["payer_id"],
        payee_id=awaited["payee_id"],
        provider_reference=awaited.get("provider_reference"),
    )


def _result_message(request: Request, result: Result) -> Json:
    message = {
        "message_type": "PaymentResult",
        "chain_id": request.chain_id,
        "payment_id": request.payment_id,
        "operation_id": request.operation_id,
        "outcome": result.outcome,
        "provider_reference": result.provider_reference,
        "expires_at": result.expires_at and result.expires_at.isoformat(),
        "provider_status": result.provider_status,
        "refunded_value": None if result.refunded_value is None else f"{result.refunded_value:f}",
        "failed_side": result.failed_side,
        "permanent": result.permanent or None,
        "payee_must_act": result.payee_must_act or None,
        # A provider's long or odd message must not get the whole result refused.
        "reason": (result.reason or "").replace("\0", "")[:_MAX_REASON_CHARACTERS] or None,
        "receipt": result.receipt,
    }
    return {name: value for name, value in message.items() if value is not None}
