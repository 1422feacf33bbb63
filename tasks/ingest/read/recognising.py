"""Recognise each file by its content, and read it."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import PurePath

import numpy as np
import pandas as pd

from tasks.errors import InputError, RunError
from tasks.ingest.read import columns
from tasks.ingest.read.airnow_files import is_airnow, read_airnow
from tasks.ingest.read.api_replies import FailedReplyError, is_json, parse_reply
from tasks.ingest.read.daily_tables import read_daily_table
from tasks.ingest.read.monthly_tables import read_monthly_table
from tasks.ingest.read.readings import SITE_MONTH_TABLE, Reading, SourceFile, join_readings
from tasks.tables.opening.decoding import is_text, peek_utf8, to_utf8
from tasks.tables.opening.opener import parse_tables
from tasks.tables.opening.unpacking import Member, read_file, unpack
from tasks.tables.table import Search, Table, has_any, table_from_frame, to_key

_FORMS = "AirData daily files, daily data exports, AQS API replies, AirNow daily files or site-month tables"
_NEVER_DATA = re.compile(
    r"(readme|licen[cs]e|makefile|sha256sums)(\.\w+)?|thumbs\.db|desktop\.ini"
    r"|.*\.(md|rst|pdf|docx?|pptx?|html?|png|jpe?g|svg|tiff?|nc|py|r|rmd|rproj|ipynb|sh|toml|ya?ml|log|md5|sha256)",
    re.I,
)
_NAMED_LIKE_DATA = re.compile(r"(daily_?(\d{5}|data)|ad_viz).*", re.I)
_TABLE_SUFFIXES = {".csv", ".tsv", ".dat", ".zip", ".gz", ".xlsx", ".parquet"}
_STARTS_WITH_VALUES = re.compile(rb"[^\n]*\d[-/]\d\d[^\n]*\d\.\d|[^\n]*\d\.\d[^\n]*\d[-/]\d\d")
_WEB_PAGE = re.compile(rb"\s*<(!doctype|html|head|body|\?xml)", re.I)


def is_never_data(name: str) -> bool:
    return bool(_NEVER_DATA.fullmatch(PurePath(name).name))


def skip_note(name: str) -> str:
    return f"Skipped {name}, which holds no measurements."


def _classify(header: Sequence[str]) -> str:
    """The layout that a header belongs to, even with columns missing, or nothing for an unrelated table."""
    has = partial(has_any, header)
    has_site = has(columns.SITE_ID + columns.SITE_NUMBER)
    if has(columns.EXPORT_VALUE):
        return "export"
    if has(columns.AQS_VALUE + columns.HOURLY_VALUE):
        return "AirData"
    if has(columns.MONTHLY_VALUE + columns.N_DAYS) or (has_site and has(columns.MONTH)):
        return SITE_MONTH_TABLE
    return "export" if has(columns.AQI) or (has_site and has(columns.DATE)) else ""


_SEARCH = Search(
    columns.KNOWN,
    accepts=lambda header: sum(to_key(name) in columns.KNOWN for name in header) > 1 and bool(_classify(header)),
)


def _read_table(table: Table, parameters: tuple[int, ...]) -> tuple[str, Reading]:
    if table.is_cut_short:
        raise InputError(f"{table.name} is cut short: it ends in the middle of a row. Download or save it again.")
    layout = _classify(table.header)
    return layout, read_monthly_table(table) if layout == SITE_MONTH_TABLE else read_daily_table(table, parameters)


def _read_json(member: Member, parameters: tuple[int, ...]) -> Reading | None:
    try:
        rows = parse_reply(member.content)
    except FailedReplyError as error:
        raise InputError(f"{member.name} is an error from the AQS API, not data: {error} Ask again.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{member.name} is damaged or cut JSON ({error}). Download it again.") from None
    if rows is None:
        return None
    if not rows:
        return Reading()
    frame = pd.DataFrame(rows)
    return _read_table(table_from_frame(member.name, frame), parameters)[1] if _SEARCH.accepts(list(frame)) else None


def _read_member(member: Member, parameters: tuple[int, ...]) -> Iterator[tuple[str, Reading]]:
    if is_text(member.content):
        head = peek_utf8(member.content)
        if is_airnow(head):
            yield "AirNow", read_airnow(member.name, to_utf8(member.name, member.content), parameters)
            return
        if is_json(head):
            if reading := _read_json(Member(member.name, to_utf8(member.name, member.content)), parameters):
                yield "AQS API", reading
            return
    for table in parse_tables(member, _SEARCH):
        yield _read_table(table, parameters)


def _refuse_unless_unrelated(member: Member, is_optional: bool) -> None:
    """A file that gave no table may be passed over in a folder or archive, but not if it looks like broken data."""
    content, path = member.content, PurePath(member.name)
    cause = ""
    if not content.strip():
        cause = "is empty"
    elif _WEB_PAGE.match(content[:200]):
        cause = "is a web page (HTML), probably a server's error message"
    elif not is_text(content) and not content.startswith((b"PK", b"PAR1")):
        cause = "is damaged, or is not CSV, xlsx, Parquet, JSON, zip or gzip"
    elif _STARTS_WITH_VALUES.match(content[:1000]):
        cause = "has no header row"
    is_suspect = _NAMED_LIKE_DATA.fullmatch(path.name) or (cause and path.suffix.lower() in _TABLE_SUFFIXES)
    if is_suspect or not is_optional:
        raise InputError(f"{member.name} {cause or 'has no columns of daily or monthly PM2.5'}. Give {_FORMS}.")


def _describe_span(reading: Reading) -> dict[str, str | None]:
    days = reading.days.day.agg(["min", "max"]).dropna().to_numpy(np.int64).astype("datetime64[D]")
    months = np.concatenate([days.astype("datetime64[M]"), reading.months.month.to_numpy().astype("datetime64[M]")])
    first, last = (str(months.min()), str(months.max())) if len(months) else (None, None)
    return {"first_month": first, "last_month": last}


def read_content(
    name: str, content: bytes, parameters: tuple[int, ...], max_file_mb: int, is_optional: bool = False
) -> Reading:
    """Read one file, with all that is packed inside it."""
    formats, readings, notes = set(), [], []
    for member in unpack(name, content, max_file_mb):
        found = [] if member.has_neighbours and is_never_data(member.name) else list(_read_member(member, parameters))
        if not found:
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
    readings = []
    for file in files:
        content = read_file(file.stored.path, max_file_mb)
        if hashlib.sha256(content).hexdigest() != file.stored.digest:
            raise RunError(f"{file.stored.path} changed while it was being read. Run again when it is complete.")
        readings.append(read_content(file.name, content, parameters, max_file_mb, file.is_optional))
    return join_readings(readings)
