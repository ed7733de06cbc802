"""A scratch exchange, on a free port of this machine."""

import base64
import json
import re
import time
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from .._client import Client
from .._signing import TAG
from .errors import SetupError
from .process import Process, scratch_environment

# The first start may have to fetch a nats-server.
START_SECONDS = 120
POLL_SECONDS = 0.05
READY = re.compile(r'^\{"url":"(.+)"\}$', re.MULTILINE)


class Sandbox:
    """A running `sep serve --sandbox` that keeps all its files in `folder`."""

    def __init__(self, sep: str, folder: Path, *options: str) -> None:
        self.folder = folder
        data, log = folder / "sep-data", folder / "sep.log"
        command = [sep, "serve", "--sandbox", "--json", "--listen", "127.0.0.1:0", "--data", str(data)]
        with log.open("wb") as output:
            self._process = Process([*command, *options], scratch_environment(), output)
        try:
            self.url = self._await_url(log)
            self.nats_url: str = json.loads((data / "nats.json").read_bytes())["url"]
            operator = json.loads((data / "operator.json").read_bytes())
            self.operator = Client(**operator | {"url": self.url})
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._process.stop()

    def enrol_participant(self, participant_id: str) -> None:
        participant = {"id": participant_id, "display_name": participant_id, "trust_tier": "established"}
        self.operator.request("POST", "/participants", participant)

    def enrol_agent(self, participant_id: str, name: str, scopes: str, **grant: object) -> Path:
        """Enrols an agent with scopes such as `confirm,execute`, and returns its credentials file."""
        key = Ed25519PrivateKey.generate()
        agent = {
            "name": name,
            "public_key": TAG + base64.b64encode(key.public_key().public_bytes_raw()).decode(),
            "scopes": [f"sep:{scope}" for scope in scopes.split(",")],
            **grant,
        }
        login = self.operator.request("POST", f"/participants/{participant_id}/agents", agent)
        pem = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()).decode()
        file = self.folder / f"{name}@{participant_id}.json"
        file.write_text(json.dumps({"url": self.url, "private_key": pem, **login}))
        return file

    def _await_url(self, log: Path) -> str:
        deadline = time.monotonic() + START_SECONDS
        while not (ready := READY.search(log.read_text(errors="replace"))):
            if self._process.exit_status() is not None or time.monotonic() > deadline:
                raise SetupError(f"the sandbox did not start: {log.read_text(errors='replace').strip()}")
            time.sleep(POLL_SECONDS)
        return ready[1]
