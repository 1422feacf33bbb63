"""Ending a run that hangs, so that it does not hold its slot and its locks for ever."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import Context
from pathlib import Path

from prefect.runtime import flow_run
from prefect.utilities.timeout import timeout

from tasks.errors import RunError
from tasks.settings.operations import OperationsSettings

GRACE_S = 60
KILLER = Path(__file__).with_name("killer.py")
_armed_until_exit: list[subprocess.Popen[bytes]] = []


class TimeLimitError(RunError, TimeoutError):
    """Prefect names the state of a flow that raises this TimedOut."""


@contextmanager
def time_limit(settings: OperationsSettings) -> Iterator[None]:
    """Raise in the block when its time is up. Native code can ignore that, so another process then kills this one."""
    seconds = settings.time_limit_hours * 3600
    command = [sys.executable, "-I", "-S", str(KILLER), str(os.getpid()), str(seconds + GRACE_S)]
    killer = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True)
    try:
        with timeout(seconds, TimeLimitError):
            yield
    except TimeLimitError:
        if flow_run.id and Context().run(lambda: flow_run.id) == flow_run.id:
            # Prefect knows the run outside any context too. So this process is the slot,
            # and a thread that still hangs would keep it from exiting.
            _armed_until_exit.append(killer)
        raise TimeLimitError(
            f"The run was stopped at its time limit of {settings.time_limit_hours:g} hours. Finished steps are kept. "
            "If it needs longer, raise time_limit_hours under [operations]."
        ) from None
    finally:
        if killer not in _armed_until_exit:
            killer.kill()
            killer.communicate()
