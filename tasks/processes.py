"""Setting up our processes. The Prefect server and the workers live until their standard input closes."""

import atexit
import gc
import os
import subprocess
from pathlib import Path
from typing import Any

# Options of `Popen`, so that Ctrl-C goes only to the run, which records it and ends its children. The second is for
# Windows.
OWN_PROCESS_GROUP: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}


def take_standard_input() -> int:
    """On Windows, no library can load while a thread waits on standard input. So the pipe gets another descriptor."""
    pipe = os.dup(0)
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return pipe


def collect_garbage_seldom() -> None:
    """The libraries make a great many objects that stay to the end, and searching them for cycles is time lost.

    Without this, and the pauses in collection while Prefect is imported, an unchanged run takes 8.8 s instead of 6.5 s.
    """
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
