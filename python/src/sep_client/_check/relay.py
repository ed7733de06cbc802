"""An HTTP relay between the adapter and the sandbox, which can lose the adapter's answers."""

import json
import threading
from dataclasses import dataclass
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import unquote, urlsplit

from .._http import TIMEOUT_SECONDS
from ..types import Json

FINAL_OUTCOMES = ("succeeded", "declined")
MAX_REQUEST_BYTES = 2 << 20
POLL_SECONDS = 0.05
FRAMING_HEADERS = frozenset({"connection", "content-length", "expect", "transfer-encoding"})


@dataclass
class Watch:
    """What the relay does with the adapter's calls about one chain, and what it has seen of them."""

    chain_id: str
    is_losing_answers: bool = False
    lost_answer: Json | None = None
    refusal: str | None = None
    was_payment_read: bool = False


class Relay(ThreadingHTTPServer):
    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.exchange_url = ""
        self.watch = Watch(chain_id="")
        threading.Thread(target=self.serve_forever, args=[POLL_SECONDS], daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    timeout = TIMEOUT_SECONDS
    disable_nagle_algorithm = True
    server: Relay

    def handle(self) -> None:
        try:
            super().handle()
        except (OSError, HTTPException, ValueError):
            # The adapter is killed on purpose, so its connections break. A malformed request ends one too.
            self.close_connection = True

    def log_message(self, format: str, *args: Any) -> None:
        """Keeps the calls out of the report."""

    def relay(self) -> None:
        watch, body = self.server.watch, self._read_body()
        headers = {name: value for name, value in self.headers.items() if name.lower() not in FRAMING_HEADERS}
        message = _json_object(body) if self.path == "/api/v1/messages" else {}
        is_watched = message.get("chain_id") == watch.chain_id
        is_lost = is_watched and watch.is_losing_answers and message.get("outcome") in FINAL_OUTCOMES
        if is_lost:
            # The exchange judges a dry run and acknowledges it, but goes on waiting for an answer.
            headers["X-USP-Execution-Mode"] = "Dry-Run"

        connection = HTTPConnection(urlsplit(self.server.exchange_url).netloc, timeout=TIMEOUT_SECONDS)
        try:
            connection.request(self.command, self.path, body, headers)
            response = connection.getresponse()
            answer = response.read()
        finally:
            connection.close()

        if is_lost and response.status == HTTPStatus.OK:
            watch.lost_answer = watch.lost_answer or message
        if message and response.status in (
            HTTPStatus.BAD_REQUEST,
            HTTPStatus.FORBIDDEN,
            HTTPStatus.NOT_FOUND,
        ):
            problem = _json_object(answer)
            watch.refusal = problem.get("rejection_reason") or problem.get("error_description")
        if unquote(self.path).startswith(f"/api/v1/payments/{watch.chain_id}/"):
            watch.was_payment_read = True

        self.send_response_only(response.status)
        for name, value in response.getheaders():
            if name.lower() not in FRAMING_HEADERS:
                self.send_header(name, value)
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer)

    do_GET = do_POST = do_PUT = do_DELETE = relay

    def _read_body(self) -> bytes:
        if self.headers.get("Transfer-Encoding", "").lower() != "chunked":
            return self._read(int(self.headers.get("Content-Length", 0)), so_far=0)
        body = b""
        while size := int(self.rfile.readline(MAX_REQUEST_BYTES).partition(b";")[0], 16):
            body += self._read(size, so_far=len(body))
            self.rfile.readline(MAX_REQUEST_BYTES)
        self.rfile.readline(MAX_REQUEST_BYTES)
        return body

    def _read(self, size: int, *, so_far: int) -> bytes:
        if not 0 <= size <= MAX_REQUEST_BYTES - so_far:
            raise ValueError("the request is too large")
        return self.rfile.read(size)


def _json_object(text: bytes) -> Json:
    try:
        document = json.loads(text)
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}
