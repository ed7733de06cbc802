"""The inbox and the log as streams, which resume where they broke off."""

import json
import logging
import time
from collections.abc import Generator, Iterator

from ._errors import RateLimitedError, UnavailableError
from ._http import api_path, read_lines
from ._session import Session, jittered
from .types import InboxItem

logger = logging.getLogger("sep_client")

FIRST_PAUSE_SECONDS = 0.1
MAX_PAUSE_SECONDS = 5.0


class Reconnection:
    """Paces the attempts to reopen a stream, and gives up once they have been fruitless for too long."""

    def __init__(self, max_outage_seconds: float) -> None:
        self._max_outage_seconds = max_outage_seconds
        self.reset()

    def reset(self) -> None:
        self._deadline: float | None = None
        self._backoff = FIRST_PAUSE_SECONDS

    def pause_or_raise(self, error: UnavailableError | RateLimitedError) -> None:
        if self._deadline is None:
            self._deadline = time.monotonic() + self._max_outage_seconds
        pause = max(jittered(self._backoff), error.retry_after)
        if time.monotonic() + pause > self._deadline:
            raise error
        logger.info("Reopening a stream in %.1f seconds: %s", pause, error.reason)
        time.sleep(pause)
        self._backoff = min(2 * self._backoff, MAX_PAUSE_SECONDS)


def follow_inbox(session: Session, after: int, max_outage_seconds: float) -> Generator[InboxItem, None, None]:
    reconnection = Reconnection(max_outage_seconds)
    while True:
        try:
            with session.stream(api_path("inbox", "stream", after=after)) as response:
                for fields in _server_sent_events(read_lines(response)):
                    # The exchange sends this when the token ends. The next attempt gets a new one.
                    if fields.get("event") == "SIGTERM":
                        break
                    # A keep-alive has no fields, but it too shows that the stream works.
                    reconnection.reset()
                    if "id" in fields and "event" not in fields:
                        after = int(fields["id"])
                        yield {"sequence": after, "message": json.loads(fields["data"])}
            raise UnavailableError("the inbox's stream ended")
        except (UnavailableError, RateLimitedError) as error:
            reconnection.pause_or_raise(error)


def log_lines(session: Session, max_outage_seconds: float) -> Iterator[bytes]:
    """Yields the stored events, from the first to the end of the log."""
    reconnection = Reconnection(max_outage_seconds)
    count = 0
    while True:
        try:
            with session.stream(api_path("events", after=count)) as response:
                for line in read_lines(response):
                    reconnection.reset()
                    count += 1
                    yield line
            return
        except (UnavailableError, RateLimitedError) as error:
            reconnection.pause_or_raise(error)


def _server_sent_events(lines: Iterator[bytes]) -> Iterator[dict[str, str]]:
    """Yields each event's fields once its closing blank line has come, so never half of one."""
    fields: dict[str, str] = {}
    for line in lines:
        name, _, value = line.decode().partition(":")
        if not line:
            yield fields
            fields = {}
        elif name in ("id", "event", "data"):
            fields[name] = value.removeprefix(" ")
