"""An access token that is renewed before it expires."""

import threading
import time
from urllib.parse import urlencode

from ._http import Transport, read_json
from ._signing import Signer

TOKEN_PATH = "/oauth/token"
# A token is renewed this long before it expires, so that it cannot expire on its way to the exchange.
RENEW_AHEAD_SECONDS = 30


class TokenSource:
    def __init__(
        self, transport: Transport, client_id: str, secret: str | None, signer: Signer | None
    ) -> None:
        self._transport = transport
        self._client_id = client_id
        self._secret = secret
        self._signer = signer
        self._lock = threading.Lock()
        self._token: str | None = None
        self._renew_at = 0.0

    def get(self, *, refused: str | None = None) -> str:
        """Returns a token other than the `refused` one. Threads share one renewal, as logins are limited."""
        with self._lock:
            if self._token is None or self._token == refused or time.monotonic() >= self._renew_at:
                form = urlencode(self._login_form()).encode()
                headers = {"Content-Type": "application/x-www-form-urlencoded"}
                granted = read_json(self._transport.open("POST", TOKEN_PATH, form, headers))
                self._token = str(granted["access_token"])
                self._renew_at = time.monotonic() + granted["expires_in"] - RENEW_AHEAD_SECONDS
            return self._token

    def _login_form(self) -> dict[str, str]:
        form = {"grant_type": "client_credentials", "client_id": self._client_id}
        if self._secret is not None:
            form["client_secret"] = self._secret
        elif self._signer is not None:
            form["client_assertion_type"] = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
            form["client_assertion"] = self._signer.assertion(self._transport.url + TOKEN_PATH)
        return form
