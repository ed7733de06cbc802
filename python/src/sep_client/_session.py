"""Authenticated calls, retried where that is safe."""

import random
import time
from collections.abc import Callable, Iterator, Mapping
from http import HTTPStatus
from http.client import HTTPResponse
from typing import Any, TypeVar

from ._errors import RateLimitedError, RefusedError, UnavailableError
from ._http import Transport, api_path, read_json
from ._token import TokenSource

T = TypeVar("T")

# The longest pause before each retry, unless the exchange asks for more.
BACKOFF_SECONDS = (0.1, 0.4, 1.0, 2.0)


def jittered(seconds: float) -> float:
    """Shortens a pause at random, so that the clients of one outage do not all return at once."""
    return random.uniform(seconds / 2, seconds)


class Session:
    def __init__(self, transport: Transport, tokens: TokenSource, max_retry_seconds: float) -> None:
        self._transport = transport
        self._tokens = tokens
        self._max_retry_seconds = max_retry_seconds

    def get(self, path: str) -> Any:
        return self.call("GET", path, is_idempotent=True)

    def get_public(self, path: str) -> Any:
        return self._retry(lambda: read_json(self._transport.open("GET", path, None, {})), is_idempotent=True)

    def call(
        self,
        method: str,
        path: str,
        body: bytes | None = None,
        *,
        is_idempotent: bool,
        headers: Mapping[str, str] | None = None,
    ) -> Any:
        return self._retry(lambda: read_json(self._authorized(method, path, body, headers)), is_idempotent)

    def items(self, collection: str, *, after: int = 0, **criteria: str | None) -> Iterator[Any]:
        """Yields the items of a list, and fetches each page when it is needed."""
        cursor: int | None = after
        while cursor is not None:
            page = self.get(api_path(collection, after=cursor, **criteria))
            yield from page["items"]
            cursor = page.get("next")

    def stream(self, path: str) -> HTTPResponse:
        """Opens a stream with no retries, since only its reader knows where to resume."""
        return self._authorized("GET", path, None, None)

    def _authorized(
        self, method: str, path: str, body: bytes | None, headers: Mapping[str, str] | None
    ) -> HTTPResponse:
        def attempt(token: str) -> HTTPResponse:
            standard = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
            return self._transport.open(method, path, body, {**standard, **(headers or {})})

        token = self._tokens.get()
        try:
            return attempt(token)
        except RefusedError as refusal:
            if refusal.status != HTTPStatus.UNAUTHORIZED:
                raise
        # A 401 means that nothing happened, so any call may be made again with a new token.
        return attempt(self._tokens.get(refused=token))

    def _retry(self, attempt: Callable[[], T], is_idempotent: bool) -> T:
        seconds_left = self._max_retry_seconds
        backoffs = iter(BACKOFF_SECONDS)
        may_have_happened = False
        while True:
            try:
                return attempt()
            except (RateLimitedError, UnavailableError) as error:
                # A call that was rate limited had no effect, but one that went unanswered may have had.
                may_have_happened |= isinstance(error, UnavailableError)
                backoff = next(backoffs, None)
                pause = max(jittered(backoff or 0), error.retry_after)
                if backoff is None or pause > seconds_left or (may_have_happened and not is_idempotent):
                    if may_have_happened and isinstance(error, RateLimitedError):
                        # A refusal would promise that nothing has changed.
                        raise UnavailableError(error.reason, error.retry_after) from None
                    raise
            time.sleep(pause)
            seconds_left -= pause
