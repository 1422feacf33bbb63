"""Progress of long work: a bar on a terminal, and a progress artifact in the Prefect UI."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from threading import Lock

from rich.console import Console
from rich.progress import Progress, TaskID

Report = Callable[[int, int], None]

ARTIFACT_PAUSE_S = 2
LOG_PAUSE_S = 15
_bars = Progress(console=Console(stderr=True), transient=True)
_bars_lock = Lock()


@contextmanager
def _show_bar(description: str) -> Iterator[TaskID]:
    """Steps that run side by side share one display."""
    with _bars_lock:
        if _bars.console.is_terminal and not _bars.tasks:
            _bars.start()
        bar = _bars.add_task(description, total=None)
    try:
        yield bar
    finally:
        with _bars_lock:
            _bars.remove_task(bar)
            if _bars.console.is_terminal and not _bars.tasks:
                _bars.stop()


def _create_artifact(description: str) -> object:
    """None outside a task. Prefect takes over a second to import, so where it is not loaded, it stays so."""
    if "prefect.context" not in sys.modules:
        return None
    from prefect.artifacts import create_progress_artifact
    from prefect.context import TaskRunContext

    return create_progress_artifact(0.0, description=description) if TaskRunContext.get() else None


@contextmanager
def _show_progress(description: str) -> Iterator[Report]:
    artifact = _create_artifact(description)
    sent_at = logged_at = time.monotonic()

    def send(percent: float) -> None:
        if artifact:
            from prefect.artifacts import update_progress_artifact

            update_progress_artifact(artifact, percent)  # type: ignore[arg-type]

    with _show_bar(description) as bar:

        def report(done: int, total: int) -> None:
            nonlocal sent_at, logged_at
            _bars.update(bar, completed=done, total=total)
            now, percent = time.monotonic(), 100 * done / max(total, 1)
            if now - sent_at > ARTIFACT_PAUSE_S:
                sent_at = now
                send(percent)
            if now - logged_at > LOG_PAUSE_S and not _bars.console.is_terminal:
                logged_at = now
                logging.getLogger("pm25").info("%s: %.0f%%", description, percent)

        yield report
    send(100.0)


_tracker: Callable[[str], AbstractContextManager[Report]] = _show_progress


def redirect_progress(tracker: Callable[[str], AbstractContextManager[Report]]) -> None:
    """For the rest of this process's life."""
    global _tracker
    _tracker = tracker


def track_progress(description: str) -> AbstractContextManager[Report]:
    """Yield a function to call with the amount done and the total."""
    return _tracker(description)
