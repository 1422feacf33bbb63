"""Published releases: the names of their files, and finding and checking them."""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from tasks.errors import InputError
from tasks.files import expand_home, find_damage
from tasks.store.edition import Edition
from tasks.store.workspace import ADDRESS, LATEST, MANIFEST, RELEASE_NAME, TRACK_RECORD, Workspace, read_versioned

MONTHLY_FILE, FORECAST_FILE, ANNUAL_FILE = "pm25_monthly.nc", "pm25_forecast.nc", "pm25_annual.nc"
DAILY_FILE = "pm25_daily.nc"
# The daily model. It is not under `model/`, all of which every reader of a release on the web downloads.
DAILY_FOLDER = "daily/"
# A map costs twelve maps' reading, and a point's series 200 kB a year: neither use is slow.
CHUNK_TIMES, CHUNK_SIDE = 12, 64


@dataclass(frozen=True)
class Release:
    """A release's folder. Its manifest holds `edition`, `created`, `forecast_months`, `months` and `files`."""

    folder: Path

    @cached_property
    def manifest(self) -> dict[str, Any]:
        return read_versioned(self.folder / MANIFEST)

    @property
    def is_readable(self) -> bool:
        try:
            return "files" in self.manifest
        except InputError:
            return False

    @property
    def edition(self) -> Edition:
        return Edition(**self.manifest["edition"])

    @property
    def name(self) -> str:
        """Such as `2015-12/r1`."""
        return f"{self.folder.parent.name}/{self.folder.name}"

    @property
    def month(self) -> str:
        """From the path, unless the folder was copied out of `releases` under another name."""
        return self.folder.parent.name if RELEASE_NAME.fullmatch(self.name) else self.edition.month

    @property
    def region(self) -> tuple[str, ...]:
        return tuple(self.manifest.get("settings", {}).get("region", ()))

    @property
    def revision(self) -> int:
        return int(self.folder.name[1:])

    def find_damage(self, prefixes: tuple[str, ...] = ("",)) -> list[str]:
        """Files that no longer match the manifest, among those whose names start with one of the prefixes."""
        if not self.is_readable:
            return [MANIFEST]
        checksums = self.manifest["files"]
        return find_damage(self.folder, {name: sha for name, sha in checksums.items() if name.startswith(prefixes)})

    @property
    def is_remote(self) -> bool:
        """Whether the folder is the local copy, perhaps partial, of a release on a web server."""
        return (self.folder / ADDRESS).is_file()

    def require_whole(self, prefixes: tuple[str, ...]) -> None:
        """Readers call this for all that they open. It downloads what the copy of a remote release lacks.

        The server sees which files are asked for, so that must not depend on the user's rows.
        """
        damaged = self.find_damage(prefixes)
        if damaged and self.is_remote:
            from tasks.store.remote import fetch_files  # HTTP libraries are slow to import

            fetch_files(self.folder, self.manifest, damaged)
        elif damaged:
            raise InputError(
                f"{self.folder / damaged[0]} is missing or does not match its checksum. "
                "Restore it from a backup, or run that month again for a new revision."
            )


def list_releases(releases_folder: Path) -> list[Release]:
    """Oldest first, so the last is the newest revision of the newest month."""
    found = (Release(folder) for folder in releases_folder.glob("*/r*"))
    return sorted(
        (release for release in found if RELEASE_NAME.fullmatch(release.name)),
        key=lambda release: (release.month, release.revision),
    )


def _prefer_latests_region(releases_folder: Path, revisions: list[Release]) -> Release:
    with suppress(InputError):
        region = find_release(releases_folder).region
        revisions = [each for each in revisions if not each.is_readable or each.region == region] or revisions
    return revisions[-1]


def find_release(releases_folder: Path, name: str | None = None) -> Release:
    """The latest release, or the one named by month (`2015-12`), revision (`2015-12/r1`) or folder.

    A name may also be the address of a release, or of a folder of releases, on a web server.
    """
    if name and re.match(r"\s*[a-z][\w+.-]+://", name, re.I):
        from tasks.store.remote import open_address

        return Release(open_address(Workspace(releases_folder.parent), name))
    if name in (None, "latest"):
        if not (releases_folder / LATEST).exists():
            raise InputError(f"There is no release in {releases_folder}. Make one with `pm25 run` or `pm25 demo`.")
        return Release(releases_folder / read_versioned(releases_folder / LATEST)["path"])
    releases = list_releases(releases_folder)
    if named := [release for release in releases if str(name).rstrip("/") in (release.name, release.month)]:
        return _prefer_latests_region(releases_folder, named)
    folder = expand_home(str(name))
    if (folder / MANIFEST).is_file():
        return Release(folder.resolve())
    newest = ", ".join(release.name for release in releases[-5:]) or "none"
    raise InputError(f"{name} is neither a release's folder nor a release in {releases_folder} (newest: {newest}).")


def find_track_record(releases_folder: Path, release: Release) -> Path:
    """That of the release's publisher. The file may not exist."""
    if not release.is_remote:
        return releases_folder / TRACK_RECORD
    from tasks.store.remote import fetch_track_record

    return fetch_track_record(release.folder)


def find_enclosing_release(path: Path) -> Release | None:
    """The release that holds this path, in a workspace or copied out of one."""
    for folder in path.resolve().parents:
        with suppress(InputError):  # no manifest, or some other program's
            if {"edition", "identity"} <= read_versioned(folder / MANIFEST).keys():
                return Release(folder)
    return None
