"""Starting and stopping a Prefect server on the workspace's own database."""

import os
import socket
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Self

from flows.server.database import database_path
from tasks.errors import RunError
from tasks.processes import OWN_PROCESS_GROUP
from tasks.store.workspace import Workspace

LOOPBACK = "127.0.0.1"
LONGEST_START_S = 600  # an upgrade may migrate years of history
# How the lines begin that the server's process prints for its parent.
LISTENING, REFUSED, READY = "listening: ", "refused: ", "ready"


def listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise RunError(f"Cannot listen on {host}, port {port}: {cause}. Choose another address or port.") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each reply waits 40 ms for an acknowledgement
    return listener


def local_url(listener: socket.socket) -> str:
    """How this machine reaches the socket."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


class EmbeddedServer:
    """Has its address at once, and goes on starting in the background. Port 0 takes a free one."""

    def __init__(
        self,
        workspace: Workspace,
        environment: dict[str, str],
        host: str = LOOPBACK,
        port: int = 0,
        allowed_hosts: Sequence[str] = (),
    ) -> None:
        self._database = database_path(workspace)
        self._is_ready = False
        self._settled = threading.Event()
        self._last_lines: deque[str] = deque(maxlen=500)  # kept in memory, as the disk may be what failed
        workspace.prefect.mkdir(mode=0o700, exist_ok=True)  # it holds the secrets of notification blocks
        inherited = {name: value for name, value in os.environ.items() if "DATABASE_CONNECTION_URL" not in name}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "flows.server", str(workspace.root), host, str(port), *allowed_hosts],
            env=inherited
            | {
                "PYTHONIOENCODING": "utf-8",
                "PREFECT_HOME": str(workspace.prefect),
                "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{self._database.name}",
                "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
                "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
                "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "50",
                "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
            }
            | environment,
            cwd=self._database.parent,  # so that no character of its path has to fit in a URL
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            **OWN_PROCESS_GROUP,
        )
        self.url = self._read_address()
        threading.Thread(target=self._read_output, daemon=True).start()

    def _read_address(self) -> str:
        assert self._process.stdout
        for line in map(str.strip, self._process.stdout):
            if line.startswith(LISTENING):
                return line.removeprefix(LISTENING)
            self._last_lines.append(line)
        self._process.communicate()
        refusals = [line.removeprefix(REFUSED) for line in self._last_lines if line.startswith(REFUSED)]
        raise RunError(refusals[0]) if refusals else self.explain_failure()

    def _read_output(self) -> None:
        assert self._process.stdout
        with self._process.stdout as output:
            for line in map(str.strip, output):
                if line == READY:
                    self._is_ready = True
                    self._settled.set()
                else:
                    self._last_lines.append(line)
        self._settled.set()

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    def explain_failure(self) -> RunError:
        errors = [line for line in self._last_lines.copy() if "Error" in line.partition(":")[0]]
        cause = errors[-1] if errors else "it gave no answer" if self.is_running else "its process ended"
        return RunError(
            f"The workspace's Prefect server failed: {cause}. Check the free disk space. If {self._database} is "
            "damaged, delete it: it holds run history and blocks, and no release or finished step."
        )

    def wait_until_ready(self) -> None:
        self._settled.wait(LONGEST_START_S)
        if not self._is_ready:
            raise self.explain_failure()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.close()
        self._process.wait()
