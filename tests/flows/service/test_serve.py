"""One real `pm25 serve`, left to itself for three troubled months. The tests share it, and the last one stops it."""

import json
import os
import re
import shutil
import signal
from datetime import date

import httpx
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from flows.cli import main
from tasks.query import query
from tests.epa_servers import EMAIL, KEY, EpaServer
from tests.flows.processes import PATIENCE_S, finish, processes_naming, start_pm25, wait_for, whole_releases
from tests.flows.releases import load_grids
from tests.flows.service.operator import serving
from tests.flows.service.three_months import AIRNOW_BIAS, CORRECTION, ThreeMonths
from tests.inbox import inbox
from tests.small import FLAGS, SITE_COUNT
from tests.tasks.steps.s7_publish.viewer.conftest import QUIET

DISTANT_SCHEDULE = f"0 0 {(date.today().day + 13) % 28 + 1} * *"
ACCOUNT = {"AQS_EMAIL": EMAIL, "AQS_KEY": KEY}


@pytest.fixture(scope="module")
def epa():
    with EpaServer() as server:
        yield server


@pytest.fixture(scope="module")
def service(epa, tmp_path_factory):
    folder = tmp_path_factory.mktemp("serve")
    workspace = folder / "workspace"
    sections = {
        "ingest": epa.base_urls
        | {
            "parameters": [88101],
            "first_year": 2020,
            "read_timeout_s": 3600,
            "aqs_api_pause_s": 0,
            "aqs_api_reuse_days": 0,
        },
        "operations": {
            "notification_block": "custom-webhook/operator",
            "stale_after_days": 10**6,
            "schedule": DISTANT_SCHEDULE,
            "port": 0,
            "releases_port": 0,
        },
    }
    lines = [
        f"{section}.{name} = {json.dumps(value)}\n" for section in sections for name, value in sections[section].items()
    ]
    (folder / "pm25.toml").write_text("".join(lines))
    flags = ["--workspace", workspace, "--config", folder / "pm25.toml", *FLAGS]
    with (
        inbox() as (block, notices),
        serving([*flags, "--allowed-host", "pm25.example"], folder / "serve.log", **ACCOUNT) as service,
    ):
        service.add_webhook("operator", block)
        service.workspace, service.flags, service.notices = workspace, flags, notices
        yield service
    wait_for(lambda: not processes_naming(workspace), "the server to end")


@pytest.fixture(scope="module")
def days(service, epa):
    return ThreeMonths(service, epa, service.workspace).play()


def test_both_ports_answer_to_the_proxys_name_alone_and_other_users_are_warned_of(service):
    for url in (f"{service.urls['Prefect API']}/health", service.urls["Releases"]):
        for headers in (lambda name: {"Host": name}, lambda name: {"Origin": f"https://{name}"}):
            proxy, other = (
                httpx.get(url, headers=headers(f"{name}.example"), trust_env=False) for name in ("pm25", "x")
            )
            assert (proxy.status_code in (200, 404), other.status_code) == (True, 403)  # 404 until the first release
    assert "other users of this machine can reach this server" in service.log.read_text()


def test_each_run_says_what_it_published_and_is_followed_by_a_try_until_it_has_caught_up(service, days):
    assert {
        name: (day.run["state_name"], day.run["name"], day.latest.name, day.tries_booked) for name, day in days.items()
    } == {
        "outage": ("Behind", "release 2021-01", "2021-01/r1", 1),
        "still down": ("Behind", "release 2021-01, unchanged", "2021-01/r1", 1),
        "up again": ("Completed", "release 2021-02", "2021-02/r1", 0),
        "quota": ("Behind", "release 2021-03", "2021-03/r1", 1),
        "resumed": ("Completed", "release 2021-03, unchanged", "2021-03/r1", 0),
        "killed": ("Crashed", "release up to 2021-04", "2021-03/r1", 1),
        "rebuilt": ("Completed", "release 2021-04", "2021-04/r1", 0),
    }, service.log.read_text()
    assert days["outage"].run["auto_scheduled"]
    assert days["outage"].run["state_type"] == "FAILED"
    assert "due for 2021-02" in days["outage"].run["state"]["message"]
    assert main(["status", "--workspace", str(service.workspace), "--config", str(service.flags[3])]) == 0


def test_every_failure_made_exactly_one_notice(service, days):
    wait_for(lambda: len(service.notices) >= 3, "the notice of the kill")
    outage, quota, kill = service.notices
    assert re.match("pm25 monthly behind.*due for 2021-02.*AirNow is down", outage)
    assert re.match("pm25 monthly behind.*2021-03/r1.*AQS API", quota)
    assert kill.startswith("pm25 run crashed")


def test_a_try_that_finds_nothing_new_computes_nothing_and_makes_no_revision(days):
    assert (days["still down"].steps_computed, days["still down"].releases) == (set(), ["2021-01/r1"])


def test_the_api_is_resumed_where_the_quota_stopped_it(days):
    assert (days["quota"].api_states, days["resumed"].api_states) == (["37", "51"], ["51"])


