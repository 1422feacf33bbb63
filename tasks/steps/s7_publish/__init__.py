"""Write a release's files, and put it in place whole or not at all."""

import shutil
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from tasks.cache.entries import Stored
from tasks.cache.steps import Pending, retried_step
from tasks.errors import GateError
from tasks.files import flush_to_disk, hash_folder, list_files, read_json, rename, write_json
from tasks.modelling.inputs import ReleaseData
from tasks.settings import Settings
from tasks.steps.s7_publish.manifest import describe_edition, draft_manifest, find_screened, identify_release
from tasks.steps.s7_publish.products import Results, make_products
from tasks.store.index import refresh_index
from tasks.store.releases import MANIFEST, Release, list_releases
from tasks.store.workspace import Workspace
from tasks.workers import Workers


class Published(NamedTuple):
    release: Release
    is_new: bool


def publish(
    workers: Workers, workspace: Workspace, data: ReleaseData, results: Results, gate: Pending, settings: Settings
) -> Published:
    edition = describe_edition(data, results, settings)
    parts = make_products(workers, workspace, edition, data, results, find_screened(data), settings.daily_months)
    return publish_release(
        workspace, edition.month, parts, gate.result(), draft_manifest(edition, data, results, settings)
    )


def find_current_release(workspace: Workspace, data: ReleaseData, settings: Settings) -> Release | None:
    """The release that a run would only make again, if there is one."""
    return _find_match(workspace, data.selection["month"], settings.region, identify_release(data, settings))


def _find_match(workspace: Workspace, month: str, region: Sequence[str], identity: str) -> Release | None:
    """The month's newest revision of the region, if it is whole and was made from the same data, settings and code."""
    revisions = [
        release
        for release in list_releases(workspace.releases)
        if release.month == month and (not release.is_readable or release.region == tuple(region))
    ]
    if revisions and not revisions[-1].find_damage() and revisions[-1].manifest["identity"] == identity:
        return revisions[-1]
    return None


@retried_step("Publish {month}")
def publish_release(
    workspace: Workspace, month: str, parts: list[Stored], gate: Stored, draft: dict[str, Any]
) -> Published:
    """Add the next revision of the month, unless its newest already is this release. Raises if the gate failed."""
    with workspace.lock("publish"):
        if failures := read_json(gate.path / "failures.json"):
            kept = workspace.rejected / month / draft["identity"][:12]
            shutil.rmtree(kept, ignore_errors=True)
            _assemble(workspace, kept, parts, draft | {"gate_failures": failures})
            raise GateError(f"{month} failed the quality gate: {'; '.join(failures)}. It is kept in {kept}.")
        if existing := _find_match(workspace, month, draft["settings"]["region"], draft["identity"]):
            refresh_index(workspace)  # finishes the work of a run that died just after its rename
            return Published(existing, is_new=False)
        taken = [release.revision for release in list_releases(workspace.releases) if release.month == month]
        folder = workspace.releases / month / f"r{max(taken, default=0) + 1}"
        _assemble(workspace, folder, parts, draft)
        refresh_index(workspace)
        return Published(Release(folder), is_new=True)


def _assemble(workspace: Workspace, folder: Path, parts: list[Stored], draft: dict[str, Any]) -> None:
    from tasks.steps.s7_publish.revisions import count_revisions

    staging = workspace.releases / ".staging"
    shutil.rmtree(staging, ignore_errors=True)
    try:
        for part in parts:
            # Copies, not links: damage to the cache must not reach a release.
            _copy_files(part.path, staging)
        revisions = count_revisions(workspace.releases, staging, draft["edition"])
        created = datetime.now(UTC).isoformat(timespec="seconds")
        checksums = hash_folder(staging)
        files = {"files": checksums, "sizes": {name: (staging / name).stat().st_size for name in checksums}}
        write_json(staging / MANIFEST, draft | {"created": created, "revisions": revisions} | files)
        for path in [*staging.rglob("*"), staging]:
            flush_to_disk(path)
        folder.parent.mkdir(parents=True, exist_ok=True)
        rename(staging, folder)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    flush_to_disk(folder.parent)
    flush_to_disk(folder.parent.parent)


def _copy_files(source: Path, target: Path) -> None:
    """Unlike copytree, stops at the first error and keeps its cause, such as a full disk."""
    for name in list_files(source):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source / name, target / name)
