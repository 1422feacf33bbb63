"""Catching up, against a real server on which only the tests execute the runs."""

from datetime import UTC, datetime, time, timedelta

import pytest
from prefect import get_client
from prefect.flow_engine import run_flow
from prefect.states import Completed, Failed, Pending, Scheduled

from flows.daily_retries import book_retry, read_waiting_retries
from flows.monthly import monthly
from flows.service.schedule import (
    MONTHLY,
    build_deployments,
    catch_up,
    close_abandoned_runs,
    list_due_times,
    resume_waiting_runs,
)
from tasks.months import add_months, first_day, last_ended_month, month_range
from tasks.store.workspace import Workspace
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
        settings = small_settings(tmp_path / "absent", operations={"schedule": CRON}, **changes)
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
    resume_waiting_runs()
    assert catch_up(CRON) == month_range(add_months(last_ended_month(), -4), last_ended_month())
    assert catch_up(CRON) == []
    assert client.read_flow_run(late.id).parameters["settings"]["resolution"] == 2


def test_a_month_without_a_booked_try_gets_one_until_it_completes(client, register):
    deployment = register()
    add_run(client, deployment, 1, Failed())  # the next month takes its place
    add_run(client, deployment, 0, Failed())
    for state in (*[Failed] * 4, Completed):
        assert (catch_up(CRON), catch_up(CRON)) == ([last_ended_month()], [])
        [booked] = read_waiting_retries(client, deployment.id)
        client.set_flow_run_state(booked.id, state(), force=True)
    assert catch_up(CRON) == []


@pytest.mark.parametrize(("recent_runs", "is_at_once"), [(2, True), (3, False)])
def test_a_restart_tries_at_once_with_its_settings_but_not_endlessly(client, register, recent_runs, is_at_once):
    deployment, now = register(), datetime.now(UTC)
    for _ in range(recent_runs):
        client.set_flow_run_state(book_retry(client, deployment.id, "2021-04", now).id, Failed(), force=True)
    book_retry(client, deployment.id, "2021-04", now + timedelta(hours=20))
    register(resolution=2)
    resume_waiting_runs()
    [booked] = read_waiting_retries(client, deployment.id)
    assert (booked.parameters["through"], booked.parameters["settings"]["resolution"]) == ("2021-04", 2)
    assert (booked.next_scheduled_start_time <= datetime.now(UTC)) == is_at_once


def execute(client, run):
    """As a worker would. The source does not exist, so the run fails at once."""
    client.set_flow_run_state(run.id, Scheduled(scheduled_time=datetime.now(UTC)), force=True)
    run_flow(monthly, flow_run=run, parameters=run.parameters, return_type="state")
    return client.read_flow_run(run.id).state_name


def test_a_failed_run_books_its_own_try_and_a_newer_month_takes_that_over(client, register):
    deployment = register()
    for months_ago in (1, 0):
        assert execute(client, add_run(client, deployment, months_ago)) == "Failed"
        [booked] = read_waiting_retries(client, deployment.id)
        assert booked.parameters["through"] == add_months(last_ended_month(), -months_ago)
        assert timedelta(hours=23) < booked.expected_start_time - datetime.now(UTC) <= timedelta(days=1)

    client.update_deployment_schedule(deployment.id, deployment.schedules[0].id, active=False)
    assert execute(client, booked) == "Skipped"
    assert len(read_waiting_retries(client, deployment.id)) == 1, "the tries go on when the schedule does"


def test_a_run_by_hand_on_local_files_books_nothing(client, register):
    deployment = register()
    assert execute(client, client.create_flow_run_from_deployment(deployment.id)) == "Failed"
    assert read_waiting_retries(client, deployment.id) == []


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
