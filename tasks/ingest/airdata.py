"""Yearly files from EPA's AirData server or a mirror of it."""

import io
import zipfile
from functools import partial

from tasks.errors import InputError, PassingFault, RunError
from tasks.ingest.downloading import UnreachableError, get, join_url, refresh_file
from tasks.ingest.gathering import Gathering
from tasks.ingest.raw_store import Download, RawStore
from tasks.ingest.recognising import read_content
from tasks.ingest_settings import IngestSettings
from tasks.tables.unpacking import DamagedArchiveError

_FAILURES_IN_AN_OUTAGE = 2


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


def gather_airdata(gathering: Gathering, base_url: str) -> None:
    """Fetch and read each year. When the server fails, stored copies stand in, with a note."""
    settings, store = gathering.settings, RawStore(gathering.workspace, base_url)
    first_year = int(gathering.first_month[:4]) if gathering.first_month else settings.first_year
    years = range(first_year, int(gathering.last_month[:4]) + 1)
    names = {(parameter, year): f"daily_{parameter}_{year}.zip" for parameter in settings.parameters for year in years}
    copies = {key: copy for key, name in names.items() if (copy := store.find(name))}
    stored_before = set(copies)
    failures: dict[tuple[int, int], RunError] = {}
    outage: RunError | None = None
    listing: dict[str, str] = {}
    try:
        listing = gathering.steps.fetch("List the AirData files", partial(_fetch_listing, base_url, settings))
    except UnreachableError as error:
        outage = error

    def fetch(key: tuple[int, int]) -> Download | None:
        name, url = names[key], join_url(base_url, names[key])
        check = partial(_check_year, url, key[0], key in copies, settings)
        return refresh_file(store, name, url, settings, check, listing.get(name, ""))

    for key, name in names.items():
        try:
            if outage:
                raise outage
            if download := gathering.steps.fetch(f"Fetch {name}", partial(fetch, key)):
                copies[key] = download
            elif key in copies:
                gathering.note(f"{base_url} no longer has {name}, so the stored copy was used.")
        except RunError as error:
            # A year outside those that an earlier run stored was probably never built.
            if key not in copies and not (stored_before and (outage or key > max(stored_before))):
                raise
            failures[key] = error
            if isinstance(error, UnreachableError) or len(failures) >= _FAILURES_IN_AN_OUTAGE:
                outage = error

    if not copies:
        raise InputError(
            f"{base_url} has no file named like {next(iter(names.values()), 'daily_88101_YYYY.zip')} for {years.start} "
            f"to {years.stop - 1}. Give the address of the folder that holds the yearly files, and check the months."
        )
    if failures:
        failed_years = sorted({year for _, year in failures})
        span = f"{failed_years[0]}" + (f" to {failed_years[-1]}" if len(failed_years) > 1 else "")
        gathering.note(
            f"AirData for {span} could not be refreshed, so stored copies were used. {next(iter(failures.values()))}"
        )
    for parameter in settings.parameters:
        found = [year for code, year in copies if code == parameter] or [years.start - 1, years.stop]
        if gaps := [str(year) for year in years if min(found) < year < max(found) and year not in found]:
            gathering.note(f"{base_url} supplied no file of parameter {parameter} for {', '.join(gaps)}.")
    for key, download in sorted(copies.items()):
        gathering.read(names[key], {store.to_source(names[key], download): download.url})
