import socket
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from flows.server.database import SCHEMA, database_path
from flows.server.embedded import LOOPBACK, EmbeddedServer, listen
from tasks.base.store.workspace import Workspace
from tasks.errors import RunError
from tests.small import pm25, write_small_files


def test_an_unreachable_server_is_named_without_its_password(tmp_path):
    source = write_small_files(tmp_path / "source")
    with socket.socket() as closed:
        closed.bind((LOOPBACK, 0))
        address = f"{LOOPBACK}:{closed.getsockname()[1]}"
        result = pm25("run", "--source", source, cwd=tmp_path, PREFECT_API_URL=f"http://me:hunter2@{address}/api")
    assert result.returncode == 1
    assert result.stderr.startswith(f"pm25: No Prefect server answers at {address}/api")
    assert "hunter2" not in result.stderr


def test_a_damaged_database_is_named(tmp_path):
    workspace = Workspace.create(tmp_path)
    workspace.prefect.mkdir()
    database_path(workspace).write_bytes(b"not a database" * 1000)
    with (
        EmbeddedServer(workspace, listen(LOOPBACK, 0), {}) as server,
        pytest.raises(RunError, match=r"not a database.*prefect\.db is damaged"),
    ):
        server.wait_until_ready()


def test_a_taken_port_is_named():
    with listen(LOOPBACK, 0) as taken, pytest.raises(RunError, match="Address already in use"):
        listen(LOOPBACK, taken.getsockname()[1])


def describe_schema(database):
    tables = [name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
    indexes = set(database.execute("SELECT name FROM sqlite_master WHERE type = 'index'"))
    return indexes, {
        name: sorted(row[1:] for row in database.execute(f"PRAGMA table_info('{name}')")) for name in tables
    }


def test_the_shipped_schema_migrates_to_the_one_that_prefect_makes(tmp_path):
    dumped = tmp_path / "schema.sql"
    subprocess.run([sys.executable, SCHEMA.parents[2] / "scripts" / "dump_prefect_schema.py", dumped], check=True)
    workspace = Workspace.create(tmp_path)
    workspace.prefect.mkdir()
    with closing(sqlite3.connect(database_path(workspace))) as database:
        database.executescript(SCHEMA.read_text())
    (workspace.prefect / "migrated_by.txt").write_text("an older Prefect")
    with EmbeddedServer(workspace, listen(LOOPBACK, 0), {"PREFECT__SERVER_EPHEMERAL": "1"}) as server:
        server.wait_until_ready()

    assert (workspace.prefect / "migrated_by.txt").read_text() != "an older Prefect"
    with (
        closing(sqlite3.connect(database_path(workspace))) as ours,
        closing(sqlite3.connect(":memory:")) as theirs,
    ):
        theirs.executescript(dumped.read_text())
        assert describe_schema(ours) == describe_schema(theirs)
