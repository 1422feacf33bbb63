"""Freeing disk space. Raw files are never removed, and releases only on request."""

import re
import shutil
import time
from pathlib import Path
from typing import NamedTuple

from tasks.cache.entries import CHECKSUMS
from tasks.errors import RunError
from tasks.files import rename
from tasks.store.releases import Release, find_release, list_releases
from tasks.store.run_records import PRUNE_LOCK, list_runs
from tasks.store.workspace import Workspace

CACHE_KEY = re.compile("[0-9a-f]{24}")
KEPT_RUN_RECORDS = 1000


class WorkspaceBusy(RunError):
    """A flow is running."""


class Pruned(NamedTuple):
    cache_entries: int
    releases: list[str]
    freed_bytes: int


def _measure_bytes(path: Path) -> int:
    return sum(each.lstat().st_size for each in (path, *path.rglob("*")) if not each.is_dir())


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _find_unused_entries(workspace: Workspace, unused_days: float) -> list[Path]:
    cutoff = time.time() - unused_days * 86_400
    return [
        entry
        for entry in workspace.cache.glob("*/*")
        if CACHE_KEY.fullmatch(entry.name)
        and (not unused_days or not (entry / CHECKSUMS).exists() or (entry / CHECKSUMS).stat().st_mtime < cutoff)
    ]


def _find_leftovers(workspace: Workspace) -> list[Path]:
    """What killed runs left half written, locks that nobody can be waiting for, and the oldest run records."""
    return [
        *(path for pattern in (".staging", ".removed-*", ".partial-*") for path in workspace.releases.glob(pattern)),
        *workspace.locks.glob("cache-*.lock"),
        *workspace.locks.glob("run-*.lock"),
        *sorted(workspace.runs.glob("[0-9]*.json"))[:-KEPT_RUN_RECORDS],
    ]


def _find_old_releases(workspace: Workspace, keep: int) -> list[Release]:
    releases = list_releases(workspace.releases)
    if len(releases) <= keep:
        return []
    latest = find_release(workspace.releases)
    if latest.find_damage() or releases[-1].find_damage():
        raise RunError("The latest release is damaged, so nothing was removed. Run `pm25 run` to replace it first.")
    return [release for release in releases[:-keep] if release.name != latest.name]


def _withdraw(workspace: Workspace, releases: list[Release]) -> None:
    """A rename takes each release away whole, so a kill cannot leave part of one published."""
    from tasks.store.index import refresh_index

    with workspace.lock("publish"):
        for release in releases:
            _remove(rename(release.folder, workspace.releases / f".removed-{release.month}-{release.folder.name}"))
            if not any(release.folder.parent.iterdir()):
                release.folder.parent.rmdir()
        refresh_index(workspace)


def prune(
    workspace: Workspace, unused_days: float = 0, keep_releases: int | None = None, dry_run: bool = False
) -> Pruned:
    """Remove step results unused for so many days. With `keep_releases`, also older releases and rejected ones."""
    with workspace.lock(PRUNE_LOCK):
        if running := [run for run in list_runs(workspace) if run.outcome == "running"]:
            raise WorkspaceBusy(
                f"Nothing was removed: the {running[0].flow} run of {running[0].started:%Y-%m-%d %H:%M} UTC is still "
                "going. Try again when it has ended."
            )
        entries = _find_unused_entries(workspace, unused_days)
        releases = _find_old_releases(workspace, keep_releases) if keep_releases else []
        paths = [*entries, *_find_leftovers(workspace), *(workspace.rejected.glob("*") if keep_releases else [])]
        freed_bytes = sum(map(_measure_bytes, [*paths, *(release.folder for release in releases)]))
        if not dry_run:
            for path in paths:
                _remove(path)
            if keep_releases:
                _withdraw(workspace, releases)
    return Pruned(len(entries), [release.name for release in releases], freed_bytes)