def test_airnow_gives_way_to_validated_values_and_a_rebuilt_year_is_taken_up(days):
    early, last = days["up again"].latest, days["rebuilt"].latest
    assert (early.edition.preliminary_months, last.edition.preliminary_months) == (("2021-02",), ("2021-04",))
    assert load_grids(last).preliminary.to_numpy().tolist() == [0, 0, 0, 0, 1]
    point = pd.DataFrame({"lon": -78.6, "lat": 35.8, "month": ["2021-01", "2021-02"]})
    assert query(point, release=early.folder)["preliminary"].tolist() == [False, True]

    before, after = (
        pd.read_parquet(each.folder / "site_months.parquet").groupby("month")["pm25"].mean() for each in (early, last)
    )
    assert (after - before).dropna().to_dict() == pytest.approx(
        {"2020-12": CORRECTION, "2021-01": 0, "2021-02": -AIRNOW_BIAS}, abs=1e-3
    )
    assert load_grids(last).pm25[2].mean() < load_grids(early).pm25[2].mean() - 1
    revisions = last.manifest["revisions"]
    assert (revisions["changed"], revisions["validated"]) == (3 * SITE_COUNT, 2 * SITE_COUNT)
    assert revisions["mean_abs_change"] == pytest.approx((2 * AIRNOW_BIAS + CORRECTION) / 3, abs=1e-3)


def test_the_release_link_leads_to_the_served_viewer(service, days):
    url = re.search(r"\((http.*)\)", service.find_artifact(days["rebuilt"].run, "release")["data"])[1]
    assert url.startswith(service.urls["Releases"])
    assert "<html" in httpx.get(url, trust_env=False).raise_for_status().text


def test_the_ui_shows_the_graph_and_the_maps(service, days):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on PATH")
    ui, run = service.urls["Prefect UI"], days["rebuilt"].run
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=QUIET).new_page()
        page.set_default_timeout(240_000)
        page.route(lambda url: not url.startswith(ui), lambda route: route.abort())
        for key in ("map-median", "map-interval-width"):
            page.goto(f"{ui}/v2/artifacts/artifact/{service.find_artifact(run, key)['id']}")
            picture = page.locator("img[src^='data:image/png']")
            assert picture.evaluate("image => image.decode().then(() => image.naturalWidth)") > 500
        with page.expect_response(lambda response: "graph-v2" in response.url) as graph:
            page.goto(f"{ui}/v2/runs/flow-run/{run['id']}")
        steps = {node["label"]: node["parents"] for _, node in graph.value.json()["nodes"]}
        page.locator("canvas").wait_for()
    assert "Train DeepKriging" in steps
    assert [
        label for label, parents in steps.items() if not parents and not label.startswith(("Read", "Fetch", "List"))
    ] == []


def test_a_backfill_runs_from_its_deployment(service, days):
    run = service.trigger("backfill/manual", parameters={"first_month": "2021-04", "last_month": "2021-04"})
    assert service.wait_until_ended(run)["state_name"] == "Completed", service.log.read_text()
    assert "2021-04/r1" in service.find_artifact(run, "backfill")["data"]
    assert whole_releases(service.workspace) == (days["rebuilt"].releases, "2021-04/r1")


def test_a_command_joins_the_running_server_and_a_second_serve_is_refused(service, days):
    # A server that started now would write this file again.
    marker = service.workspace / "prefect" / "migrated_by.txt"
    marker.unlink()
    before = len(service.list_runs(name={"any_": ["backfill 2021-04 to 2021-04"]}))
    command = ["backfill", "--from", "2021-04", "--to", "2021-04", "--dry-run", *service.flags]
    status, output = finish(start_pm25(*command, **ACCOUNT))
    assert (status, output.splitlines()[-1]) == (0, "2021-04  current    2021-04/r1")
    assert len(service.list_runs(name={"any_": ["backfill 2021-04 to 2021-04"]})) == before + 1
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


def test_windows_is_pointed_to_wsl(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("flows.service.serve.IS_WINDOWS", True)
    monkeypatch.setattr("flows.service.serve.listen", lambda *_: pytest.fail("it must not listen"))
    assert main(["serve", "--workspace", str(tmp_path), "--source", str(tmp_path)]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "WSL" in line


def test_ctrl_c_stops_everything_and_a_restart_keeps_history(service, days):
    service.post(f"/deployments/{service.read_deployment()['id']}/pause_deployment")
    os.killpg(service.process.pid, signal.SIGINT)
    assert service.process.wait(PATIENCE_S) == 0
    assert not processes_naming(service.workspace)
    assert "Traceback" not in service.log.read_text()
    assert len(service.notices) == 3

    with serving(service.flags, service.log.with_name("restart.log")) as restarted:
        assert restarted.wait_until_ended(days["rebuilt"].run)["state_name"] == "Completed"
        deployment = restarted.read_deployment()
        assert deployment["paused"]
        assert [each["schedule"]["cron"] for each in deployment["schedules"]] == [DISTANT_SCHEDULE]
        restarted.process.terminate()
        assert restarted.process.wait(PATIENCE_S) == 0
