"""Tables with a row for each monitor and day: AirData files, exports, API replies and AirNow files."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from tasks.errors import InputError
from tasks.ingest.read import columns
from tasks.ingest.read.readings import DAY_COLUMNS, NETWORK_CODES, SYNTHETIC_PREFIX, Origin, Reading
from tasks.ingest.read.site_ids import read_site_ids
from tasks.networks import IMPROVE, OTHER, REGULATORY
from tasks.settings.ingest import PM25_PARAMETERS
from tasks.tables.table import Table, clean, convert, list_cells, to_key
from tasks.tables.values.coordinates import LAT_KEYS, LON_KEYS
from tasks.tables.values.dates import parse_dates
from tasks.tables.values.numbers import parse_numbers

_VALUE = columns.AQS_VALUE + columns.EXPORT_VALUE
_DAILY_DURATIONS = {"24hour", "24hrblkavg"}  # `1 HOUR` rows repeat the block averages
AIRNOW_BAD_SHARE_BORNE = 0.01  # the feed is not validated, and one agency's slip must not cost the whole day
_IMPROVE_METHOD = 707
_MONTH_FIRST = "12/31/1999"
_PADDED_DATE = re.compile(r"\d\d/\d\d/\d+")
_CURE = "Use the file as EPA supplies it, with all its columns."


def _refuse_other_pollutant(table: Table) -> None:
    if (column := table.find(columns.PARAMETER)) is None:
        return
    codes, _ = parse_numbers(column)
    if not np.isin(codes, PM25_PARAMETERS).any() and not np.isnan(codes).all():
        raise InputError(
            f"{table.name} holds another pollutant (parameter {np.nanmin(codes):.0f}), not PM2.5. "
            "Download parameter 88101 or 88502."
        )


def _check_columns(table: Table, needs_coordinates: bool) -> None:
    _refuse_other_pollutant(table)
    values = table.find(_VALUE)
    if values is None and table.has(columns.HOURLY_VALUE):
        raise InputError(f"{table.name} holds hourly samples, not daily means. Download the daily summary instead.")
    if table.has(columns.AQI) and (values is None or (len(values) and not any(map(clean, values.cat.categories)))):
        raise InputError(
            f"{table.name} has AQI values but no PM2.5 concentration, and an index is not a concentration. "
            "Download the daily data with its concentration column."
        )
    wanted: dict[str, tuple[str, ...]] = {"the concentration": _VALUE, "the date": columns.DATE}
    if not all(table.has(keys) for keys in (columns.STATE, columns.COUNTY, columns.SITE_NUMBER)):
        wanted["the site id"] = columns.SITE_ID
    if needs_coordinates:
        wanted |= {"the latitude coordinate": LAT_KEYS, "the longitude coordinate": LON_KEYS}
    wanted["the parameter code"] = columns.PARAMETER
    if table.has(columns.AQS_VALUE):
        wanted["the sample duration"] = columns.DURATION
    columns.require(table, wanted, _CURE)


def _read_codes(table: Table, keys: tuple[str, ...]) -> np.ndarray:
    column = table.find(keys)
    if column is None:
        return np.zeros(len(table.cells), np.int32)
    codes = np.nan_to_num(columns.read_numbers(table, column))
    highest = 99_999 if keys == columns.PARAMETER else 9999
    whole = codes.clip(0, highest).astype(np.int32)
    table.refuse_cells(column, whole != codes, f"is not an AQS code. {_CURE}")
    return whole


def _read_days(table: Table, is_month_first: bool) -> tuple[np.ndarray, np.ndarray]:
    """The day of each row, and the day of its last change."""
    dates, changes = table.find(columns.DATE), table.find(columns.LAST_CHANGE)
    assert dates is not None
    hints = [] if changes is None else list_cells(changes)
    if is_month_first and all(_PADDED_DATE.fullmatch(cell) for cell in list_cells(dates)):
        hints = [_MONTH_FIRST]
    days = parse_dates(table.name, dates, hints)
    changed = np.zeros(len(days), np.int64)
    if changes is not None and table.has(columns.POC):  # only a change to the same monitor replaces a value
        with suppress(InputError):  # these only rank repeated rows, so their spelling is no reason to refuse a file
            changed = parse_dates(table.name, changes, list_cells(dates)).astype(np.int64).clip(0)
    return days, changed


def _select_rows(reading: Reading, table: Table, parameters: tuple[int, ...]) -> Table:
    """Apply the rules that need only the row itself."""

    def column(keys: tuple[str, ...]) -> pd.Series:
        return columns.require(table, {keys[0]: keys}, _CURE)[0]

    if table.has(columns.DURATION):
        is_daily = convert(column(columns.DURATION), lambda duration: to_key(duration) in _DAILY_DURATIONS, bool)
        is_blank = ~convert(column(columns.DURATION), bool, bool)
        has_value = convert(column(_VALUE), bool, bool) if is_blank.any() else is_blank
        table.refuse_cells(column(columns.DURATION), is_blank & has_value, f"is empty. {_CURE}")
        table = reading.drop(table, ~is_daily, "not_a_24_hour_value")
    table = reading.drop(table, np.isnan(columns.read_numbers(table, column(_VALUE))), "no_value")
    codes = _read_codes(table, columns.PARAMETER)
    table.refuse_cells(column(columns.PARAMETER), codes == 0, f"is empty. {_CURE}")
    if (is_unwanted := np.isin(codes, PM25_PARAMETERS) & ~np.isin(codes, parameters)).any():
        with suppress(InputError):  # rows that were not asked for are no reason to refuse a file
            reading.unwanted_sites = list(read_site_ids(replace(table, cells=table.cells[is_unwanted])).categories)
    table = reading.drop(table, ~np.isin(codes, parameters), "other_parameter")
    columns.check_units(table, column(_VALUE))
    if table.has(columns.EVENT):
        is_excluded = convert(column(columns.EVENT), lambda event: "excluded" in event.lower(), bool)
        table = reading.drop(table, is_excluded, "events_excluded")
    return reading.drop_impossible(table, columns.read_numbers(table, column(_VALUE)))


def _read_origins(table: Table, is_airnow_file: bool) -> np.ndarray:
    if (source := table.find(columns.SOURCE)) is None:
        return np.full(len(table.cells), Origin.AIRNOW_FILE if is_airnow_file else Origin.AQS)
    is_airnow = convert(source, lambda name: bool(re.search("air ?now", name, re.I)), bool)
    return np.where(is_airnow, Origin.AIRNOW_IN_EXPORT, Origin.AQS)


def _read_networks(reading: Reading, table: Table, is_airnow_file: bool) -> np.ndarray:
    """By parameter and method. The rows of an AirNow file get theirs later, from their site's record."""
    is_regulatory = _read_codes(table, columns.PARAMETER) == PM25_PARAMETERS[0]
    is_improve = _read_codes(table, columns.METHOD) == _IMPROVE_METHOD
    if (names := table.find(columns.METHOD_NAME)) is not None:
        is_improve |= convert(names, lambda name: "IMPROVE" in name.upper(), bool)
    elif not (table.has(columns.METHOD) or is_regulatory.all() or is_airnow_file):
        reading.notes.append(f"{table.name} has no method, so IMPROVE could not be told from other 88502 monitors.")
    is_improve &= _read_origins(table, is_airnow_file) == Origin.AQS
    codes = [NETWORK_CODES[REGULATORY], NETWORK_CODES[IMPROVE]]
    return np.select([is_regulatory, is_improve], codes, NETWORK_CODES[OTHER])


