"""The embedded Prefect server's SQLite database, made and upgraded so that a kill cannot leave it half done."""

import asyncio
import sqlite3
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

from flows.server.shortcuts import KNOWN_VERSION, has_shortcuts
from tasks.files import replacing, write_text
from tasks.store.workspace import Workspace

# Dumped from Prefect's migrations. With those, a new workspace's server starts in 11 s instead of 3 s: a sixth of a
# cold run.
SCHEMA = Path(__file__).with_name("prefect_schema.sql")


def database_path(workspace: Workspace) -> Path:
    return workspace.prefect / "prefect.db"


def _create(path: Path, script: str) -> None:
    for journal in path.parent.glob(f"{path.name}-*"):
        journal.unlink()  # of a deleted database, which SQLite would replay into the new one
    with replacing(path) as partial, closing(sqlite3.connect(partial)) as database:
        database.executescript(script)
        database.execute("PRAGMA journal_mode = WAL")


def migrate_database() -> None:
    """Bring the database in Prefect's settings up to the installed version, one transaction per migration."""
    from prefect.server.database import provide_database_interface

    async def migrate() -> None:
        database = provide_database_interface()
        await database.create_db()
        await (await database.engine()).dispose()

    asyncio.run(migrate())


def prepare_database(workspace: Workspace) -> None:
    path, marker = database_path(workspace), workspace.prefect / "migrated_by.txt"
    with workspace.lock("prefect-database"):
        if not path.exists():
            write_text(marker, KNOWN_VERSION if has_shortcuts() else "")
            _create(path, SCHEMA.read_text(encoding="utf-8") if has_shortcuts() else "")
        if not marker.exists() or marker.read_text(encoding="utf-8") != version("prefect"):
            migrate_database()
            write_text(marker, version("prefect"))
