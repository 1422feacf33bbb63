"""One real `pm25 serve`, used as an operator would. The tests share it, and the last one stops it."""

import os
import re
import shutil
import signal
from contextlib import contextmanager, suppress
from datetime import date, timedelta
from types import SimpleNamespace

import httpx
import pytest
from playwright.sync_api import sync_playwright

from flows.cli import main
from tests.flows.processes import (
    PATIENCE_S,
    copy_outdated,
    finish,
    processes_naming,
    run_flags,
    start_pm25,
    wait_for,
    whole_releases,
)
from tests.tasks.publish.viewer.conftest import QUIET

ENDED = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")
DISTANT_SCHEDULE = f"0 0 1 {(date.today() + timedelta(days=180)).month} *"
QUICK_POLLING = {"PREFECT_RUNNER_POLL_FREQUENCY": "2", "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "5"}


@contextmanager
def serving(flags, log):
    with log.open("w") as output:
        process = start_pm25("serve", *flags, output=output, **QUICK_POLLING)
    try:
        wait_for(lambda: "Schedule" in log.read_text() or process.poll() is not None, "the addresses")
        assert process.poll() is None, log.read_text()
        urls = dict(re.findall(r"(Prefect UI|Prefect API|Releases) +(\S+)", log.read_text()))
        with httpx.Client(base_url=urls["Prefect API"], timeout=PATIENCE_S, trust_env=False) as api:
            yield SimpleNamespace(process=process, log=log, flags=flags, urls=urls, api=api)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def send(service, method, path, body):
    """Asks again while the database is busy, as Prefect's own clients do."""

    def ask():
        response = service.api.request(method, path, json=body)
        return response.status_code != 503 and response

    return wait_for(ask, path).raise_for_status()


def post(service, path, **body):
    return send(service, "POST", path, body).json()


def read_deployment(service, name):
    return send(service, "GET", f"/deployments/name/{name}", None).json()


def list_flow_runs(service, **criteria):
    return post(service, "/flow_runs/filter", flow_runs=criteria, sort="START_TIME_ASC")


def find_artifact(service, run, key):
    criteria = {"flow_run_id": {"any_": [run["id"]]}, "key": {"any_": [key]}}
    return post(service, "/artifacts/filter", artifacts=criteria)[0]


def wait_until_completed(service, run_id):
    run = wait_for(lambda: list_flow_runs(service, id={"any_": [run_id]}, state={"type": {"any_": ENDED}}), "a run")[0]
    assert run["state_type"] == "COMPLETED", service.log.read_text()
    return run


def trigger(service, deployment, **fields):
    deployment_id = read_deployment(service, deployment)["id"]
    run = post(service, f"/deployments/{deployment_id}/create_flow_run", **fields)
    return wait_until_completed(service, run["id"])


def fire_every_minute(service):
    """Not from the start: a minute that turned during start-up would be caught up, ahead of Prefect's scheduler."""
    deployment = read_deployment(service, "monthly/scheduled")
    [registered] = deployment["schedules"]
    assert registered["schedule"]["cron"] == DISTANT_SCHEDULE
    change = {"schedule": registered["schedule"] | {"cron": "* * * * *"}}
    send(service, "PATCH", f"/deployments/{deployment['id']}/schedules/{registered['id']}", change)


@pytest.fixture(scope="module")
def service(small_workspace, tmp_path_factory):
    """After its schedule has fired, and has then been paused."""
    folder = tmp_path_factory.mktemp("serve")
    workspace = copy_outdated(small_workspace, folder / "workspace")
    flags = [*run_flags(small_workspace, workspace), "--port", 0, "--releases-port", 0]
    with serving([*flags, "--schedule", DISTANT_SCHEDULE], folder / "serve.log") as service:
        fire_every_minute(service)
        started = {"type": {"not_any_": ["SCHEDULED"]}}
        fired = wait_for(lambda: list_flow_runs(service, state=started), "the schedule to fire")[0]
        post(service, f"/deployments/{fired['deployment_id']}/pause_deployment")
        service.workspace, service.scheduled_run = workspace, wait_until_completed(service, fired["id"])
        yield service
    wait_for(lambda: not processes_naming(workspace), "the server to end")


def test_the_schedule_fires_and_publishes(service):
    assert service.scheduled_run["auto_scheduled"]
    assert whole_releases(service.workspace)[1] == "1998-12/r2"


def test_the_release_link_leads_to_the_served_viewer(service):
    link = find_artifact(service, service.scheduled_run, "release")["data"]
    url = re.search(r"\((http.*)\)", link)[1]
    assert url.startswith(service.urls["Releases"])
    assert "<html" in httpx.get(url, trust_env=False).raise_for_status().text


def test_the_ui_shows_the_graph_and_the_maps(service):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on PATH")
    ui, run_id = service.urls["Prefect UI"], service.scheduled_run["id"]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=QUIET).new_page()
        page.set_default_timeout(240_000)
        page.route(lambda url: not url.startswith(ui), lambda route: route.abort())
        for key in ("map-median", "map-interval-width"):
            page.goto(f"{ui}/v2/artifacts/artifact/{find_artifact(service, service.scheduled_run, key)['id']}")
            picture = page.locator("img[src^='data:image/png']")
            assert picture.evaluate("image => image.decode().then(() => image.naturalWidth)") > 500
        with page.expect_response(lambda response: "graph-v2" in response.url) as graph:
            page.goto(f"{ui}/v2/runs/flow-run/{run_id}")
        steps = {node["label"]: node["parents"] for _, node in graph.value.json()["nodes"]}
        page.locator("canvas").wait_for()
    assert "Train DeepKriging" in steps
    assert [label for label, parents in steps.items() if not parents and not label.startswith("Read")] == []


