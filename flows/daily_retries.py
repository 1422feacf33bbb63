"""Trying a scheduled month again each day. The run books that itself, so any runner or worker carries it out."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import FlowRun, StateType
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.sorting import FlowRunSort
from prefect.context import FlowRunContext
from prefect.states import Scheduled

from tasks.months import last_ended_month
from tasks.operations.lateness import reads_airnow
from tasks.settings import Settings

CATCH_UP_TAG, RETRY_TAG = "catch-up", "daily-try"
SCHEDULE_TAGS = ("auto-scheduled", CATCH_UP_TAG, RETRY_TAG)
RETRY_PAUSE = timedelta(days=1)


def read_runs(client: SyncPrefectClient, deployment_id: UUID, **criteria: Any) -> list[FlowRun]:
    """Newest first."""
    return client.read_flow_runs(
        deployment_filter=DeploymentFilter.model_validate({"id": {"any_": [deployment_id]}}),
        flow_run_filter=FlowRunFilter.model_validate(criteria),
        sort=FlowRunSort.EXPECTED_START_TIME_DESC,
    )


def read_waiting_retries(client: SyncPrefectClient, deployment_id: UUID) -> list[FlowRun]:
    return read_runs(client, deployment_id, tags={"any_": [RETRY_TAG]}, state={"type": {"any_": [StateType.SCHEDULED]}})


def month_of(run: FlowRun) -> str:
    """From the scheduled time, so that a late run keeps its month. One that is started early cannot owe more."""
    return run.parameters.get("through") or last_ended_month(
        min(filter(None, [run.expected_start_time, run.start_time]))
    )


def is_paused(deployment: DeploymentResponse) -> bool:
    return deployment.paused or not any(schedule.active for schedule in deployment.schedules)


def book_retry(client: SyncPrefectClient, deployment_id: UUID, month: str, moment: datetime) -> FlowRun:
    """It takes the deployment's present settings, so that mending them mends the retries."""
    state: Any = Scheduled(scheduled_time=moment)
    return client.create_flow_run_from_deployment(
        deployment_id, parameters={"through": month}, state=state, tags=[RETRY_TAG], name=f"try again for {month}"
    )


@dataclass(frozen=True)
class DailyRetries:
    """The daily retries for the month that the present run owes."""

    deployment_id: UUID
    month: str
    should_skip: bool
    """This run is itself a retry, and the schedule was paused after it was booked."""

    def book_next(self) -> None:
        """Call it before the work, since a run that is killed can book nothing."""
        with get_client(sync_client=True) as client:
            booked = book_retry(client, self.deployment_id, self.month, datetime.now(UTC) + RETRY_PAUSE)
        self.call_off(spared=booked.id)

    def call_off(self, spared: UUID | None = None) -> None:
        """Earlier months' retries go too, since this month's release holds those months."""
        with get_client(sync_client=True) as client:
            for run in read_waiting_retries(client, self.deployment_id):
                if run.id != spared and month_of(run) <= self.month:
                    client.delete_flow_run(run.id)


def find_daily_retries(month: str, settings: Settings) -> DailyRetries | None:
    """None unless the present run stands for a schedule: it is the schedule's own, or the same one started by hand."""
    context = FlowRunContext.get()
    run = context.flow_run if context else None
    if not run or not run.deployment_id or settings.month:
        return None
    with get_client(sync_client=True) as client:
        deployment = client.read_deployment(run.deployment_id)
    is_same = all(run.parameters.get(name) == deployment.parameters.get(name) for name in ("workspace", "settings"))
    if set(run.tags) & set(SCHEDULE_TAGS) or (deployment.schedules and is_same and reads_airnow(settings)):
        return DailyRetries(deployment.id, month, should_skip=RETRY_TAG in run.tags and is_paused(deployment))
    return None
