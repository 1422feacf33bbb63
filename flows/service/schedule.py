"""The deployments of `pm25 serve`, and the runs that they owe."""

from collections.abc import Iterator
from datetime import UTC, datetime, time
from typing import Any, cast

from cronsim import CronSim
from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import FlowRun, StateType
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import CronSchedule
from prefect.client.schemas.sorting import FlowRunSort
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.states import Crashed, Scheduled
from prefect.types.entrypoint import EntrypointType

from flows.backfill import backfill
from flows.monthly import monthly
from tasks.months import add_months, first_day, last_ended_month
from tasks.operations.run_records import list_runs
from tasks.settings import Settings
from tasks.steps import logger
from tasks.workspace import Workspace

MONTHLY, BACKFILL = "monthly/scheduled", "backfill/manual"
CATCH_UP_TAG = "catch-up"
MOST_FAILURES = 3


def _find_deployment(client: SyncPrefectClient, name: str) -> DeploymentResponse | None:
    try:
        return client.read_deployment_by_name(name)
    except ObjectNotFound:
        return None


def build_deployments(workspace: Workspace, settings: Settings) -> list[RunnerDeployment]:
    """A schedule that was paused in the UI stays paused."""
    with get_client(sync_client=True) as client:
        existing = _find_deployment(client, MONTHLY)
    if existing and (other := existing.parameters.get("workspace")) != str(workspace.root):
        logger.warning("The schedule moves here from %s. A Prefect server holds one workspace's schedule.", other)
    schedule = DeploymentScheduleCreate(
        schedule=CronSchedule(cron=settings.operations.schedule, timezone="UTC"),
        active=not existing or all(each.active for each in existing.schedules),
    )
    common: dict[str, Any] = {
        "parameters": {"workspace": str(workspace.root), "settings": settings.model_dump(mode="json")},
        "entrypoint_type": EntrypointType.MODULE_PATH,  # needs no checkout, so it works from an installed wheel
    }
    is_paused = bool(existing and existing.paused)
    return [
        RunnerDeployment.from_flow(monthly, MONTHLY.split("/")[1], schedules=[schedule], paused=is_paused, **common),
        RunnerDeployment.from_flow(backfill, BACKFILL.split("/")[1], **common),
    ]


def _read_runs(client: SyncPrefectClient, deployment: DeploymentResponse, **criteria: Any) -> list[FlowRun]:
    """Newest first."""
    return client.read_flow_runs(
        deployment_filter=DeploymentFilter.model_validate({"id": {"any_": [deployment.id]}}),
        flow_run_filter=FlowRunFilter.model_validate(criteria),
        sort=FlowRunSort.EXPECTED_START_TIME_DESC,
    )


def close_abandoned_runs(workspace: Workspace) -> None:
    """Runs that an earlier `pm25 serve` had taken up, and that died with it before they had a record."""
    living = {record.flow_run_id for record in list_runs(workspace) if record.outcome == "running"}
    taken = {"type": {"any_": [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]}}
    with get_client(sync_client=True) as client:
        for name in (MONTHLY, BACKFILL):
            for run in _read_runs(client, client.read_deployment_by_name(name), state=taken):
                if str(run.id) not in living:
                    client.set_flow_run_state(run.id, Crashed(message="`pm25 serve` ended abruptly."), force=True)


def list_due_times(cron: str, since: datetime, now: datetime) -> Iterator[datetime]:
    """The schedule's first time in each calendar month. A month's later times would repeat its work."""
    while (due := next(CronSim(cron, since), None)) and due <= now:
        yield due
        next_month = first_day(add_months(f"{due:%Y-%m}", 1))
        since = datetime.combine(next_month, time(), UTC) - datetime.resolution


def catch_up(cron: str) -> list[str]:
    """Queue a run for each month that fell due after the last completed one, and return those months.

    Prefect queues only three runs ahead, and never repeats one that failed.
    """
    now, queued = datetime.now(UTC), []
    with get_client(sync_client=True) as client:
        deployment = client.read_deployment_by_name(MONTHLY)
        if deployment.paused or not any(schedule.active for schedule in deployment.schedules):
            return []
        runs = _read_runs(
            client, deployment, tags={"any_": ["auto-scheduled", CATCH_UP_TAG]}, expected_start_time={"before_": now}
        )
        for run in runs:
            if run.state_type == StateType.SCHEDULED:  # queued with the settings of an earlier start
                client.update_flow_run(run.id, parameters=deployment.parameters)
        completed = (run.expected_start_time for run in runs if run.state_type == StateType.COMPLETED)
        since = cast(datetime, next(completed, deployment.created))
        for due in list_due_times(cron, datetime.fromtimestamp(since.timestamp(), UTC), now):
            month = last_ended_month(due)
            states = [
                run.state
                for run in runs
                if run.state
                and cast(datetime, run.expected_start_time) > since
                and last_ended_month(run.expected_start_time) == month
            ]
            failures = sum(state.is_failed() or state.is_crashed() for state in states)
            if failures < MOST_FAILURES and all(state.is_final() for state in states):
                state: Any = Scheduled(scheduled_time=due)
                client.create_flow_run_from_deployment(deployment.id, state=state, tags=[CATCH_UP_TAG])
                queued.append(month)
    return queued
