"""Keeping a message's prose outside the log, where the operator can erase it."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

from ._errors import RefusedError, UnavailableError
from ._http import api_path
from ._session import Session
from ._signing import canonical, digest
from .types import Json

PREFIX = "urn:sep:text:"

# A path passes through any list on its way.
PROSE = (
    "conditions",
    "counter_proposal.edge_modifications.modification",
    "decline_reason",
    "delivery_evidence.attachments.filename",
    "delivery_evidence.attachments.url",
    "delivery_evidence.description",
    "description",
    "evidence.description",
    "evidence.url",
    "feedback",
    "notes",
    "partial_satisfaction_details.suggested_resolution",
    "partial_satisfaction_details.what_was_good",
    "partial_satisfaction_details.what_was_missing",
    "reason",
    "requested_resolution",
)

# An exchange gives these codes if it is too old to store texts, or is on version 1 of the rules. A closed
# chain gives the second too, and will refuse the message itself.
NO_STORED_TEXTS = ("not_found", "invalid_state_transition")


def make_erasable(session: Session, original: Mapping[str, Any]) -> Json:
    message = copy.deepcopy(dict(original))
    places = [place for path in PROSE for place in _inline_texts(message, path.split("."))]
    if not places or "chain_id" not in message:
        return message
    body = canonical({"texts": [holder[key] for holder, key in places]})
    try:
        path = api_path("chains", message["chain_id"], "texts")
        stored = session.call("POST", path, body, is_idempotent=True)["items"]
    except RefusedError as error:
        if error.code in NO_STORED_TEXTS:
            return message
        raise
    for (holder, key), item in zip(places, stored, strict=True):
        # Without this check, the exchange could have the agent sign the hash of other words.
        if item["reference"] != PREFIX + digest(canonical({"salt": item["salt"], "text": holder[key]})):
            raise UnavailableError("a reference is not the hash of its text")
        holder[key] = item["reference"]
    return message


def _inline_texts(value: object, path: list[str]) -> Iterator[tuple[Any, Any]]:
    """Yields the container and the key of each text at `path` that is not yet a reference."""
    if isinstance(value, dict) and path and path[0] in value:
        keys: list[Any] = [path[0]]
        path = path[1:]
    elif isinstance(value, list):
        keys = list(range(len(value)))
    else:
        return
    for key in keys:
        inner = value[key]
        if isinstance(inner, str) and inner and not path and not inner.startswith(PREFIX):
            yield value, key
        else:
            yield from _inline_texts(inner, path)
