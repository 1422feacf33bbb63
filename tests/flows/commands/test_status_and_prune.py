import json
import shutil
import subprocess
import sys

import pytest

from flows.cli import main
from tasks.files import hash_folder
from tasks.operations.runs import record_run
from tasks.settings.operations import OperationsSettings
from tasks.store.index import refresh_index
from tasks.store.releases import MANIFEST, find_release
from tasks.store.run_records import RunRecord
from tasks.store.workspace import Workspace
from tests.flows.processes import whole_releases


@pytest.fixture
def workspace(small_workspace, tmp_path):
    return Workspace(shutil.copytree(small_workspace, tmp_path / "workspace"))


@pytest.fixture
def command(workspace, capsys):
    def run(*arguments):
        status = main([*arguments, "--workspace", str(workspace.root)])
        return status, "".join(capsys.readouterr())

    return run


def add_revision(workspace):
    shutil.copytree(workspace.releases / "1998-12/r1", workspace.releases / "1998-12/r2")
    refresh_index(workspace)


def test_status_of_a_sound_workspace(command):
    status, output = command("status", "--json")
    report = json.loads(output)
    assert (status, report["ok"], report["last_run"]["outcome"]) == (0, True, "completed")
    assert (report["latest"]["release"], report["latest"]["checksums_hold"]) == ("1998-12/r1", True)
    assert "SYNTHETIC" in command("status")[1]


def test_status_loads_nothing_heavy_and_makes_nothing(tmp_path):
    script = "import sys; from flows.cli import main; print(main(['status']), *sys.modules)"
    output = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True).stdout
    status, *modules = output.splitlines()[-1].split()
    assert status == "1"
    assert "There is no release" in output
    assert not {"prefect", "pandas", "numpy"} & set(modules)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["1998-12/r1/pm25_monthly.nc", f"1998-12/r1/{MANIFEST}", "latest.json"])
def test_status_names_a_damaged_file(workspace, command, name):
    (workspace.releases / name).write_text("{}")
    status, output = command("status")
    assert status == 1
    assert name.split("/")[-1] in output


def test_status_reports_stale_measurements(workspace, command, monkeypatch):
    release = find_release(workspace.releases)
    release.manifest["edition"]["synthetic"] = False
    (release.folder / MANIFEST).write_text(json.dumps(release.manifest))
    status, output = command("status", "--json")
    assert (status, json.loads(output)["latest"]["stale"]) == (1, True)
    monkeypatch.setenv("PM25_OPERATIONS__STALE_AFTER_DAYS", "1000000")
    assert command("status")[0] == 0


def test_a_dry_run_does_not_hide_a_crash_from_status(workspace, command):
    RunRecord(flow="monthly").save(workspace)
    RunRecord(flow="dry run", outcome="completed").save(workspace)
    status, output = command("status", "--json")
    assert (status, json.loads(output)["last_run"]["outcome"]) == (1, "crashed")


def test_prune_frees_the_cache_and_nothing_else(workspace, command):
    add_revision(workspace)
    for path in (workspace.raw / "server" / "daily.zip", workspace.cache / "notes" / "mine.txt"):
        path.parent.mkdir(parents=True)
        path.touch()
    before = hash_folder(workspace.root)
    assert command("prune", "--dry-run", "--keep-releases", "1")[0] == 0
    assert command("prune", "--unused-days", "1")[0] == 0
    assert {name for name in before.keys() - hash_folder(workspace.root) if not name.startswith("locks/")} == set()

    assert command("prune")[0] == 0
    assert [path.name for path in workspace.cache.glob("*/*")] == ["mine.txt"]
    assert (workspace.raw / "server" / "daily.zip").exists()
    assert whole_releases(workspace.root) == (["1998-12/r1", "1998-12/r2"], "1998-12/r2")


def test_prune_removes_old_releases_when_asked_and_unlists_them(workspace, command):
    add_revision(workspace)
    assert "1998-12/r1" in (workspace.releases / "index.html").read_text()
    assert command("prune", "--keep-releases", "1")[0] == 0
    assert whole_releases(workspace.root) == (["1998-12/r2"], "1998-12/r2")
    assert "1998-12/r1" not in (workspace.releases / "index.html").read_text()
    assert command("prune", "--keep-releases", "0")[0] == 2


def test_prune_keeps_older_releases_while_latest_is_damaged(workspace, command):
    add_revision(workspace)
    (workspace.releases / "1998-12/r2/pm25_monthly.nc").unlink()
    assert command("prune", "--keep-releases", "1")[0] == 1
    assert (workspace.releases / "1998-12/r1").exists()


def test_prune_refuses_under_a_running_flow(workspace, command):
    before = hash_folder(workspace.cache)
    with record_run(workspace, "monthly", OperationsSettings()):
        status, output = command("prune")
        assert hash_folder(workspace.cache) == before
    assert status == 1
    assert "still going" in output


def test_prune_refuses_a_folder_that_is_no_workspace(workspace, command):
    (workspace.root / "workspace.json").unlink()
    assert command("prune")[0] == 2
    assert list(workspace.cache.glob("*/*"))
