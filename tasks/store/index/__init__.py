"""The files beside the releases that point into them, and which is latest. All are derived, so any run mends them."""

from contextlib import suppress
from pathlib import Path

from tasks.errors import InputError
from tasks.files import write_json, write_text
from tasks.geography.states import name_region
from tasks.settings import Settings
from tasks.store.releases import LATEST, TRACK_RECORD, Release, find_release, list_releases
from tasks.store.workspace import FORMAT_VERSION, Workspace, read_versioned

REGION = "region.json"
LISTED = ".listed"
LISTINGS = ("index.html", "catalog.json", TRACK_RECORD)


def _read_region(folder: Path, readable: list[Release]) -> tuple[str, ...]:
    with suppress(InputError, KeyError, TypeError):
        return tuple(read_versioned(folder / REGION)["region"])
    with suppress(InputError, KeyError, TypeError):  # format 1 stored no region, so its latest stands
        return find_release(folder).region
    return min(readable, key=lambda release: release.manifest["created"]).region


def choose_latest(folder: Path, new_region: tuple[str, ...] | None = None) -> Release | None:
    """Keeps to the stored region, or moves to `new_region` if that has a release. Hold the publish lock."""
    releases = list_releases(folder)
    readable = [release for release in releases if release.is_readable]
    if not readable:
        return None
    can_move = any(release.region == new_region for release in readable)
    region = new_region if can_move else _read_region(folder, readable)
    own, newest = [release for release in readable if release.region == region], readable[-1]
    if not own and len(readable) < len(releases):
        return None  # the region's releases may only be damaged, and its next run mends that
    is_demo = all(release.edition.synthetic for release in own) and not newest.edition.synthetic
    latest = newest if not own or (is_demo and not can_move) else own[-1]
    write_json(folder / REGION, {"format_version": FORMAT_VERSION, "region": latest.region})
    return latest


def explain_if_other_region(folder: Path, region: tuple[str, ...]) -> str | None:
    """Why releases of this region do not become latest, if so."""
    with suppress(InputError):
        if (latest := find_release(folder)).region != region:
            return (
                f"Latest stays {latest.name}, which maps {name_region(latest.region)}. To make it map "
                f"{name_region(region)}, run again with --switch-region. Until then, read this one with --release."
            )
    return None


def refresh_index(workspace: Workspace, new_region: tuple[str, ...] | None = None) -> None:
    """Bring latest.json, the track record, the catalogue and the index up to date. Hold the publish lock."""
    folder = workspace.releases
    if not (latest := choose_latest(folder, new_region)):
        return
    releases = [release for release in list_releases(folder) if release.is_readable]
    pointer = {"path": latest.name, "month": latest.month, "revision": latest.revision}
    about = {"created": latest.manifest["created"], "synthetic": latest.edition.synthetic}
    write_json(folder / LATEST, pointer | about | {"format_version": FORMAT_VERSION})

    names = "".join(f"{release.name} {release.manifest['created']}\n" for release in (*releases, latest))
    if (
        all((folder / name).exists() for name in (*LISTINGS, LISTED))
        and (folder / LISTED).read_bytes() == names.encode()
    ):
        return
    from tasks.store.index.catalogue import write_catalogue
    from tasks.store.index.pages import write_release_index
    from tasks.store.index.track_record import write_track_record

    write_track_record(folder / TRACK_RECORD, releases)
    write_catalogue(folder)
    write_release_index(folder)
    write_text(folder / LISTED, names)


def mend_index(workspace: Workspace, settings: Settings) -> None:
    """List what a killed run left unlisted, and move latest to the settings' region if they say so."""
    with workspace.lock("publish"):
        refresh_index(workspace, settings.region if settings.operations.switch_region else None)
