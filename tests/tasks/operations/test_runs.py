"""Outcomes and notices, with a real notification block that posts to a server on loopback."""

import json
import os
import shutil
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from prefect.blocks.notifications import CustomWebhookNotificationBlock

from tasks.errors import GateError, InputError
from tasks.operations.run_records import RunRecord, list_runs
from tasks.operations.runs import record_run
from tasks.releases import MANIFEST, find_release
from tasks.settings.operations import OperationsSettings
from tasks.workspace import Workspace

pytestmark = pytest.mark.filterwarnings("ignore:Logger 'pm25' attempted to send logs")  # there is no flow here
SETTINGS = OperationsSettings(notification_block="custom-webhook/operator")


@pytest.fixture
def notices(prefect_server):
    received = []

    class Inbox(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"])
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Inbox) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        block = CustomWebhookNotificationBlock(name="inbox", url=url, json_data={"text": "{{body}}"}, timeout=120)
        block.save("operator", overwrite=True)
        yield received
        server.shutdown()


@pytest.fixture
def workspace(tmp_path):
    return Workspace.create(tmp_path)


def outcomes(workspace):
    return [record.outcome for record in list_runs(workspace)]


def test_a_completed_run_is_recorded_and_tells_nobody(workspace, notices):
    with record_run(workspace, "monthly", SETTINGS) as record:
        record.release = "2015-12/r1"
        assert outcomes(workspace) == ["running"]
    assert [(each.outcome, each.release) for each in list_runs(workspace)] == [("completed", "2015-12/r1")]
    assert notices == []


@pytest.mark.parametrize(
    ("error", "outcome", "words"),
    [
        (InputError("a {{bad}} file"), "failed", "a {{bad}} file"),
        (ZeroDivisionError("a bug"), "failed", "ZeroDivisionError: a bug"),
        (GateError("too coarse"), "gated", "too coarse"),
        (KeyboardInterrupt(), "crashed", "Stopped by KeyboardInterrupt"),
    ],
)
def test_a_bad_ending_is_recorded_and_told_once(workspace, notices, error, outcome, words):
    with (
        pytest.raises(type(error)),
        record_run(workspace, "backfill", SETTINGS),
        record_run(workspace, "monthly", SETTINGS),
    ):
        raise error
    assert outcomes(workspace) == [outcome, outcome]
    assert len(notices) == 1
    assert notices[0].startswith(f"pm25 backfill {outcome}. {words}")


def test_the_next_run_tells_of_a_killed_one_once(workspace, notices):
    RunRecord(flow="monthly").save(workspace)
    (workspace.runs / "20200101T000000-damaged.json").write_text("{")
    for _ in range(2):
        with record_run(workspace, "monthly", SETTINGS):
            pass
    assert outcomes(workspace) == ["crashed", "completed", "completed"]
    assert [notice.partition(".")[0] for notice in notices] == ["pm25 run crashed"]


def test_a_missing_block_does_not_hide_the_failure(workspace, prefect_server, caplog):
    settings = OperationsSettings(notification_block="custom-webhook/absent")
    with pytest.raises(InputError, match="the cause"), record_run(workspace, "monthly", settings):
        raise InputError("the cause")
    assert "no block custom-webhook/absent" in caplog.text


def test_stale_data_is_told_once_a_week(small_workspace, tmp_path, notices):
    workspace = Workspace(shutil.copytree(small_workspace, tmp_path / "workspace"))
    release = find_release(workspace.releases)
    release.manifest["edition"]["synthetic"] = False
    (release.folder / MANIFEST).write_text(json.dumps(release.manifest))
    for _ in range(2):
        with record_run(workspace, "monthly", SETTINGS):
            pass
    assert [notice.partition(" ended")[0] for notice in notices] == ["pm25 data is stale. The data of 1998-12/r1"]


@pytest.mark.parametrize(("error", "kept"), [(None, 1), (InputError("bad"), 2)])
def test_only_a_completed_run_removes_long_unused_steps(workspace, error, kept):
    for key in ("a" * 24, "b" * 24):
        (workspace.cache / "step" / key).mkdir(parents=True)
        (workspace.cache / "step" / key / "checksums.json").touch()
    os.utime(workspace.cache / "step" / ("a" * 24) / "checksums.json", (0, 0))
    with suppress(InputError), record_run(workspace, "monthly", OperationsSettings()):
        if error:
            raise error
    assert sorted(entry.name[0] for entry in workspace.cache.glob("step/*")) == ["a", "b"][-kept:]
