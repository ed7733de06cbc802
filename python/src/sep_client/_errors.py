"""The exceptions. A caller's own mistake is a `ValueError` or a `TypeError` instead."""

from dataclasses import dataclass, field

from .types import Json


class SepError(Exception):
    """The base class of this package's exceptions."""


@dataclass(eq=False)
class RefusedError(SepError):
    """The request was refused, and nothing changed."""

    status: int
    code: str
    """The response's `error`, or else its `rejection_code`."""
    reason: str
    body: Json = field(default_factory=dict, repr=False)
    """The whole response. For a message it is the exchange's signed acknowledgment."""

    def __str__(self) -> str:
        return f"{self.reason} ({self.status} {self.code})"


@dataclass(eq=False)
class RateLimitedError(RefusedError):
    """A rate limit lasts longer than the client may wait."""

    retry_after: float = 0
    """The seconds until the limit is lifted."""


@dataclass(eq=False)
class UnavailableError(SepError):
    """No usable response came, even after any retries. The request may or may not have taken effect."""

    reason: str
    retry_after: float = 0
    """The seconds that the exchange asked the client to wait."""
    signed_message: bytes | None = field(default=None, repr=False)
    """The message that was being sent, if any. `Client.send` takes it again, and finds out its fate."""

    def __str__(self) -> str:
        return f"the exchange is unavailable: {self.reason}"


@dataclass(eq=False)
class ChainEndedError(SepError):
    """A chain ended without reaching what the caller was waiting for."""

    chain_id: str
    status: str

    def __str__(self) -> str:
        return f"{self.chain_id} has ended as {self.status}"


@dataclass(eq=False)
class LogError(SepError):
    """An event failed verification. The events before it passed."""

    sequence: int
    reason: str

    def __str__(self) -> str:
        return f"event {self.sequence} {self.reason}"
