"""Reading the log, and verifying each event's link and signatures."""

import codecs
import io
import json
import os
from collections.abc import Iterable, Iterator
from typing import Any, cast

from ._errors import LogError
from ._signing import canonical, digest, is_public_key, is_signed_by
from .types import Event, Json

FORMAT = "urn:sep:events:1"
NO_HASH = "sha256:" + "0" * 64
# This leaves room for the largest event, even after a tool has rewritten it with JSON escapes.
MAX_LINE_CHARACTERS = 8 << 20


def read_log(path: str | os.PathLike[str], *, first_key: str) -> Iterator[Event]:
    """Yields the events of a file that `sep audit export` wrote, each once it has been verified.

    `first_key` is the public key with which the exchange began. The first bad event raises `LogError`.
    The rules are not replayed, and a log whose end was cut off passes: `sep audit verify` checks both.
    """
    return verified(_file_lines(path), first_key)


def verified(lines: Iterable[str | bytes], first_key: str) -> Iterator[Event]:
    if not is_public_key(first_key):
        raise ValueError("first_key is not a public key, which is ed25519: and 32 bytes in base64")
    return _Verifier(first_key).read(lines)


class _Verifier:
    """What the events so far require of the next one."""

    def __init__(self, first_key: str) -> None:
        self._sequence = 1
        self._previous_hash = NO_HASH
        self._exchange_key = first_key
        self._source = ""
        self._agent_keys: dict[str, Json] = {}

    def read(self, lines: Iterable[str | bytes]) -> Iterator[Event]:
        for line in lines:
            try:
                event = _parse(line)
                self._check(event)
                self._learn_keys(event["type"], event["data"])
            except KeyError as error:
                raise LogError(self._sequence, f"lacks the field {error}") from None
            except (ValueError, TypeError, AttributeError, RecursionError) as error:
                raise LogError(self._sequence, f"is malformed: {error}") from None
            self._sequence += 1
            yield cast(Event, event)
        self._require(self._sequence > 1, "is missing: the log is empty")

    def _require(self, holds: bool, flaw: str) -> None:
        if not holds:
            raise LogError(self._sequence, flaw)

    def _check(self, event: Json) -> None:
        self._require(event["dataschema"] == FORMAT, "is in a format that this release cannot read")
        place = (event["id"], event["sequence"], event["prevhash"])
        expected = (str(self._sequence), f"{self._sequence:020}", self._previous_hash)
        self._require(place == expected, "is not linked to the one before it")

        text, key = _signed_text(event), self._exchange_key
        is_genuine = event["keyid"] == key and is_signed_by(key, text, event["signature"])
        self._require(is_genuine, f"is not signed by {key}")
        self._previous_hash = digest(text)

        data = event["data"]
        if self._sequence == 1:
            is_beginning = event["type"] == "exchange.created" and data["public_key"] == key
            self._require(is_beginning, "does not create an exchange with that key")
            self._source = f"urn:uuid:{data['exchange_id']}"
        else:
            self._require(event["type"] != "exchange.created", "creates the exchange a second time")
        self._require(event["source"] == self._source, "belongs to another exchange")
        if data["cause"] == "message":
            self._check_message(data)

    def _check_message(self, data: Json) -> None:
        message, authority = data["message"], data["authority"]
        agent_id = authority["agent_id"]
        text = signed = _signed_text(message)
        if "signed_text" in data:
            signed = data["signed_text"].encode()
            self._require(canonical(_parse(signed)) == text, "has a signed text that is not its message")

        key_name = "delegated_key" if "signed_by" in authority else "public_key"
        key = self._agent_keys.get(agent_id, {}).get(key_name)
        is_genuine = is_signed_by(key, signed, message["signature"])
        self._require(is_genuine, f"has a message that is not signed by {agent_id}")
        is_own = message["sender_id"] in (agent_id, agent_id.partition("@")[2])
        self._require(is_own, f"has a message that {agent_id} sent in another's name")
        self._require(data["message_hash"] == digest(text), "has the wrong hash for its message")

    def _learn_keys(self, event_type: str, data: Json) -> None:
        if event_type == "exchange.key_rotated":
            self._exchange_key = data["public_key"]
        elif event_type in ("agent.enrolled", "agent.rotated"):
            keys = self._agent_keys.setdefault(data["agent_id"], {})
            if data.get("drops_others"):
                keys.clear()
            keys.update({name: data[name] for name in ("public_key", "delegated_key") if data.get(name)})


def _signed_text(document: Json) -> bytes:
    return canonical({name: value for name, value in document.items() if name != "signature"})


def _parse(text: str | bytes) -> Json:
    if len(text) >= MAX_LINE_CHARACTERS:
        raise ValueError("its line is too long")
    document = json.loads(text, object_pairs_hook=_unique_members)
    if not isinstance(document, dict):
        raise ValueError("it is not a JSON object")
    return document


def _unique_members(members: list[tuple[str, Any]]) -> Json:
    """Refuses a repeated key, of which another reader might take the copy that was not signed."""
    document = dict(members)
    if len(document) < len(members):
        raise ValueError("it repeats a key")
    return document


def _file_lines(path: str | os.PathLike[str]) -> Iterator[str]:
    with open(path, "rb") as file:
        is_utf16 = file.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        # A damaged character is replaced, so that its event is the one that fails.
        with io.TextIOWrapper(file, "utf-16" if is_utf16 else "utf-8-sig", errors="replace") as text:
            while line := text.readline(MAX_LINE_CHARACTERS):
                if not line.isspace():
                    yield line
