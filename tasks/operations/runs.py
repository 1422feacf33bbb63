"""What surrounds the body of every flow: its record, its lock and its notices."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from datetime import UTC, datetime
from itertools import takewhile
from uuid import UUID

from prefect import get_client
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run
from prefect.states import Crashed

from tasks.cache.steps import logger
from tasks.errors import GateError, RunError
from tasks.operations.notifications import notify, notify_if_stale
from tasks.settings.operations import OperationsSettings
from tasks.store.prune import WorkspaceBusy, prune
from tasks.store.run_records import PRUNE_LOCK, Outcome, RunRecord, list_runs
from tasks.store.workspace import Workspace

_is_child: ContextVar[bool] = ContextVar("is_child", default=False)


def _mark_crashed(record: RunRecord) -> None:
    if not record.flow_run_id:
        return
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):  # it may have run on another server
        state = client.read_flow_run(UUID(record.flow_run_id)).state
        if state and state.is_running():
            client.set_flow_run_state(record.flow_run_id, Crashed(message=record.message), force=True)


def close_killed_runs(workspace: Workspace, settings: OperationsSettings) -> None:
    """A killed process cannot say so, and Prefect would show it as running for ever."""
    with workspace.lock("killed-runs"):
        killed = [record for record in list_runs(workspace) if record.was_killed]
        for record in killed:
            _mark_crashed(record)
            record.finished = record.started
            record.save(workspace)
    if killed:
        runs = ", ".join(f"{record.flow} of {record.started:%Y-%m-%d %H:%M} UTC" for record in killed)
        logger.warning("Killed before it finished: %s. Its finished steps are kept.", runs)
        notify(settings, "pm25 run crashed", f"Killed before it finished: {runs}. Workspace: {workspace.root}")


def _judge(error: BaseException) -> tuple[Outcome, str]:
    if isinstance(error, RunError):
        return "gated" if isinstance(error, GateError) else "failed", str(error)
    if isinstance(error, Exception):
        return "failed", f"{type(error).__name__}: {error}"
    return "crashed", f"Stopped by {type(error).__name__}."


def _was_told(workspace: Workspace, record: RunRecord) -> bool:
    """Whether an earlier try for the same month told of this trouble. Waits and counts in its text may differ."""

    def gist(run: RunRecord) -> tuple[str, str]:
        return run.outcome, re.sub(r"[\d.,]+", "", run.message)

    attempts = [run for run in list_runs(workspace) if record.due_month and run.due_month == record.due_month]
    since_last_success = takewhile(lambda run: run.outcome != "completed", reversed(attempts))
    return any(run.notice_sent and gist(run) == gist(record) for run in since_last_success)


def _close(workspace: Workspace, record: RunRecord, settings: OperationsSettings, is_child: bool) -> None:
    record.finished = datetime.now(UTC)
    try:
        record.save(workspace)
    finally:  # a full disk must not cost the notice
        if record.outcome != "completed" and not is_child and not _was_told(workspace, record):
            again = f" {record.due_month} is tried again daily." if record.due_month else ""
            body = f"{record.message}{again} Workspace: {workspace.root}"
            record.notice_sent = notify(settings, f"pm25 {record.flow} {record.outcome}", body)
    if record.notice_sent:
        record.save(workspace)


def _clean_up(workspace: Workspace, settings: OperationsSettings, record: RunRecord) -> None:
    try:
        if not record.notice_sent:
            notify_if_stale(workspace, settings)
        prune(workspace, unused_days=settings.cache_days)
    except WorkspaceBusy:
        pass  # the last run to finish does it
    except OSError as error:
        logger.warning("Old caches were not removed: %s", error)


@contextmanager
def record_run(
    workspace: Workspace, flow_name: str, settings: OperationsSettings, due_month: str | None = None
) -> Iterator[RunRecord]:
    """Wrap a flow's body, which sets the record's `message` if it ends behind.

    A child flow gets a record of its own, and leaves the notices to its parent.
    """
    is_child = _is_child.get()
    record = RunRecord(flow=flow_name, flow_run_id=flow_run.id, due_month=due_month)
    with ExitStack() as stack:
        stack.callback(_is_child.reset, _is_child.set(True))
        try:
            with workspace.lock(PRUNE_LOCK):
                stack.enter_context(workspace.lock(record.lock_name))
                record.save(workspace)
            close_killed_runs(workspace, settings)
            yield record
        except BaseException as error:
            record.outcome, record.message = _judge(error)
            with suppress(OSError):  # on a full disk, the first error is the one to report
                _close(workspace, record, settings, is_child)
            raise
        record.outcome = "behind" if record.message else "completed"
        _close(workspace, record, settings, is_child)
    if not is_child:
        _clean_up(workspace, settings, record)
