"""What leans on Prefect's private parts. On any version but the known one, each takes a slow public way.

The public ways make an unchanged run take 15 s instead of 6.5 s.
"""

import asyncio
import time
from datetime import datetime
from importlib.metadata import version

KNOWN_VERSION = "3.9.8"
LONGEST_DELIVERY_S = 30
QUIET_S = 3  # three times as long as the server holds a task's record before it stores it


def has_shortcuts() -> bool:
    return version("prefect") == KNOWN_VERSION


def lean_server_variables() -> dict[str, str]:
    """They keep a server for one command from starting its scheduler and its other services."""
    return (
        {"PREFECT__SERVER_EPHEMERAL": "1"}
        if has_shortcuts()
        else {"PREFECT_SERVER_SERVICES_SCHEDULER_ENABLED": "false"}
    )


def send_task_records(since: datetime) -> None:
    """Return once the server has this process's task records, which travel as events."""
    if has_shortcuts():
        from prefect.events.worker import EventsWorker

        EventsWorker.drain_all(timeout=LONGEST_DELIVERY_S)
        return
    deadline, seen = time.monotonic() + LONGEST_DELIVERY_S, None
    while (newest := _read_newest_records(since)) != seen and time.monotonic() < deadline:
        seen = newest
        time.sleep(QUIET_S)


def _read_newest_records(since: datetime) -> list[object]:
    from prefect import get_client
    from prefect.client.schemas.filters import TaskRunFilter
    from prefect.client.schemas.sorting import TaskRunSort

    recent = TaskRunFilter.model_validate({"start_time": {"after_": since}})
    with get_client(sync_client=True) as client:
        runs = client.read_task_runs(task_run_filter=recent, sort=TaskRunSort.EXPECTED_START_TIME_DESC)
    return [(run.id, run.state_name) for run in runs]


async def store_queued_events() -> None:
    """In the server. Events pass through queues in memory, which Prefect drops when it stops."""
    if not has_shortcuts():
        await asyncio.sleep(QUIET_S)
        return
    from prefect.server.utilities.messaging.memory import Topic

    while any(not subscription._queue.empty() for subscription in Topic.by_name("events")._subscriptions):
        await asyncio.sleep(0.02)
