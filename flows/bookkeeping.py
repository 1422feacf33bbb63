"""What surrounds the monthly flow's work: its month and name, its record and limits, its retries and its last state."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import NamedTuple, cast

from prefect import get_client
from prefect.runtime import flow_run
from prefect.states import Cancelled, Completed, Failed

from flows.artifacts import show_release
from flows.daily_retries import find_daily_retries
from tasks.cache.entries import scratch_cache
from tasks.cache.steps import logger
from tasks.errors import RunError
from tasks.modelling.inputs import ReleaseData
from tasks.months import last_ended_month
from tasks.operations.lateness import describe_lateness
from tasks.operations.runs import record_run
from tasks.operations.space import estimate_space, require_space
from tasks.operations.time_limit import time_limit
from tasks.settings import Settings
from tasks.steps.s7_publish import Published, find_current_release
from tasks.store.index import mend_index
from tasks.store.workspace import Workspace

PAUSED = "The schedule is paused, so this try is skipped."
BEHIND = "Behind"


class Summary(NamedTuple):
    release: str
    is_new: bool


def _month_due() -> str:
    """From the scheduled time, not the clock, so that a late or retried run keeps its month."""
    return min(last_ended_month(flow_run.scheduled_start_time), last_ended_month())


def name_run() -> str:
    month = flow_run.parameters["settings"].month
    return f"release {month}" if month else f"release up to {flow_run.parameters.get('through') or _month_due()}"


class MonthlyRun:
    """Prefect takes a state that a flow returns as the run's own, and hands the caller its data. Hence the casts."""

    def __init__(self, workspace: str, settings: Settings, through: str | None) -> None:
        self._store, self._settings, self.through = Workspace.create(workspace), settings, through or _month_due()
        self._due = min(self.through, last_ended_month())
        self._retries = find_daily_retries(self._due, settings)
        if self._retries:
            self._retries.book_next()

    @property
    def is_paused(self) -> bool:
        return bool(self._retries and self._retries.should_skip)

    def skip(self) -> Summary:
        return cast(Summary, Cancelled(name="Skipped", message=PAUSED, data=RunError(PAUSED)))

    @contextmanager
    def record(self, keep_steps: bool) -> Iterator[Workspace]:
        """Yield the workspace for the steps. The block ends with `report`."""
        store, settings = self._store, self._settings
        with (
            record_run(store, "monthly", settings.operations, self._due if self._retries else None) as self._record,
            time_limit(settings.operations),
            nullcontext(store) if keep_steps else scratch_cache(store, "release", settings) as store,
        ):
            yield store

    def reuse_or_check_space(self, data: ReleaseData) -> Published | None:
        """The daily retries must stay cheap even when an outage has changed the notes, or the cache is gone."""
        if current := find_current_release(self._store, data, self._settings):
            return Published(current, is_new=False) if self._retries else None
        require_space(self._store, estimate_space(data.selection, self._settings))
        return None

    def report(self, published: Published, data: ReleaseData) -> None:
        (release, is_new), settings, record = published, self._settings, self._record
        mend_index(self._store, settings)
        show_release(release, settings.operations.releases_url)
        with get_client(sync_client=True) as client:
            client.set_flow_run_name(flow_run.id, f"release {release.month}{'' if is_new else ', unchanged'}")
        record.release, record.data_month = release.name, release.month
        record.message = describe_lateness(release, data.accounting, self._due, settings, bool(self._retries))
        self._summary = Summary(release.name, is_new)

    def conclude(self) -> Summary:
        lateness, retries = self._record.message, self._retries
        if not lateness:
            if retries:
                retries.call_off()
            return self._summary
        if retries:
            message = f"{lateness} {retries.month} is tried again daily."
            return cast(Summary, Failed(name=BEHIND, message=message, data=RunError(message)))
        logger.warning("%s", lateness)  # a run by hand did what could be done
        return cast(Summary, Completed(name=BEHIND, message=lateness, data=self._summary))
