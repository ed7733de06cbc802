"""A child process that is stopped together with all that it has started."""

import os
import signal
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import IO

from .errors import SetupError

STOP_SECONDS = 10
# `sep` needs these two to find a nats-server.
HARMLESS_SETTINGS = frozenset({"SEP_NATS_SERVER", "SEP_NO_DOWNLOAD"})


def scratch_environment() -> dict[str, str]:
    """Returns the environment without the settings that could point a program at a real exchange."""
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("SEP_") or name in HARMLESS_SETTINGS
    }


class Process:
    def __init__(self, command: Sequence[str], environment: Mapping[str, str], output: IO[bytes]) -> None:
        try:
            self._child = subprocess.Popen(
                command,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        except OSError as error:
            raise SetupError(f"cannot run {command[0]}: {error.strerror}") from None
        self._is_killed = False

    def exit_status(self) -> int | None:
        return self._child.poll()

    def stop(self) -> None:
        """Asks the process to end, and kills it if it does not."""
        self._child.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._child.wait(STOP_SECONDS)
        self.kill()

    def kill(self) -> None:
        # The group is signalled only once, because its id may be reused afterwards.
        if not self._is_killed:
            self._is_killed = True
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._child.pid, signal.SIGKILL)
            self._child.wait(STOP_SECONDS)
