"""One agent's connection to an exchange."""

import json
import os
import re
import ssl
from collections.abc import Generator, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, Self, cast

from ._errors import UnavailableError
from ._http import Transport, api_path
from ._log import verified
from ._session import Session
from ._signing import Signer, canonical
from ._streams import follow_inbox, log_lines
from ._texts import make_erasable
from ._token import TokenSource
from ._trade import Trade
from .types import (
    Acknowledgment,
    Action,
    Approval,
    Chain,
    Event,
    Health,
    InboxItem,
    Json,
    NeedListing,
    OfferingListing,
    Payment,
)

AGENT_ID = re.compile(r"agent:[\w.-]+@[\w.-]+", re.ASCII)
ROUTE = re.compile(r"/[!-~]*")
DEFAULT_RETRY_SECONDS = 60


class Client:
    """One agent's connection to an exchange. Its calls block, and threads may share it.

    It logs in at its first call, with `client_secret` or else with `private_key`, which is in PEM form and
    also signs its messages. `max_retry_seconds` bounds the pauses between the attempts at one call.
    """

    def __init__(
        self,
        url: str,
        client_id: str,
        *,
        client_secret: str | None = None,
        private_key: str | None = None,
        tls: ssl.SSLContext | None = None,
        max_retry_seconds: float = DEFAULT_RETRY_SECONDS,
    ) -> None:
        if not AGENT_ID.fullmatch(client_id):
            raise ValueError("client_id is not an agent's id, such as agent:bot@law-firm")
        if client_secret is None and private_key is None:
            raise ValueError("logging in needs a client_secret or a private_key")
        if not max_retry_seconds >= 0:
            raise ValueError("max_retry_seconds must be zero or more")
        transport = Transport(url, tls)
        self._url = transport.url
        self._agent_id = client_id
        self._signer = None if private_key is None else Signer(client_id, private_key)
        self._max_retry_seconds = max_retry_seconds
        tokens = TokenSource(transport, client_id, client_secret, self._signer)
        self._session = Session(transport, tokens, max_retry_seconds)

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        tls: ssl.SSLContext | None = None,
        max_retry_seconds: float = DEFAULT_RETRY_SECONDS,
    ) -> Self:
        """Reads a credentials file, such as `sep enrol agent` writes."""
        try:
            fields = _read_credentials(Path(path))
            return cls(**fields, tls=tls, max_retry_seconds=max_retry_seconds)
        except ValueError as error:
            raise ValueError(f"{os.fspath(path)}: {error}") from None

    def __repr__(self) -> str:
        return f"<Client {self._agent_id} at {self._url}>"

    @property
    def agent_id(self) -> str:
        return self._agent_id

    @property
    def participant_id(self) -> str:
        return self._agent_id.partition("@")[2]

    def health(self) -> Health:
        """Returns the exchange's time and key. It raises if the exchange cannot take messages."""
        return cast(Health, self._session.get_public("/health"))

    # Messages

    def sign(self, message: Mapping[str, Any]) -> bytes:
        """Adds the header fields that `message` lacks, and signs it.

        Store the result before sending it, and it can be sent again after a crash with no second effect.
        """
        if self._signer is None:
            raise ValueError(f"signing needs the private_key of {self._agent_id}")
        return self._signer.message(message)

    def make_erasable(self, message: Mapping[str, Any]) -> Json:
        """Stores the prose of an unsigned message, and returns the message with references in its place.

        The operator can erase stored text, whereas text in a message is in the log for good. If the exchange
        cannot store texts, the message is returned as it was.
        """
        return make_erasable(self._session, message)

    def send(
        self, message: Mapping[str, Any] | bytes, *, dry_run: bool = False, traceparent: str | None = None
    ) -> Acknowledgment:
        """Sends the bytes from `sign`, or signs a message and sends that. A retry sends the same bytes."""
        if not isinstance(message, Mapping | bytes):
            raise TypeError(f"a message is a mapping or signed bytes, not {type(message).__name__}")
        signed = message if isinstance(message, bytes) else self.sign(message)
        headers = {"X-USP-Execution-Mode": "Dry-Run"} if dry_run else {}
        if traceparent is not None:
            headers["traceparent"] = traceparent
        try:
            answer = self._session.call(
                "POST", api_path("messages"), signed, is_idempotent=True, headers=headers
            )
        except UnavailableError as error:
            # Sending a dry run's message again, as the error invites, would give it effect.
            error.signed_message = None if dry_run else signed
            raise
        return cast(Acknowledgment, answer)

    # Chains

    def chains(self, *, status: str | None = None) -> Iterator[Chain]:
        return self._session.items("chains", status=status)

    def chain(self, chain_id: str) -> Chain:
        return cast(Chain, self._session.get(api_path("chains", chain_id)))

    def todo(self) -> list[Action]:
        """Lists the actions that any chain awaits from this agent, soonest first and 1,000 at most."""
        return cast(list[Action], self._session.get(api_path("todo"))["items"])

    def trade(self, chain_id: str, *, dry_run: bool = False) -> Trade:
        """Returns this agent's verbs for one chain. With `dry_run` they are judged, and have no effect."""

        def send(message: Json) -> Acknowledgment:
            return self.send(message if dry_run else self.make_erasable(message), dry_run=dry_run)

        return Trade(self._session, chain_id, send)

    def approvals(self, *, status: str | None = None) -> Iterator[Approval]:
        """Yields this participant's approval requests: the pending ones, unless `status` is given."""
        return self._session.items("approvals", status=status)

    # Payments

    def payments(self, *, status: str | None = None) -> Iterator[Payment]:
        return self._session.items("payments", status=status)

    def payment(self, chain_id: str, edge_id: str) -> Payment:
        return cast(Payment, self._session.get(api_path("payments", chain_id, edge_id)))

    # Listings

    def offerings(
        self,
        *,
        capability: str | None = None,
        sector: str | None = None,
        region: str | None = None,
        text: str | None = None,
        participant: str | None = None,
    ) -> Iterator[OfferingListing]:
        """Yields the offerings that have capacity left and match every criterion."""
        return self._session.items(
            "offerings",
            capability=capability,
            sector=sector,
            region=region,
            text=text,
            participant=participant,
        )

    def needs(
        self,
        *,
        capability: str | None = None,
        sector: str | None = None,
        region: str | None = None,
        text: str | None = None,
        participant: str | None = None,
    ) -> Iterator[NeedListing]:
        """Yields the open needs that match every criterion."""
        return self._session.items(
            "needs", capability=capability, sector=sector, region=region, text=text, participant=participant
        )

    def register_offering(self, offering: Mapping[str, Any]) -> Json:
        """Replaces any offering of this participant's with the same id. The result has any `warnings`."""
        return self._register("offerings", offering)

    def register_need(self, need: Mapping[str, Any]) -> Json:
        """Replaces any need of this participant's with the same id. The result has any `warnings`."""
        return self._register("needs", need)

    def remove_offering(self, offering_id: str) -> None:
        self._session.call("DELETE", api_path("offerings", offering_id), is_idempotent=False)

    def remove_need(self, need_id: str) -> None:
        self._session.call("DELETE", api_path("needs", need_id), is_idempotent=False)

    def _register(self, collection: str, listing: Mapping[str, Any]) -> Json:
        path = api_path(collection, erasable="true")
        return cast(Json, self._session.call("POST", path, canonical(listing), is_idempotent=True))

    # The inbox and the log

    def inbox(self, *, after: int = 0) -> Iterator[InboxItem]:
        """Yields the messages that are in this participant's inbox now, after the sequence `after`."""
        return self._session.items("inbox", after=after)

    def follow_inbox(
        self, *, after: int = 0, max_outage_seconds: float = 300
    ) -> Generator[InboxItem, None, None]:
        """Yields the same messages, and then each new one as it arrives, once and in order.

        It reconnects after a broken connection or an ended token, until an outage has lasted
        `max_outage_seconds`. Closing the generator closes the connection.
        """
        return follow_inbox(self._session, after, max_outage_seconds)

    def events(self, *, first_key: str) -> Iterator[Event]:
        """Yields the whole log from the exchange, verified as `read_log` verifies a file."""
        return verified(log_lines(self._session, self._max_retry_seconds), first_key)

    # Every other route

    def request(
        self,
        method: Literal["GET", "POST", "PUT", "DELETE"],
        route: str,
        body: Mapping[str, Any] | None = None,
    ) -> Any:
        """Calls a JSON route below `/api/v1`, such as `/rails`. Only GET and PUT are retried in an outage."""
        if not ROUTE.fullmatch(route):
            raise ValueError("route must start with a slash and be URL-encoded, as /rails is")
        payload = None if body is None else canonical(body)
        return self._session.call(method, f"/api/v1{route}", payload, is_idempotent=method in ("GET", "PUT"))


def _read_credentials(path: Path) -> Json:
    try:
        document = json.loads(path.read_bytes())
    except ValueError:
        # The decoder's own error holds the file's text, which is secret.
        document = None
    if not isinstance(document, dict):
        raise ValueError("a credentials file is a JSON object")
    fields = {name: document.get(name) for name in ("url", "client_id", "client_secret", "private_key")}
    for name, value in fields.items():
        if value is None and name in ("url", "client_id"):
            raise ValueError(f"{name} is missing")
        if not isinstance(value, str | None):
            raise ValueError(f"{name} is not a string")
    return fields
