"""Site-month tables: what `pm25 ingest` writes, or a user's own monitors in that form."""

import numpy as np
import pandas as pd

from tasks.ingest.read import columns
from tasks.ingest.read.readings import MONTH_COLUMNS, SYNTHETIC_PREFIX, Reading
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
_TRUE = {"true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "verdadero"}
_FALSE = {"false", "f", "no", "n", "0", "0.0", "falsch", "faux", "falso", ""}


def _read_flags(table: Table, keys: tuple[str, ...]) -> np.ndarray:
    if (column := table.find(keys)) is None:
        return np.zeros(len(table.cells), bool)
    table.refuse_cells(
        column, convert(column, lambda cell: cell.lower() not in _TRUE | _FALSE, bool), "must be true or false."
    )
    return convert(column, lambda cell: cell.lower() in _TRUE, bool)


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
    }
    reading.months = pd.DataFrame(rows).astype(MONTH_COLUMNS)
    reading.is_synthetic = bool(_read_flags(table, columns.SYNTHETIC).any()) or any(
        name.startswith(SYNTHETIC_PREFIX) for name in reading.months.site_name.cat.categories
    )
    return reading
