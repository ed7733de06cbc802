"""Logging in, calling and signing: all that the three examples share."""

import base64
import json
import uuid
from collections.abc import Iterator
from datetime import UTC, datetime
from http.client import HTTPResponse
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import Request, urlopen

import rfc8785
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import load_pem_private_key

Json = dict[str, Any]


class Exchange:
    def __init__(self, credentials_file: str) -> None:
        """Takes the file that `sep enrol agent` wrote."""
        self.me: Json = json.loads(Path(credentials_file).read_bytes())
        self.log_in()

    def log_in(self) -> None:
        form = {name: self.me[name] for name in ("client_id", "client_secret")}
        body = urlencode(form | {"grant_type": "client_credentials"}).encode()
        with urlopen(f"{self.me['url']}/oauth/token", body, timeout=30) as answer:
            self.token: str = json.load(answer)["access_token"]

    def open(self, path: str, body: bytes | None = None) -> HTTPResponse:
        def attempt() -> HTTPResponse:
            request = Request(self.me["url"] + path, body, {"Authorization": f"Bearer {self.token}"})
            answer: HTTPResponse = urlopen(request, timeout=30)
            return answer

        try:
            return attempt()
        except HTTPError as error:
            if error.code != 401:
                raise
            self.log_in()
            return attempt()

    def call(self, path: str, body: bytes | None = None) -> Json:
        with self.open(path, body) as answer:
            document: Json = json.load(answer)
            return document

    def items(self, path: str, **search: str) -> Iterator[Json]:
        page: Json = {"next": 0}
        while "next" in page:
            page = self.call(f"{path}?{urlencode(search | {'after': page['next']})}")
            yield from page["items"]

    def send(self, fields: Json) -> Json:
        key = load_pem_private_key(self.me["private_key"].encode(), None)
        assert isinstance(key, Ed25519PrivateKey)
        message = fields | {
            "message_id": str(uuid.uuid4()),
            "timestamp": datetime.now(UTC).isoformat(),
            "sender_id": self.me["client_id"],
            "protocol_version": "1.0",
        }
        signature = "ed25519:" + base64.b64encode(key.sign(rfc8785.dumps(message))).decode()
        return self.call("/api/v1/messages", rfc8785.dumps(message | {"signature": signature}))
