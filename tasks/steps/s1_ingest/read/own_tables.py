"""A user's own monitors, by hour, day or month. What `pm25 ingest` writes is such a table too."""

import logging
import re

import numpy as np
import pandas as pd

from tasks.monitors.networks import BESIDE_COLUMNS, IMPROVE, OTHER
from tasks.settings.ingest import FileSettings
from tasks.steps.s1_ingest.read import columns
from tasks.steps.s1_ingest.read.no_value_codes import find_codes, refuse_doubtful_codes
from tasks.steps.s1_ingest.read.own_columns import INDOORS, find_marked_rows, read_beside, read_flags, read_networks
from tasks.steps.s1_ingest.read.own_hours import average_hours, prefer_local_times
from tasks.steps.s1_ingest.read.readings import (
    DAY_COLUMNS,
    MONTH_COLUMNS,
    SITE_MONTH_TABLE,
    SYNTHETIC_PREFIX,
    Origin,
    Reading,
)
from tasks.tables.columns import roles
from tasks.tables.columns.finding import Finder
from tasks.tables.columns.names import to_key
from tasks.tables.columns.places import find_places
from tasks.tables.columns.times import Form, find_moment
from tasks.tables.table import Table, convert
from tasks.tables.values.numbers import parse_numbers
from tasks.tables.writing import unprotect

DAILY_READINGS = "daily readings"
_CURE = (
    "Your own table needs site_id, lon, lat, pm25 (the concentration in µg/m³) and either date, or month and n_days."
)
_BESIDE_ROLES = {BESIDE_COLUMNS[IMPROVE]: roles.IMPROVE_VALUE, BESIDE_COLUMNS[OTHER]: roles.OTHER_VALUE}
_OTHER_POLLUTANT = re.compile(r"pm(1|4|10|c|coarse)|o3|ozone|no[2x]?|so2|co2?|bc|temp(erature)?|rh|(relative)?humidity")
logger = logging.getLogger("pm25")


def _to_numbers(column: pd.Series) -> np.ndarray:
    return parse_numbers(column)[0]


def _require(finder: Finder, role: roles.Role) -> pd.Series:
    if not (column := finder.find(role, None if role is roles.SITE_ID else _to_numbers)):
        raise finder.refuse_missing(f"column for {role.name}", role, _CURE)
    finder.use(column)
    return column.cells


def _read_site_ids(finder: Finder) -> pd.Categorical:
    """Any text is an id, even NA or None."""
    sites = _require(finder, roles.SITE_ID)
    site_ids = pd.Categorical([unprotect(site.strip()) for site in sites.cat.categories]).take(sites.cat.codes.values)
    finder.table.refuse_cells(sites, np.asarray(site_ids == ""), "is empty. Give every row its site.")
    return site_ids


def _read_time(finder: Finder) -> Form:
    if not (form := find_moment(prefer_local_times(finder))):
        raise finder.refuse_missing("column for the month or the date", roles.DATE, _CURE)
    finder.use(*form.columns)
    return form


def _is_daily(finder: Finder) -> bool:
    if finder.list_candidates(roles.N_DAYS, _to_numbers):
        return False
    form = _read_time(finder)
    days = np.unique(form.spans.days[~np.isnat(form.spans.days)])
    are_month_firsts = len(days) > 1 and (days == days.astype("datetime64[M]")).all()
    return (len(days) > 0 or form.columns[0].match.role is roles.DATE) and not are_month_firsts


