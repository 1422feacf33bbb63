"""Site-month tables: what `pm25 ingest` writes, or a user's own monitors in that form."""

import numpy as np
import pandas as pd

from tasks.ingest.read import columns
from tasks.ingest.read.readings import (
    HIGHEST_PM25,
    LOWEST_PM25,
    MONTH_COLUMNS,
    NETWORK_CODES,
    SYNTHETIC_PREFIX,
    Reading,
)
from tasks.networks import AQS_SITE_ID, BESIDE_COLUMNS, IMPROVE, LABELS, NETWORKS, OTHER, OWN, REGULATORY
from tasks.tables.table import Table, convert
from tasks.tables.values.coordinates import LAT_KEYS, LON_KEYS
from tasks.tables.values.dates import parse_months
from tasks.tables.writing import unprotect

_REQUIRED = {
    "site_id": columns.SITE_ID,
    "month": columns.MONTH,
    "pm25": columns.MONTHLY_VALUE,
    "n_days": columns.N_DAYS,
    "the coordinate lon": LON_KEYS,
    "the coordinate lat": LAT_KEYS,
}
_CURE = "A site-month table needs site_id, lon, lat, month, pm25 (the concentration in µg/m³) and n_days."
_BESIDE_KEYS = {BESIDE_COLUMNS[IMPROVE]: columns.IMPROVE_VALUE, BESIDE_COLUMNS[OTHER]: columns.OTHER_VALUE}
_CODE_OF_NAME = NETWORK_CODES | {label.lower(): NETWORK_CODES[network] for network, label in LABELS.items()}
_TRUE = {"true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "verdadero"}
_FALSE = {"false", "f", "no", "n", "0", "0.0", "falsch", "faux", "falso", ""}


def _read_flags(table: Table, keys: tuple[str, ...]) -> np.ndarray:
    if (column := table.find(keys)) is None:
        return np.zeros(len(table.cells), bool)
    table.refuse_cells(
        column, convert(column, lambda cell: cell.lower() not in _TRUE | _FALSE, bool), "must be true or false."
    )
    return convert(column, lambda cell: cell.lower() in _TRUE, bool)


def _read_networks(reading: Reading, table: Table, site_ids: pd.Categorical) -> dict[str, np.ndarray]:
    """Where a row names no network, its id decides. A user's column of that name may mean something else."""
    is_aqs = np.asarray(site_ids.categories.astype(str).str.fullmatch(AQS_SITE_ID), bool)[site_ids.codes]
    stated = np.full(len(is_aqs), -1)
    if (column := table.find(columns.NETWORK)) is not None:
        stated = convert(column, lambda cell: _CODE_OF_NAME.get(cell.lower(), -1), int)
        if (is_strange := (stated < 0) & convert(column, bool, bool)).any():
            reading.notes.append(
                f"{table.name}: {is_strange.sum():,} rows name a network, such as {column[is_strange].iloc[0]!r}, that "
                f"is none of {', '.join(NETWORKS)}. They count as {REGULATORY} with an AQS site id, and else as {OWN}."
            )
    by_id = np.where(is_aqs, NETWORK_CODES[REGULATORY], NETWORK_CODES[OWN])
    return {"network": np.where(stated < 0, by_id, stated), "is_network_stated": stated >= 0}


def _read_beside(table: Table, keys: tuple[str, ...]) -> np.ndarray:
    if (column := table.find(keys)) is None:
        return np.full(len(table.cells), np.nan)
    values = columns.read_numbers(table, column)
    is_impossible = (values < LOWEST_PM25) | (values > HIGHEST_PM25)
    table.refuse_cells(column, is_impossible, "is not a possible concentration. Correct the cell, or leave it empty.")
    return values


def read_monthly_table(table: Table) -> Reading:
    reading = Reading()
    _, _, values, n_days, *_ = columns.require(table, _REQUIRED, _CURE)
    columns.check_units(table, values)
    has_no_value = np.isnan(columns.read_numbers(table, values)) | (columns.read_numbers(table, n_days) == 0)
    table = reading.drop(table, has_no_value, "no_value")
    table = reading.drop_impossible(table, columns.read_numbers(table, values[~has_no_value]))

    sites, months, values, n_days, *_ = columns.require(table, _REQUIRED, _CURE)
    # Any text is an id, even NA or None.
    site_ids = pd.Categorical([unprotect(site.strip()) for site in sites.cat.categories]).take(sites.cat.codes.values)
    table.refuse_cells(sites, np.asarray(site_ids == ""), "is empty. Give every row its site.")
    parsed_months, counts = parse_months(table.name, months), columns.read_numbers(table, n_days)
    table.refuse_cells(months, np.isnat(parsed_months), "is not a month. Write it as YYYY-MM.")
    table.refuse_cells(n_days, ~np.isin(counts, range(1, 32)), "is not a number of days from 1 to 31. Correct it.")
    lon, lat = columns.read_coordinates(table)
    rows = {
        "site_id": site_ids,
        "month": parsed_months.astype(np.int64),
        "pm25": columns.read_numbers(table, values),
        "lon": lon,
        "lat": lat,
        "site_name": columns.read_site_names(table),
        "n_days": counts,
        "preliminary": _read_flags(table, columns.PRELIMINARY),
        **_read_networks(reading, table, site_ids),
        **{name: _read_beside(table, keys) for name, keys in _BESIDE_KEYS.items()},
    }
    reading.months = pd.DataFrame(rows).astype(MONTH_COLUMNS)
    reading.is_synthetic = bool(_read_flags(table, columns.SYNTHETIC).any()) or any(
        name.startswith(SYNTHETIC_PREFIX) for name in reading.months.site_name.cat.categories
    )
    return reading
