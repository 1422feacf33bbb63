"""Recognise each file by its content, and read it."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from pathlib import PurePath

import numpy as np

from tasks.cache.entries import Stored
from tasks.errors import InputError, RunError
from tasks.settings.ingest import FileSettings
from tasks.steps.s1_ingest.read.airnow_files import is_airnow, read_airnow
from tasks.steps.s1_ingest.read.api_replies import FailedReplyError, parse_reply
from tasks.steps.s1_ingest.read.daily_tables import read_daily_table
from tasks.steps.s1_ingest.read.own_tables import read_own_table
from tasks.steps.s1_ingest.read.readings import Reading, SourceFile, join_readings
from tasks.tables.columns import roles
from tasks.tables.columns.finding import assign_roles
from tasks.tables.columns.names import Rank
from tasks.tables.hints import NO_HINTS, Hints
from tasks.tables.opening.decoding import is_text, peek_utf8, to_utf8
from tasks.tables.opening.gis_files import find_suffix
from tasks.tables.opening.json_files import is_json, is_json_lines, table_from_objects
from tasks.tables.opening.members import Member, read_file
from tasks.tables.opening.opener import explain_absence, has_known_form, open_parts, to_table
from tasks.tables.opening.unpacking import unpack
from tasks.tables.opening.unreadable import find_fault, is_never_data
from tasks.tables.table import Search, Table

_FORMS = (
    "AirData daily files, daily data exports, AQS API replies, AirNow daily files, or a table with site_id, lon, lat, "
    "pm25 and either date, or month and n_days (--column ROLE=NAME names your own)"
)
_NAMED_LIKE_DATA = re.compile(r"(daily_?(\d{5}|data)|ad_viz).*", re.I)
_DATA_SUFFIXES = re.compile(
    r"\.([ct]sv|dat|zip|t?gz|tar|bz2|xz|xlsx?|(geo)?parquet|feather|arrow|(geo|nd)?jsonl?|gpkg|shp|dbf|dta|sas7bdat|xpt"
    r"|z?sav|rds|rda(ta)?)"
)
OWN_LAYOUT = "own"


def skip_note(name: str) -> str:
    return f"Skipped {name}, which holds no measurements."


def _read_table(table: Table, parameters: tuple[int, ...], settings: FileSettings) -> tuple[str, Reading]:
    if table.is_cut_short:
        raise InputError(f"{table.name} is cut short: it ends in the middle of a row. Download or save it again.")
    layout = classify(table.header, settings.hints)
    if layout == OWN_LAYOUT:
        return read_own_table(table, settings)
    return layout, read_daily_table(table, parameters, settings.hints)


def _read_reply(member: Member, parameters: tuple[int, ...], settings: FileSettings) -> Iterator[tuple[str, Reading]]:
    try:
        rows = parse_reply(to_utf8(member.name, member.content))
    except FailedReplyError as error:
        raise InputError(f"{member.name} is an error from the AQS API, not data: {error} Ask again.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{member.name} is damaged or cut JSON ({error}). Download it again.") from None
    if rows == []:
        yield "AQS API", Reading()
    for table in table_from_objects(member.name, rows or [], search_measurements(settings.hints)):
        layout, reading = _read_table(table, parameters, settings)
        yield "AQS API" if layout == "AirData" else layout, reading


def _read_member(member: Member, parameters: tuple[int, ...], settings: FileSettings) -> Iterator[tuple[str, Reading]]:
    if is_text(member.content) and is_airnow(peek_utf8(member.content)):
        yield "AirNow", read_airnow(member.name, to_utf8(member.name, member.content), parameters, settings.hints)
    elif is_json(member) and not (find_suffix(member) or is_json_lines(member)):
        yield from _read_reply(member, parameters, settings)
    else:
        for part in open_parts(member, search_measurements(settings.hints)):
            yield _read_table(to_table(part), parameters, settings)


def _refuse_unless_unrelated(member: Member, is_optional: bool) -> None:
    """A file that gave no table may be passed over in a folder or archive, but not if it looks like broken data."""
    is_broken = _DATA_SUFFIXES.fullmatch(member.suffix) and not has_known_form(member) and find_fault(member)
    if is_broken or _NAMED_LIKE_DATA.fullmatch(PurePath(member.name).name) or not is_optional:
        raise InputError(
            f"{member.name} {explain_absence(member, 'columns of daily or monthly PM2.5')}. Give {_FORMS}."
        )


def _describe_span(reading: Reading) -> dict[str, str | None]:
    days = reading.days.day.agg(["min", "max"]).dropna().to_numpy(np.int64).astype("datetime64[D]")
    months = np.concatenate([days.astype("datetime64[M]"), reading.months.month.to_numpy().astype("datetime64[M]")])
    first, last = (str(months.min()), str(months.max())) if len(months) else (None, None)
    return {"first_month": first, "last_month": last}


def _read_unchanged(stored: Stored, max_file_mb: int) -> bytes:
    content = read_file(stored.path, max_file_mb)
    if hashlib.sha256(content).hexdigest() != stored.digest:
        raise RunError(f"{stored.path} changed while it was being read. Run again when it is complete.")
    return content


def read_content(
    name: str, content: bytes, parameters: tuple[int, ...], max_file_mb: int, file: SourceFile | None = None
) -> Reading:
    """Read one file, with all that is packed inside it."""
    settings, is_optional = (file.settings, file.is_optional) if file else (FileSettings(), False)
    companions = {suffix: _read_unchanged(stored, max_file_mb) for suffix, stored in file.companions} if file else {}
    formats, readings, notes = set(), [], []
    for member in unpack(Member(name, content, companions=companions), max_file_mb):
        is_passed_over = member.has_neighbours and is_never_data(member.name)
        if not (found := [] if is_passed_over else list(_read_member(member, parameters, settings))):
            _refuse_unless_unrelated(member, is_optional or member.has_neighbours)
            notes.append(skip_note(member.name))
        formats |= {form for form, _ in found}
        readings += [reading for _, reading in found]
    if not readings:
        if not is_optional:
            raise InputError(f"{name} holds no file of daily or monthly PM2.5. Give {_FORMS}.")
        return Reading(notes=[skip_note(name)])
    reading = join_readings(readings)
    reading.notes += notes
    identity = {"name": name, "sha256": hashlib.sha256(content).hexdigest(), "bytes": len(content)}
    contents = {"format": ", ".join(sorted(formats)), **_describe_span(reading), "rows_read": reading.rows_read}
    reading.inputs = [identity | contents]
    return reading


def read_files(files: list[SourceFile], parameters: tuple[int, ...], max_file_mb: int) -> Reading:
    contents = ((file, _read_unchanged(file.stored, max_file_mb)) for file in files)
    return join_readings(
        [read_content(file.name, content, parameters, max_file_mb, file) for file, content in contents]
    )


def _rank_roles(header: Sequence[str], hints: Hints) -> dict[roles.Role, Rank]:
    matches = [match for match, _ in assign_roles(header, roles.MEASUREMENT_ROLES, hints).values()]
    return {match.role: match.rank for match in sorted(matches, key=lambda match: -match.rank)}


def classify(header: Sequence[str], hints: Hints) -> str:
    """The layout, even with columns missing, or nothing for an unrelated table. A doubtful one is a user's own."""
    unnamed = _rank_roles(header, NO_HINTS)
    if len(unnamed) > 1 and roles.EXPORT_VALUE in unnamed:
        return "export"
    if len(unnamed) > 1 and (roles.AQS_VALUE in unnamed or roles.HOURLY_VALUE in unnamed):
        return "AirData"
    ranks = _rank_roles(header, hints)

    def has(*wanted: roles.Role, rank: Rank = Rank.VAGUE) -> bool:
        return any(role in ranks and ranks[role] <= rank for role in wanted)

    has_site, has_place = has(roles.SITE_ID, roles.SITE_NUMBER), has(roles.LON, roles.LAT, roles.X, roles.POINT)
    has_time = has(roles.MONTH, roles.DATE, rank=Rank.USUAL)
    if len(ranks) < 2:
        return ""
    if has(roles.PM25, roles.N_DAYS, rank=Rank.EXACT):
        return OWN_LAYOUT
    if has(roles.PM25) and has(*roles.MOMENT_ROLES) and (has_site or (has_place and has_time)):
        return OWN_LAYOUT
    if has(roles.AQI) or (has_site and has_time and has(roles.PARAMETER, roles.POC)):
        return "export"
    is_exact_site = has(roles.SITE_ID, roles.SITE_NUMBER, rank=Rank.EXACT)
    return OWN_LAYOUT if has_time and (is_exact_site or (has_site and has_place)) else ""


def search_measurements(hints: Hints) -> Search:
    return Search(
        is_known=lambda name: bool(assign_roles([name], roles.MEASUREMENT_ROLES, hints)),
        accepts=lambda header: bool(classify(header, hints)),
        keeps_all_of=lambda header: classify(header, hints) == OWN_LAYOUT,  # any column may mark rows as invalid
    )
