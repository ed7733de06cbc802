"""The payments and failures that are played. Each raises a `Fault` at the first thing that is wrong."""

from collections.abc import Callable, Set
from dataclasses import dataclass
from functools import partial

from .errors import Fault
from .market import REFUND
from .payment import Payment, describe

# What each operation leaves on the provider's books, as `provider_status` and `refunded_value`.
BOOKS_AFTER = {
    "authorize": ("authorized", "0"),
    "capture": ("captured", "0"),
    "void": ("released", "0"),
    "refund": ("captured", REFUND),
}


@dataclass(frozen=True)
class Scenario:
    name: str
    play: Callable[[Payment], None]
    needs: Set[str] = frozenset()
    """The capabilities without which the exchange would never ask for this."""


def prepare(payment: Payment, operation: str) -> None:
    """Takes a new payment to the step before `operation`."""
    if operation == "authorize":
        return
    if "hold" in payment.capabilities:
        payment.perform("authorize")
    else:
        payment.market.commit(payment.chain_id)
    payment.await_execution()
    if operation == "void":
        payment.market.deliver_favour(payment.chain_id)
    if operation == "refund":
        payment.perform("capture")


def check_books(payment: Payment, operation: str, *, after: str) -> None:
    status, refunded = BOOKS_AFTER[operation]
    payment.check_books(status, refunded=refunded, after=after)


def pay(payment: Payment) -> None:
    prepare(payment, "capture")
    payment.perform("capture")


def report_status(payment: Payment) -> None:
    prepare(payment, "capture")
    if "hold" in payment.capabilities:
        check_books(payment, "authorize", after="a hold")
    payment.perform("capture")
    check_books(payment, "capture", after="a capture")


def undo(operation: str, payment: Payment) -> None:
    prepare(payment, operation)
    payment.perform(operation)
    check_books(payment, operation, after=f"a {operation}")


def repeat(operation: str, payment: Payment, *, kill: bool = False) -> None:
    """The provider acts, the exchange never hears of it, and so the same request comes again."""
    prepare(payment, operation)
    first = payment.perform_and_lose_answer(operation)
    if kill:
        payment.adapter.kill()
        payment.adapter.start()
    payment.ask_again()
    second = payment.await_answer(operation)

    again = f"the same {operation} came again" + (" after a restart" if kill else "")
    if second["outcome"] != "succeeded":
        raise Fault(
            f"When {again}, it answered {describe(second)}, although the {operation} had succeeded. "
            "The exchange would ask under a new operation_id, and the money could move twice."
        )
    references = first.get("provider_reference"), second.get("provider_reference")
    if references[0] != references[1]:
        raise Fault(
            f"When {again}, its provider_reference changed from {references[0]} to {references[1]}, so it "
            "acted twice. Use operation_id as the idempotency key, and keep it across restarts."
        )
    check_books(payment, operation, after=again)


def restart_between_steps(payment: Payment) -> None:
    prepare(payment, "capture")
    payment.adapter.kill()
    payment.cause("capture")
    payment.await_request("capture")
    payment.adapter.start()
    answer = payment.await_answer("capture")
    if answer["outcome"] != "succeeded":
        raise Fault(
            f"After a restart, it answered capture with {describe(answer)}. "
            "A hold must outlive the process that placed it."
        )
    check_books(payment, "capture", after="a restart and a capture")


def abandon_before_hold(payment: Payment) -> None:
    payment.adapter.kill()
    payment.cause("authorize")
    payment.await_request("authorize")
    payment.market.halt(payment.chain_id)
    payment.adapter.start()
    if payment.await_answer("authorize")["outcome"] == "declined":
        return
    # An adapter that goes by signed events first meets the request as it was, and may rightly perform it.
    if payment.watch.was_payment_read:
        raise Fault(
            "It held the payer's money although the request said abandon. "
            "An abandoned operation that has not happened must be declined."
        )
    payment.await_success("void")


def abandon_after_hold(payment: Payment) -> None:
    payment.perform_and_lose_answer("authorize")
    payment.market.halt(payment.chain_id)
    payment.ask_again()
    if payment.await_answer("authorize")["outcome"] == "declined":
        raise Fault(
            "It declined an abandoned authorize that it had performed, so the hold would never be voided. "
            "An abandoned operation that has happened keeps its outcome."
        )
    payment.await_success("void")


SCENARIOS = (
    Scenario("A payment", pay),
    Scenario("A status request", report_status, {"status"}),
    Scenario("A void when the chain halts", partial(undo, "void"), {"hold"}),
    Scenario("A partial refund", partial(undo, "refund"), {"refund"}),
    Scenario("An authorize that comes twice", partial(repeat, "authorize"), {"hold"}),
    Scenario("A capture that comes twice", partial(repeat, "capture")),
    Scenario("A void that comes twice", partial(repeat, "void"), {"hold"}),
    Scenario("A refund that comes twice", partial(repeat, "refund"), {"refund"}),
    Scenario("A crash before a capture", restart_between_steps),
    Scenario("A crash during an authorize", partial(repeat, "authorize", kill=True), {"hold"}),
    Scenario("A crash during a capture", partial(repeat, "capture", kill=True)),
    Scenario("A crash during a refund", partial(repeat, "refund", kill=True), {"refund"}),
    Scenario("An abandoned hold that was not placed", abandon_before_hold, {"hold"}),
    Scenario("An abandoned hold that was placed", abandon_after_hold, {"hold"}),
)
