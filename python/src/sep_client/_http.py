"""Single HTTP requests, with limits on time and size. Every failure becomes one of the package's errors."""

import json
import ssl
import urllib.request
from collections.abc import Iterator, Mapping
from contextlib import suppress
from http import HTTPStatus
from http.client import HTTPException, HTTPResponse
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from ._errors import RateLimitedError, RefusedError, SepError, UnavailableError
from .types import Json

# A long poll is silent for 30 seconds at most, and the inbox's stream for less.
TIMEOUT_SECONDS = 40
CHUNK_BYTES = 64 << 10
# A page has about 4 MiB at most, and the evidence for a chain 64 MiB.
MAX_BODY_BYTES = 65 << 20
# An event has 1 MiB at most, and a message in the inbox little more.
MAX_LINE_BYTES = 2 << 20


def api_path(*segments: str, **query: str | int | None) -> str:
    """Builds a path below `/api/v1`. Each segment is escaped, so that an id cannot reach another route."""
    for segment in segments:
        if segment in ("", ".", ".."):
            raise ValueError(f"{segment!r} is not an id")
    path = "/api/v1/" + "/".join(quote(segment, safe=":@") for segment in segments)
    given = {name: value for name, value in query.items() if value is not None}
    return f"{path}?{urlencode(given)}" if given else path


class Transport:
    def __init__(self, url: str, tls: ssl.SSLContext | None) -> None:
        if not _is_base_url(url):
            # The URL is not quoted, because it may hold a password.
            raise ValueError("url is not an address such as http://127.0.0.1:8470")
        self.url = url.rstrip("/")
        # This opener follows no redirect, which could take the token elsewhere. It uses a proxy only for
        # HTTPS, because over plain HTTP the proxy would see the secret.
        self._opener = urllib.request.OpenerDirector()
        self._opener.add_handler(urllib.request.HTTPHandler())
        if urlsplit(url).scheme == "https":
            self._opener.add_handler(urllib.request.ProxyHandler())
            self._opener.add_handler(urllib.request.HTTPSHandler(context=tls or _default_tls()))

    def open(self, method: str, path: str, body: bytes | None, headers: Mapping[str, str]) -> HTTPResponse:
        """Returns a successful response, which the caller must read with `read_json` or `read_lines`."""
        request = urllib.request.Request(self.url + path, body, dict(headers), method=method)
        try:
            response: HTTPResponse = self._opener.open(request, timeout=TIMEOUT_SECONDS)
        except (OSError, HTTPException) as error:
            raise UnavailableError(f"{self.url}: {getattr(error, 'reason', error)}") from None
        if response.status >= HTTPStatus.MULTIPLE_CHOICES:
            raise _error_of(response)
        return response


def read_json(response: HTTPResponse) -> Any:
    """Returns the body's value, or `None` if it is empty."""
    body = bytearray()
    with response:
        while chunk := _read_chunk(response):
            body += chunk
            if len(body) > MAX_BODY_BYTES:
                raise UnavailableError(f"the response is longer than {MAX_BODY_BYTES} bytes")
    try:
        return json.loads(body) if body else None
    except ValueError:
        raise UnavailableError("the response is not JSON") from None


def read_lines(response: HTTPResponse) -> Iterator[bytes]:
    """Yields whole lines as they arrive. The caller must close the response."""
    # `HTTPResponse.readline` would take a connection that broke between two chunks for the end of the body.
    partial = b""
    while chunk := _read_chunk(response):
        *lines, partial = (partial + chunk).split(b"\n")
        yield from lines
        if len(partial) > MAX_LINE_BYTES:
            raise UnavailableError(f"a line of the response is longer than {MAX_LINE_BYTES} bytes")
    if partial:
        raise UnavailableError("the response was cut short")


def _read_chunk(response: HTTPResponse) -> bytes:
    try:
        chunk = response.read1(CHUNK_BYTES)
    except (OSError, HTTPException) as error:
        raise UnavailableError(f"the response was cut short: {error}") from None
    if not chunk and response.length:
        raise UnavailableError("the response was cut short")
    return chunk


def _error_of(response: HTTPResponse) -> SepError:
    body: Json = {}
    # A proxy's error page is not JSON, and its status is enough.
    with suppress(UnavailableError):
        document = read_json(response)
        body = document if isinstance(document, dict) else {}
    status = response.status
    code = body.get("error") or body.get("rejection_code") or "unknown"
    reason = body.get("rejection_reason") or body.get("error_description") or f"the answer was HTTP {status}"
    header = response.headers.get("Retry-After", "")
    retry_after = float(header) if header.isdecimal() else 0
    if status >= HTTPStatus.INTERNAL_SERVER_ERROR:
        return UnavailableError(reason, retry_after)
    if status == HTTPStatus.TOO_MANY_REQUESTS:
        return RateLimitedError(status, code, reason, body, retry_after)
    return RefusedError(status, code, reason, body)


def _is_base_url(url: str) -> bool:
    try:
        parts = urlsplit(url)
        has_address = bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
    has_extras = "@" in url or parts.query or parts.fragment
    return parts.scheme in ("http", "https") and has_address and not has_extras


def _default_tls() -> ssl.SSLContext:
    context = ssl.create_default_context()
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    return context
