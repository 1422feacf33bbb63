"""Looking at a workspace's lock without taking it."""

import fcntl

from tasks.base.store.workspace import Workspace


def is_held(workspace: Workspace, name: str) -> bool:
    """Needs no write access, so that a monitor can ask under its own account."""
    try:
        with (workspace.locks / f"{name}.lock").open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except FileNotFoundError:
        pass
    return False
