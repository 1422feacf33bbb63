import os
import subprocess
import sys

import psutil
import pytest
from prefect import flow, get_client

from tasks.errors import InputError, RunError
from tasks.progress import track_progress
from tasks.store.workspace import Workspace
from tasks.workers import open_workers
from tests.flows.processes import wait_for
from tests.tasks.workers.steps import fail, hang, shout, write

HANGING_PARENT = """
import sys
from tasks.workers import _Worker
from tests.tasks.workers.steps import hang
_Worker().write(hang, None, {"pid_file": sys.argv[1]})
"""


@pytest.fixture
def run(prefect_server, tmp_path, monkeypatch):
    """Calls `work(workers, workspace)` in a flow."""

    def call(work, cores=2):
        @flow
        def with_workers():
            with open_workers() as workers:
                return work(workers, Workspace.create(tmp_path))

        monkeypatch.setenv("OMP_NUM_THREADS", str(cores))
        return with_workers()

    return call


def read_pid(path):
    return int(wait_for(lambda: path.exists() and path.read_text(), "the step to begin"))


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def write_and_shout(workers, workspace):
    written = workers.submit(write, workspace, "a")
    return workers.submit(shout, workspace, written).result(), written.result()


@pytest.mark.parametrize("cores", [1, 2, 3])
def test_a_step_runs_in_another_process_if_there_is_a_core_for_it(run, cores):
    shouted, written = run(write_and_shout, cores)
    pid = read_pid(written.path / "pid")
    assert (shouted.path / "text").read_text() == "A"
    assert (pid == os.getpid(), has_ended(pid)) == (cores == 1, cores > 1)


def test_progress_reaches_the_ui_and_cached_steps_start_no_process(run, monkeypatch):
    def count_bars():
        with get_client(sync_client=True) as client:
            return sum((each.description, each.data) == ("Writing", 100) for each in client.read_artifacts())

    before, first = count_bars(), run(write_and_shout)
    assert count_bars() == before + 1
    monkeypatch.setattr("tasks.workers._Worker._start", None)
    assert run(write_and_shout) == first


@pytest.mark.parametrize(
    ("how", "kind", "words"),
    [
        ("input", InputError, r"^a\.csv is empty\.\nIn a worker:(?s:.*)in fail"),
        ("other", RuntimeError, "UnpicklableError: this and that"),
        ("killed", RunError, "ran fail ended with status -9, perhaps for lack of memory"),
    ],
)
def test_a_failure_reaches_the_flow_and_leaves_nothing(run, tmp_path, how, kind, words):
    with pytest.raises(kind, match=words):
        run(lambda workers, workspace: workers.submit(fail, workspace, how).result())
    assert list(tmp_path.glob("cache/fail/*")) == []


def test_a_step_that_is_cut_off_is_retried_in_a_new_process(run, monkeypatch):
    pids = []

    def fail_once(description):
        pids.append([each.pid for each in psutil.Process().children() if "tasks.workers" in each.cmdline()])
        if len(pids) == 1:
            raise ConnectionError
        return track_progress(description)

    monkeypatch.setattr("tasks.workers.track_progress", fail_once)
    monkeypatch.setattr("tasks.retries.RETRY_DELAYS_S", [0.01])
    shouted, written = run(write_and_shout)
    assert (shouted.path / "text").read_text() == "A"
    assert pids[0] != pids[1] == [read_pid(written.path / "pid")]


def test_a_failing_flow_stops_its_workers_and_raises_its_own_error(run, tmp_path):
    def give_up(workers, workspace):
        workers.submit(hang, workspace, str(tmp_path / "pid"))
        workers.submit(write, workspace, "waiting")
        read_pid(tmp_path / "pid")
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        run(give_up)
    assert has_ended(read_pid(tmp_path / "pid"))
    assert list(tmp_path.glob("cache/*/*")) == []


def test_a_worker_ends_with_a_parent_that_is_killed(tmp_path):
    with subprocess.Popen([sys.executable, "-c", HANGING_PARENT, tmp_path / "pid"]) as parent:
        pid = read_pid(tmp_path / "pid")
        parent.kill()
    assert wait_for(lambda: has_ended(pid), "the worker to end")
