"""Catching up, against a real server on which nothing executes the runs."""

from datetime import UTC, datetime, time

import pytest
from prefect import get_client
from prefect.states import Completed, Failed, Pending, Scheduled

from flows.service.schedule import MONTHLY, build_deployments, catch_up, close_abandoned_runs, list_due_times
from tasks.months import add_months, first_day, last_ended_month, month_range
from tasks.workspace import Workspace
from tests.small import small_settings

CRON = "0 0 1 * *"


def due_time(months_ago):
    return datetime.combine(first_day(add_months(last_ended_month(), 1 - months_ago)), time(), UTC)


@pytest.fixture
def client(prefect_server):
    with get_client(sync_client=True) as client:
        yield client


@pytest.fixture
def register(client, tmp_path):
    deployed = set()

    def apply(**changes):
        settings = small_settings(tmp_path, operations={"schedule": CRON}, **changes)
        deployed.update(each.apply() for each in build_deployments(Workspace(tmp_path), settings))
        return client.read_deployment_by_name(MONTHLY)

    yield apply
    for deployment_id in deployed:
        client.delete_deployment(deployment_id)


def add_run(client, deployment, months_ago, state=None):
    scheduled = Scheduled(scheduled_time=due_time(months_ago))
    run = client.create_flow_run_from_deployment(deployment.id, state=scheduled, tags=["auto-scheduled"])
    if state:
        client.set_flow_run_state(run.id, state, force=True)
    return run


def test_a_daily_schedule_is_due_once_a_month():
    due = list_due_times("0 0 * * *", datetime(2020, 11, 20, tzinfo=UTC), datetime(2021, 1, 9, tzinfo=UTC))
    assert [f"{each:%Y-%m-%d %H}" for each in due] == ["2020-11-21 00", "2020-12-01 00", "2021-01-01 00"]


def test_a_new_deployment_owes_nothing(register):
    register()
    assert catch_up(CRON) == []


def test_each_missed_month_is_queued_once_with_the_present_settings(client, register):
    deployment = register()
    add_run(client, deployment, 6, Completed())
    late = add_run(client, deployment, 5)
    register(resolution=2)
    assert catch_up(CRON) == month_range(add_months(last_ended_month(), -4), last_ended_month())
    assert catch_up(CRON) == []
    assert client.read_flow_run(late.id).parameters["settings"]["resolution"] == 2


@pytest.mark.parametrize(("failures", "is_queued"), [(2, True), (3, False)])
def test_a_failed_month_is_tried_three_times(client, register, failures, is_queued):
    deployment = register()
    add_run(client, deployment, 1, Completed())
    for _ in range(failures):
        add_run(client, deployment, 0, Failed())
    assert catch_up(CRON) == ([last_ended_month()] if is_queued else [])


def test_a_run_that_died_while_starting_is_closed_and_queued_again(client, register, tmp_path):
    deployment = register()
    add_run(client, deployment, 1, Completed())
    abandoned = add_run(client, deployment, 0, Pending())
    close_abandoned_runs(Workspace(tmp_path))
    assert client.read_flow_run(abandoned.id).state_name == "Crashed"
    assert catch_up(CRON) == [last_ended_month()]


def test_a_paused_schedule_stays_paused_and_owes_nothing(client, register):
    deployment = register()
    add_run(client, deployment, 3, Completed())
    client.update_deployment_schedule(deployment.id, deployment.schedules[0].id, active=False)
    assert [schedule.active for schedule in register().schedules] == [False]
    assert catch_up(CRON) == []