def test_a_backfill_runs_from_its_deployment_and_a_late_run_keeps_its_month(service):
    trigger(service, "backfill/manual", parameters={"first_month": "1997-06", "last_month": "1997-06"})
    releases = whole_releases(service.workspace)
    assert releases == (["1997-06/r1", "1998-12/r1", "1998-12/r2"], "1998-12/r2")

    late = {"type": "SCHEDULED", "state_details": {"scheduled_time": "1997-07-05T06:00:00Z"}}
    run = trigger(service, "monthly/scheduled", state=late)
    assert "1997-06/r1" in find_artifact(service, run, "release")["data"]
    assert whole_releases(service.workspace) == releases


def test_a_command_joins_the_running_server_and_a_second_serve_is_refused(service):
    flags = service.flags[: service.flags.index("--port")]
    # A server that started now would write this file again.
    marker = service.workspace / "prefect" / "migrated_by.txt"
    marker.unlink()
    status, output = finish(start_pm25("backfill", "--from", "1998-12", "--to", "1998-12", "--dry-run", *flags))
    assert (status, output.splitlines()[-1]) == (0, "1998-12  current    1998-12/r2")
    assert list_flow_runs(service, name={"any_": ["backfill 1998-12 to 1998-12"]})
    assert not marker.exists()

    status, output = finish(start_pm25("serve", *service.flags))
    assert status == 1
    assert "already running" in output


@pytest.mark.parametrize(
    ("flags", "environment", "message"),
    [
        (["--host", "0.0.0.0"], {}, "Set PREFECT_SERVER_API_AUTH_STRING"),
        (["--host", "0.0.0.0"], {"PREFECT_SERVER_API_AUTH_STRING": "admin:"}, "Set PREFECT_SERVER_API_AUTH_STRING"),
        (["--schedule", "monthly"], {}, "write it as cron"),
        (["--schedule", "0 0 31 2 *"], {}, "write it as cron"),
        ([], {"PM25_MONTH": "2015-12"}, "would never move on"),
    ],
)
def test_unsafe_or_senseless_settings_are_refused(tmp_path, monkeypatch, capsys, flags, environment, message):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("flows.service.serve.listen", lambda *_: pytest.fail("it must not listen"))
    assert main(["serve", "--workspace", str(tmp_path), "--source", str(tmp_path), *flags]) == 2
    assert message in capsys.readouterr().err


def test_ctrl_c_stops_everything_and_a_restart_keeps_history(service):
    os.killpg(service.process.pid, signal.SIGINT)
    assert service.process.wait(PATIENCE_S) == 0
    assert not processes_naming(service.workspace)
    assert "Traceback" not in service.log.read_text()

    with serving(service.flags, service.log.with_name("restart.log")) as restarted:
        wait_until_completed(restarted, service.scheduled_run["id"])
        deployment = read_deployment(restarted, "monthly/scheduled")
        assert deployment["paused"]
        assert [each["schedule"]["cron"] for each in deployment["schedules"]] == [DISTANT_SCHEDULE]
        restarted.process.terminate()
        assert restarted.process.wait(PATIENCE_S) == 0
