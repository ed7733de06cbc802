"""A rail's durable consumer on NATS, behind blocking calls."""

import asyncio
import logging
import ssl
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, TypeVar

import nats.errors
from nats.aio.client import Client as Connection
from nats.aio.msg import Msg
from nats.js import JetStreamContext
from nats.js.api import ConsumerConfig
from nats.js.errors import NotFoundError

from ._errors import UnavailableError

T = TypeVar("T")

logger = logging.getLogger("sep_client")

STREAM = "SEP_EVENTS"
# A fetch notices a broken connection only once it has timed out.
FETCH_SECONDS = 3
# No step may take longer than this, in case the connection has hung.
WATCHDOG_SECONDS = 30


class Consumer:
    """Delivers the events that request payments on one rail.

    The event loop runs only during a call, so the adapter's own code runs on the caller's thread and outside
    any loop. Every failure is an `UnavailableError`, after which the caller must `connect` again.
    """

    def __init__(self, nats_url: str, rail: str, tls: ssl.SSLContext | None) -> None:
        self._servers = nats_url.split(",")
        if not all(server.startswith(("nats://", "tls://")) for server in self._servers):
            # The URL is not quoted, because it may hold a password.
            raise ValueError("nats_url is not an address such as nats://127.0.0.1:4222")
        self._rail = rail
        self._tls = tls
        self._runner = asyncio.Runner()
        self._connection: Connection | None = None
        self._subscription: JetStreamContext.PullSubscription | None = None

    def connect(self) -> None:
        self._disconnect()
        self._subscription = self._run(self._subscribe())

    def next(self) -> Msg | None:
        """Returns the next event, or `None` if none comes for a while."""
        return self._run(self._fetch())

    def acknowledge(self, event: Msg) -> None:
        self._run(self._flushed(event.ack()))

    def redeliver(self, event: Msg, *, delay_seconds: float) -> None:
        self._run(self._flushed(event.nak(delay=delay_seconds)))

    def close(self) -> None:
        self._disconnect()
        self._runner.close()

    def _run(self, step: Coroutine[Any, Any, T]) -> T:
        try:
            return self._runner.run(asyncio.wait_for(step, WATCHDOG_SECONDS))
        except (OSError, nats.errors.Error) as error:
            raise UnavailableError(f"NATS: {str(error).removeprefix('nats: ') or 'no answer'}") from None

    def _disconnect(self) -> None:
        if self._connection is not None:
            with suppress(UnavailableError):
                self._run(self._connection.close())
        self._connection = self._subscription = None

    async def _subscribe(self) -> JetStreamContext.PullSubscription:
        try:
            self._connection = await nats.connect(
                self._servers,
                tls=self._tls,
                allow_reconnect=False,
                max_reconnect_attempts=1,
                reconnect_time_wait=0,
                error_cb=_log_error,
            )
        except ValueError:
            raise ValueError("nats_url is not an address such as nats://127.0.0.1:4222") from None
        jetstream, name = self._connection.jetstream(), f"adapter-{self._rail}"
        # An adapter's NATS account may be allowed to use the consumer, but not to create it.
        try:
            await jetstream.consumer_info(STREAM, name)
        except NotFoundError:
            subjects = [f"sep.events.payment.requested.{self._rail}"]
            await jetstream.add_consumer(STREAM, ConsumerConfig(durable_name=name, filter_subjects=subjects))
        return await jetstream.pull_subscribe_bind(name, stream=STREAM)

    async def _fetch(self) -> Msg | None:
        if self._subscription is None:
            raise nats.errors.ConnectionClosedError
        try:
            [event] = await self._subscription.fetch(timeout=FETCH_SECONDS)
        except TimeoutError:
            # Silence is usual, but a broken connection or a deleted consumer is silent too.
            await self._subscription.consumer_info()
            return None
        return event

    async def _flushed(self, step: Coroutine[Any, Any, None]) -> None:
        await step
        if self._connection is not None:
            await self._connection.flush()


async def _log_error(error: Exception) -> None:
    logger.debug("NATS: %s", error)
