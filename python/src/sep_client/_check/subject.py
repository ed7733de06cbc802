"""The adapter that is being checked."""

import sys
from collections.abc import Sequence
from pathlib import Path

from .process import Process, scratch_environment

NATS_URL, CREDENTIALS = "{nats_url}", "{credentials}"


class Subject:
    """The author's command, which can be killed and started again. Its output goes to standard error."""

    def __init__(self, command: Sequence[str], nats_url: str, credentials: Path) -> None:
        if not any(NATS_URL in word or CREDENTIALS in word for word in command):
            command = [*command, NATS_URL, CREDENTIALS]
        self._command = [
            word.replace(NATS_URL, nats_url).replace(CREDENTIALS, str(credentials)) for word in command
        ]
        self._process: Process | None = None

    def start(self) -> None:
        """Starts the adapter, unless it is running."""
        if self._process is None or self.exit_status() is not None:
            self.kill()
            self._process = Process(self._command, scratch_environment(), sys.stderr.buffer)

    def kill(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process = None

    def exit_status(self) -> int | None:
        """Returns the adapter's status, if it has exited by itself."""
        return self._process.exit_status() if self._process else None
