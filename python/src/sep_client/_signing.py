"""Ed25519 keys and signatures in the exchange's notation, over RFC 8785 canonical JSON."""

import base64
import hashlib
import time
import uuid
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import rfc8785
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import load_pem_private_key

TAG = "ed25519:"
PROTOCOL_VERSION = "1.0"
ASSERTION_SECONDS = 60

# Anyone can sign for a key of small order, and OpenSSL does not refuse one. These are the y-coordinates of
# the eight such points on the curve.
FIELD_PRIME = 2**255 - 19
ORDER_8_Y = 0x05FC536D880238B13933C6D305ACDFD5F098EFF289F4C345B027B2C28F95E826
SMALL_ORDER_Y = frozenset({0, 1, FIELD_PRIME - 1, ORDER_8_Y, FIELD_PRIME - ORDER_8_Y})


def canonical(document: Mapping[str, Any]) -> bytes:
    try:
        return rfc8785.dumps(dict(document))
    except rfc8785.CanonicalizationError as error:
        raise ValueError(f"JSON cannot hold this document exactly: {error}") from None


def digest(text: bytes) -> str:
    return "sha256:" + hashlib.sha256(text).hexdigest()


def now() -> str:
    return datetime.now(UTC).isoformat()


class Signer:
    """An agent's private key, and all that it signs."""

    def __init__(self, agent_id: str, pem: str) -> None:
        try:
            key = load_pem_private_key(pem.encode(), password=None)
        except (ValueError, TypeError, UnsupportedAlgorithm):
            key = None
        if not isinstance(key, Ed25519PrivateKey):
            raise ValueError("private_key is not an unencrypted Ed25519 key in PEM form")
        self._agent_id = agent_id
        self._key = key

    def message(self, fields: Mapping[str, Any]) -> bytes:
        """Adds the header fields that are missing, and returns the signed message."""
        if "signature" in fields:
            raise ValueError("the message is signed already; send its bytes as they are")
        message = {
            "message_id": str(uuid.uuid4()),
            "timestamp": now(),
            "sender_id": self._agent_id,
            "protocol_version": PROTOCOL_VERSION,
            **fields,
        }
        if message.get("message_type") == "ParticipantConfirmation":
            message.setdefault("participant_id", self._agent_id.partition("@")[2])
        signature = base64.b64encode(self._key.sign(canonical(message))).decode()
        return canonical(message | {"signature": TAG + signature})

    def assertion(self, audience: str) -> str:
        """Returns the JWT for one `private_key_jwt` login."""
        issued_at = int(time.time())
        claims = {
            "iss": self._agent_id,
            "sub": self._agent_id,
            "aud": audience,
            "iat": issued_at,
            "exp": issued_at + ASSERTION_SECONDS,
            "jti": str(uuid.uuid4()),
        }
        text = _base64url(canonical({"alg": "EdDSA", "typ": "JWT"})) + b"." + _base64url(canonical(claims))
        return (text + b"." + _base64url(self._key.sign(text))).decode()


def is_public_key(key: object) -> bool:
    return _decode(key, size=32) is not None


def is_signed_by(key: object, text: bytes, signature: object) -> bool:
    """A key or a signature that is malformed, or of small order, signs nothing."""
    key_bytes, signature_bytes = _decode(key, size=32), _decode(signature, size=64)
    if key_bytes is None or signature_bytes is None:
        return False
    try:
        Ed25519PublicKey.from_public_bytes(key_bytes).verify(signature_bytes, text)
    except InvalidSignature:
        return False
    return True


def _decode(tagged: object, *, size: int) -> bytes | None:
    """Decodes a key or a signature. Both start with a point, whose last bit is not part of y."""
    if not isinstance(tagged, str):
        return None
    try:
        raw = base64.b64decode(tagged.removeprefix(TAG))
    except ValueError:
        return None
    # The decoder forgives stray characters and bits, with which one signature would have many spellings.
    if len(raw) != size or TAG + base64.b64encode(raw).decode() != tagged:
        return None
    y = int.from_bytes(raw[:32], "little") % 2**255
    return None if y % FIELD_PRIME in SMALL_ORDER_Y else raw


def _base64url(raw: bytes) -> bytes:
    return base64.urlsafe_b64encode(raw).rstrip(b"=")