def _drop_rows_without_value(reading: Reading, finder: Finder, settings: FileSettings, is_daily: bool) -> Finder:
    def keep(is_dropped: np.ndarray, reason: str) -> Finder:
        return Finder(reading.drop(finder.table, is_dropped, reason), finder.roles, finder.hints)

    def read_values() -> np.ndarray:
        return columns.read_numbers(finder.table, _require(finder, roles.PM25))

    all_rows = finder.table.cells.index
    for name, reason, is_marked in find_marked_rows(finder):
        is_left = is_marked[all_rows.get_indexer(finder.table.cells.index)]
        marked = "indoors" if reason == INDOORS else "invalid"
        reading.notes.append(
            f"{finder.table.name}: {is_marked.sum():,} rows that {name} marks as {marked} were left out."
        )
        finder = keep(is_left, reason)
    if finder.table.cells.empty:
        return finder
    if (names := finder.find_cells(roles.POLLUTANT)) is not None:
        finder = keep(
            convert(names, lambda name: bool(_OTHER_POLLUTANT.fullmatch(to_key(name))), bool), "other_parameter"
        )
    columns.check_units(finder.table, _require(finder, roles.PM25), finder.find_cells(roles.UNITS))
    has_no_days = False if is_daily else columns.read_numbers(finder.table, _require(finder, roles.N_DAYS)) == 0
    finder = keep(np.isnan(read_values()) | has_no_days, "no_value")
    finder = Finder(reading.drop_impossible(finder.table, read_values()), finder.roles, finder.hints)
    values = read_values()
    site_days = (_read_site_ids(finder), _read_time(finder).spans.days) if is_daily else (None, None)
    if (is_code := find_codes(values, settings.no_value, *site_days)).any():
        codes = ", ".join(f"{code:g}" for code in np.unique(values[is_code]))
        reading.notes.append(f"{finder.table.name}: {is_code.sum():,} values of {codes} were taken to mean no value.")
        finder = keep(is_code, "code_for_no_value")
    if settings.no_value is None:
        refuse_doubtful_codes(finder.table, _require(finder, roles.PM25), read_values())
    return finder


def _to_days(reading: Reading, finder: Finder, form: Form, rows: dict) -> pd.DataFrame:
    days, poc = form.spans.days, finder.find_cells(roles.POC)
    finder.table.refuse_cells(form.columns[-1].cells, np.isnat(days), "is not a date. Write it as YYYY-MM-DD.")
    rows |= {
        "day": days.astype(np.int64),
        "origin": np.where(rows["preliminary"], Origin.AIRNOW_IN_EXPORT, Origin.AQS),
        "poc": 0 if poc is None else np.nan_to_num(columns.read_numbers(finder.table, poc)).clip(0, 9999),
    }
    frame = pd.DataFrame(dict.fromkeys(DAY_COLUMNS, 0) | rows)[list(DAY_COLUMNS)].astype(DAY_COLUMNS)
    return average_hours(reading, finder, form.columns[-1].cells, frame)


def _to_months(finder: Finder, form: Form, rows: dict) -> pd.DataFrame:
    table, months, n_days = finder.table, form.spans.months, _require(finder, roles.N_DAYS)
    counts = columns.read_numbers(table, n_days)
    table.refuse_cells(form.columns[-1].cells, np.isnat(months), "is not a month. Write it as YYYY-MM.")
    table.refuse_cells(n_days, ~np.isin(counts, range(1, 32)), "is not a number of days from 1 to 31. Correct it.")
    rows |= {"month": months.astype(np.int64), "n_days": counts}
    rows |= {name: read_beside(finder, role) for name, role in _BESIDE_ROLES.items()}
    return pd.DataFrame(rows)[list(MONTH_COLUMNS)].astype(MONTH_COLUMNS)


def read_own_table(table: Table, settings: FileSettings) -> tuple[str, Reading]:
    """The kind of table, and its rows."""
    reading, whole = Reading(), Finder(table, roles.MEASUREMENT_ROLES, settings.hints)
    is_daily = _is_daily(whole)
    finder = _drop_rows_without_value(reading, whole, settings, is_daily)
    if reading.dropped and finder.table.cells.empty:
        return DAILY_READINGS if is_daily else SITE_MONTH_TABLE, reading
    site_ids, places = _read_site_ids(finder), find_places(finder)
    if places is None:
        raise finder.refuse_missing("column for the coordinate lon or lat", roles.LON, _CURE)
    lon, lat = columns.check_places(finder.table, places)
    site_names = columns.read_site_names(finder.table, finder.find_cells(roles.SITE_NAME))
    rows = {
        "site_id": site_ids,
        "pm25": columns.read_numbers(finder.table, _require(finder, roles.PM25)),
        "lon": lon,
        "lat": lat,
        "site_name": site_names,
        "preliminary": read_flags(finder, roles.PRELIMINARY),
        **read_networks(reading, finder, site_ids),
    }
    if is_daily:
        reading.days = _to_days(reading, finder, _read_time(finder), rows)
    else:
        reading.months = _to_months(finder, _read_time(finder), rows)
    reading.is_synthetic = bool(read_flags(finder, roles.SYNTHETIC).any()) or any(
        name.startswith(SYNTHETIC_PREFIX) for name in site_names.categories
    )
    logger.info("%s", finder.describe())
    return DAILY_READINGS if is_daily else SITE_MONTH_TABLE, reading
