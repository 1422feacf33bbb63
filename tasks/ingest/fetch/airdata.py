"""Yearly files from EPA's AirData server or a mirror of it."""

import io
import zipfile
from dataclasses import dataclass, field
from functools import partial

from tasks.errors import InputError, PassingFault, RunError
from tasks.ingest.fetch.downloading import UnreachableError, get, join_url, refresh_file
from tasks.ingest.fetch.gathering import Gathering
from tasks.ingest.fetch.raw_store import Download, RawStore
from tasks.ingest.read.recognising import read_content
from tasks.settings.ingest import IngestSettings
from tasks.tables.opening.unpacking import DamagedArchiveError

_FAILURES_IN_AN_OUTAGE = 2


def _name(parameter: int, year: int) -> str:
    return f"daily_{parameter}_{year}.zip"


def _check_year(url: str, parameter: int, has_copy: bool, settings: IngestSettings, content: bytes) -> None:
    if not zipfile.is_zipfile(io.BytesIO(content)):
        raise PassingFault(f"{url} is not a whole zip: the server sent an error page, or was cut off. Try again later.")
    try:
        reading = read_content(url, content, (parameter,), settings.max_file_mb)
    except DamagedArchiveError as error:
        raise PassingFault(str(error)) from error
    if has_copy and reading.days.empty:
        raise InputError(f"{url} now holds no daily values. Check the server.")


def _fetch_listing(base_url: str, settings: IngestSettings) -> dict[str, str]:
    """Each file's line in `file_list.csv`, which shows a rebuild where the server's headers do not."""
    try:
        reply = get(join_url(base_url, "file_list.csv"), settings)
    except PassingFault:
        return {}
    lines = reply.content.decode("latin-1").splitlines() if reply.status == 200 else []
    return {line.split(",")[0].strip('" '): line for line in lines}


@dataclass
class _Mirror:
    """One server's years during one run. When it fails, stored copies stand in."""

    gathering: Gathering
    base_url: str
    store: RawStore
    listing: dict[str, str] = field(default_factory=dict)
    failures: dict[int, RunError] = field(default_factory=dict)  # by year
    outage: RunError | None = None  # once set, nothing more is asked

    def list_files(self) -> None:
        work = partial(_fetch_listing, self.base_url, self.gathering.settings)
        try:
            self.listing = self.gathering.steps.fetch("List the AirData files", work)
        except UnreachableError as error:
            self.outage = error

    def refresh(self, parameter: int, year: int) -> Download | None:
        name, settings = _name(parameter, year), self.gathering.settings
        url, stored = join_url(self.base_url, name), self.store.find(name)
        check = partial(_check_year, url, parameter, stored is not None, settings)
        work = partial(refresh_file, self.store, name, url, settings, check, self.listing.get(name, ""))
        try:
            if self.outage:
                raise self.outage
            download = self.gathering.steps.fetch(f"Fetch {name}", work)
        except RunError as error:
            # A map can be made without the parameter that only adds to the first.
            if not (stored or self.store.was_absent(name) or parameter != settings.parameters[0]):
                raise
            self.failures[year] = error
            if isinstance(error, UnreachableError) or len(self.failures) >= _FAILURES_IN_AN_OUTAGE:
                self.outage = error
            return stored
        if stored and not download:
            self.gathering.note(f"{self.base_url} no longer has {name}, so the stored copy was used.")
        elif not download:
            self.store.mark_absent(name)
        return download or stored


def gather_airdata(gathering: Gathering, base_url: str) -> None:
    """Fetch and read each year that the server has."""
    settings, mirror = gathering.settings, _Mirror(gathering, base_url, RawStore(gathering.workspace, base_url))
    first_year = int(gathering.first_month[:4]) if gathering.first_month else settings.first_year
    years, n_parts_before = range(first_year, int(gathering.last_month[:4]) + 1), len(gathering.parts)
    mirror.list_files()
    for parameter in settings.parameters:
        found = {year: download for year in years if (download := mirror.refresh(parameter, year))}
        for year, download in found.items():
            name = _name(parameter, year)
            gathering.read(name, {mirror.store.to_source(name, download): download.url})
        if found and (gaps := [str(year) for year in range(min(found), max(found)) if year not in found]):
            gathering.note(f"{base_url} has no file of parameter {parameter} for {', '.join(gaps)}.")
    failure = next(iter(mirror.failures.values()), None)
    if len(gathering.parts) == n_parts_before:
        raise failure or InputError(
            f"{base_url} has no file like {_name(settings.parameters[0], years.start)} for {years.start} to "
            f"{years.stop - 1}. Give the address of the folder that holds the yearly files, and check the months."
        )
    if failure:
        span = " to ".join(dict.fromkeys([str(min(mirror.failures)), str(max(mirror.failures))]))
        gathering.note(f"AirData for {span} could not be refreshed, so what was stored earlier was used. {failure}")