def read_daily_table(table: Table, parameters: tuple[int, ...], is_airnow_file: bool = False) -> Reading:
    _check_columns(table, needs_coordinates=not is_airnow_file)
    reading = Reading()
    if table.has(columns.AQS_VALUE) and not table.has(columns.EVENT):
        reading.notes.append(f"{table.name} has no event type, so means that exclude events could not be left out.")
    if not table.has(columns.POC) and not is_airnow_file:
        reading.notes.append(f"{table.name} has no POC, so the monitors of a site could not be told apart.")
    # EPA writes exports and AirNow files month first. Once a spreadsheet has saved one, that is no longer certain.
    is_untouched = table.is_quoted and (is_airnow_file or table.has(columns.EXPORT_VALUE))
    days, changed = _read_days(table, is_month_first=is_untouched)  # from every row, for all the evidence of the order
    kept = _select_rows(reading, table, parameters)
    at = table.cells.index.get_indexer(kept.cells.index)
    dates, values = columns.require(kept, {"the date": columns.DATE, "the concentration": _VALUE}, _CURE)
    kept.refuse_cells(dates, np.isnat(days[at]), "is not a date. Write it as YYYY-MM-DD.")
    lon, lat = columns.read_coordinates(kept, AIRNOW_BAD_SHARE_BORNE if is_airnow_file else 0)
    rows = {
        "site_id": read_site_ids(kept),
        "day": days[at].astype(np.int64),
        "pm25": columns.read_numbers(kept, values),
        "lon": lon,
        "lat": lat,
        "site_name": columns.read_site_names(kept),
        "origin": _read_origins(kept, is_airnow_file),
        "parameter": _read_codes(kept, columns.PARAMETER),
        "poc": _read_codes(kept, columns.POC),
        "method": _read_codes(kept, columns.METHOD),
        "changed": changed[at],
        "network": _read_networks(reading, kept, is_airnow_file),
    }
    reading.days = pd.DataFrame(rows, copy=False).astype(DAY_COLUMNS)
    reading.is_synthetic = any(name.startswith(SYNTHETIC_PREFIX) for name in reading.days.site_name.cat.categories)
    return reading
