"""What the Prefect server's process and the workers share: each lives until its standard input closes."""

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
