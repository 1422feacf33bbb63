"""Kills, a full disk and runs at once, each with real processes."""

import os
import shutil
import signal
import sqlite3
import subprocess
from contextlib import closing

import pytest
from prefect import get_client

from tasks.store.run_records import list_runs
from tasks.store.workspace import Workspace
from tests.flows.processes import (
    copy_outdated,
    finish,
    processes_naming,
    run_flags,
    start_pm25,
    wait_for,
    whole_releases,
)
from tests.flows.releases import run_flow
from tests.small import small_settings

R1, R2 = "1998-12/r1", "1998-12/r2"


def query_history(workspace, sql):
    with closing(sqlite3.connect(workspace / "prefect" / "prefect.db")) as database:
        return database.execute(sql).fetchall()


def test_kills_in_a_step_and_in_publishing_lose_nothing(small_workspace, prefect_server, tmp_path):
    workspace = copy_outdated(small_workspace, tmp_path / "workspace")
    shutil.rmtree(workspace / "cache" / "make_region_tables")
    finished_steps = {path: path.stat().st_mtime_ns for path in workspace.glob("cache/*/*/files")}

    def run(kill_at=()):
        flags = run_flags(small_workspace, workspace)
        return finish(start_pm25("run", *flags, kill_at=kill_at, PREFECT_API_URL=prefect_server))

    for kill_at, expected in [
        (("os.rename", "make_region_tables", "checksums.json"), ([R1], R1)),
        (("shutil.copyfile", ".staging", "pm25_monthly.nc"), ([R1], R1)),
        (("os.rename", ".partial", "latest.json"), ([R1, R2], R1)),
    ]:
        status, output = run(kill_at)
        assert status == -signal.SIGKILL, output
        assert whole_releases(workspace) == expected
        assert list_runs(Workspace(workspace))[-1].outcome == "crashed"

    status, output = run()
    assert status == 0, output
    assert whole_releases(workspace) == ([R1, R2], R2)
    assert finished_steps == {path: path.stat().st_mtime_ns for path in finished_steps}
    with get_client(sync_client=True) as client:
        states = [client.read_flow_run(each.flow_run_id).state_name for each in list_runs(Workspace(workspace))[-4:]]
    assert states == ["Crashed", "Crashed", "Crashed", "Completed"]


def test_a_killed_run_takes_its_server_along_and_two_runs_at_once_publish_once(small_workspace, tmp_path):
    workspace = copy_outdated(small_workspace, tmp_path / "work space %41?")
    flags = run_flags(small_workspace, workspace)
    status, output = finish(start_pm25("run", *flags, kill_at=("os.rename", ".staging", "r2")))
    assert status == -signal.SIGKILL, output
    wait_for(lambda: not processes_naming(workspace), "the server to end")

    for status, output in [finish(each) for each in [start_pm25("run", *flags), start_pm25("run", *flags)]]:
        assert status == 0, output
    assert whole_releases(workspace) == ([R1, R2], R2)
    assert not processes_naming(workspace)
    states = query_history(workspace, "SELECT state_name FROM flow_run ORDER BY created")
    assert states == [("Crashed",), ("Completed",), ("Completed",)]
    last_steps = query_history(workspace, "SELECT count(*) FROM task_run WHERE name LIKE 'Publish%' AND end_time")
    assert last_steps == [(2,)], "each server must store its run's last task before it stops"


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", disk], capture_output=True).returncode:
        pytest.skip("needs the right to mount a small tmpfs")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def fill(disk, free_bytes):
    (disk / "filler").unlink(missing_ok=True)
    with (disk / "filler").open("wb") as filler:
        os.posix_fallocate(filler.fileno(), 0, shutil.disk_usage(disk).free - free_bytes)


def test_a_full_disk_fails_in_a_sentence_and_the_next_run_goes_on(
    small_workspace, prefect_server, small_disk, monkeypatch
):
    workspace = copy_outdated(small_workspace, small_disk / "workspace")
    flags = run_flags(small_workspace, workspace)
    # First with no room for the server's database, then with too little for the release.
    for free_bytes, environment, words in [
        (0, {}, "No space left on device"),
        (300_000, {"PREFECT_API_URL": prefect_server}, "No space left for this run"),
    ]:
        fill(small_disk, free_bytes)
        status, output = finish(start_pm25("run", *flags, **environment))
        assert status == 1, output
        assert words in output.splitlines()[-1]
        assert "Traceback" not in output
        assert whole_releases(workspace) == ([R1], R1)

    # Then as if something else filled the disk once the run had begun.
    monkeypatch.setattr("flows.bookkeeping.require_space", lambda *_: None)
    settings = small_settings(small_workspace.parent / "source")
    with pytest.raises(OSError, match="No space left"):
        run_flow(workspace, settings)
    assert whole_releases(workspace) == ([R1], R1)

    (small_disk / "filler").unlink()
    run_flow(workspace, settings)
    assert whole_releases(workspace) == ([R1, R2], R2)
