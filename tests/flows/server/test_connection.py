import os
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing
from importlib.metadata import version

import pytest

from flows.server.database import SCHEMA, database_path
from flows.server.embedded import LOOPBACK, EmbeddedServer, listen
from flows.server.shortcuts import KNOWN_VERSION
from tasks.errors import RunError
from tasks.store.workspace import Workspace
from tests.small import pm25, write_small_files


@pytest.mark.slow
def test_an_unreachable_server_is_named_without_its_password(tmp_path):
    source = write_small_files(tmp_path / "source")
    with socket.socket() as closed:
        closed.bind((LOOPBACK, 0))
        address = f"{LOOPBACK}:{closed.getsockname()[1]}"
        result = pm25("run", "--source", source, cwd=tmp_path, PREFECT_API_URL=f"http://me:hunter2@{address}/api")
    assert result.returncode == 1
    assert result.stderr.startswith(f"pm25: No Prefect server answers at {address}/api")
    assert "hunter2" not in result.stderr


@pytest.mark.slow
def test_a_damaged_database_is_named(tmp_path):
    workspace = Workspace.create(tmp_path)
    workspace.prefect.mkdir()
    database_path(workspace).write_bytes(b"not a database" * 1000)
    with (
        EmbeddedServer(workspace, {}) as server,
        pytest.raises(RunError, match=r"not a database.*prefect\.db is damaged"),
    ):
        server.wait_until_ready()


def test_a_taken_port_is_named(tmp_path):
    with listen(LOOPBACK, 0) as taken, pytest.raises(RunError, match=r"^Cannot listen on .*: .*[Aa]ddress"):
        EmbeddedServer(Workspace.create(tmp_path), {}, port=taken.getsockname()[1])


def describe_schema(database):
    tables = [name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
    indexes = set(database.execute("SELECT name FROM sqlite_master WHERE type = 'index'"))
    return indexes, {
        name: sorted(row[1:] for row in database.execute(f"PRAGMA table_info('{name}')")) for name in tables
    }


ONE_FLOW = """
import sys
from flows.server.connection import connect
from flows.server.shortcuts import has_shortcuts
from tasks.store.workspace import Workspace
with connect(Workspace.create(sys.argv[1])):
    from prefect import flow, task
    @flow(log_prints=True)
    def count():
        for number in range(20):
            task(lambda: None, name=f"step {number}")()
        print("the last line")
    count()
print(has_shortcuts())
"""


@pytest.mark.slow
@pytest.mark.parametrize("is_known", [True, False], ids=["the known Prefect", "another Prefect"])
def test_a_temporary_server_keeps_every_record_with_shortcuts_and_without(tmp_path, is_known):
    (about := tmp_path / "prefect-3.99.0.dist-info").mkdir()
    (about / "METADATA").write_text("Name: prefect\nVersion: 3.99.0\n")
    paths = [os.environ.get("PYTHONPATH", ""), *([] if is_known else [str(tmp_path)])]
    command, variables = [sys.executable, "-c", ONE_FLOW, tmp_path], os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    result = subprocess.run(command, env=variables, capture_output=True, text=True, check=True)
    assert result.stdout.split() == [str(is_known and version("prefect") == KNOWN_VERSION)]
    with (
        closing(sqlite3.connect(database_path(Workspace(tmp_path)))) as made,
        closing(sqlite3.connect(":memory:")) as shipped,
    ):
        assert made.execute("SELECT state_name FROM task_run").fetchall() == [("Completed",)] * 20
        assert ("the last line",) in made.execute("SELECT message FROM log").fetchall()
        shipped.executescript(SCHEMA.read_text())
        assert version("prefect") != KNOWN_VERSION or describe_schema(made) == describe_schema(shipped)


def test_the_shortcuts_are_for_the_pinned_prefect():
    assert SCHEMA.read_text().startswith(f"-- prefect {KNOWN_VERSION}\n")
    assert f"prefect=={KNOWN_VERSION}" in (SCHEMA.parents[2] / "constraints.txt").read_text().split()
