"""The points file of a query: places, each with a month or a period."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tasks.errors import InputError
from tasks.files import expand_home
from tasks.tables.opening.opener import read_table
from tasks.tables.table import Search, Table, convert, has_any, list_cells, table_from_frame
from tasks.tables.values.coordinates import LAT_KEYS, LON_KEYS, look_swapped
from tasks.tables.values.dates import parse_months
from tasks.tables.values.numbers import parse_numbers

_MONTH = ("month", "yearmonth")
_DATE = ("date",)
_YEAR = ("year",)
_START = ("start", "startmonth", "startdate")
_END = ("end", "endmonth", "enddate")
_SEARCH = Search(
    known={*LON_KEYS, *LAT_KEYS, *_MONTH, *_DATE, *_YEAR, *_START, *_END},
    accepts=lambda header: has_any(header, LON_KEYS + LAT_KEYS),
    keeps_other_columns=True,
)
_CURE = "A points file needs the columns lon, lat and month, or lon, lat, start and end."


@dataclass(frozen=True)
class Points:
    """One entry per row of the file, in its order. A row with a `month` has it as both `start` and `end`."""

    columns: pd.DataFrame  # the user's own, as text from a file, and untouched from a data frame
    lon: np.ndarray
    lat: np.ndarray
    start: np.ndarray  # YYYY-MM, or empty where there is none
    end: np.ndarray
    problem: np.ndarray  # why the row cannot be answered, or empty


def _require(table: Table, keys: tuple[str, ...]) -> pd.Series:
    column = table.find(keys)
    if column is None:
        raise InputError(f"{table.name} has no {keys[0]} column (it has {', '.join(table.header[:12])}). {_CURE}")
    return column


def _parse_month_column(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Months, and which rows give one."""
    month, year = table.find(_MONTH), table.find(_YEAR)
    if month is None:
        day = table.find(_DATE)
        column = _require(table, _MONTH) if day is None else day
        return parse_months(table.name, column, holds_months=False), convert(column, bool, bool)
    is_given = convert(month, bool, bool)
    if year is not None and all(len(cell) <= 2 or cell.isalpha() for cell in list_cells(month)):
        joined = year.astype(str).str.strip() + "-" + month.astype(str).str.strip()
        month = joined.astype("category").rename(month.name)
    return parse_months(table.name, month), is_given


def _parse_periods(table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """First months, last months, and which rows give a period rather than a month."""
    has_month = table.has(_MONTH)
    if not (table.has(_START) and table.has(_END)) and (has_month or not table.has(_START + _END) or table.has(_DATE)):
        months, _ = _parse_month_column(table)
        return months, months, np.zeros(len(months), bool)
    first, last = _require(table, _START), _require(table, _END)
    months, has_own_month = np.full(len(first), "NaT", "datetime64[M]"), np.zeros(len(first), bool)
    if has_month:
        months, has_own_month = _parse_month_column(table)
    first, last = first[~has_own_month], last[~has_own_month]
    start, end = months.copy(), months.copy()
    start[~has_own_month] = parse_months(table.name, first, hints=list_cells(last))
    end[~has_own_month] = parse_months(table.name, last, hints=list_cells(first))
    return start, end, ~has_own_month


def _to_text(months: np.ndarray) -> np.ndarray:
    return np.where(np.isnat(months), "", months.astype("U7")).astype(object)


def _parse(table: Table, columns: pd.DataFrame) -> Points:
    (lon, _), (lat, _) = (parse_numbers(_require(table, keys)) for keys in (LON_KEYS, LAT_KEYS))
    start, end, is_period = _parse_periods(table)
    is_placed, is_swapped = ~np.isnan(lon + lat), look_swapped(lon, lat)
    if is_swapped.sum() > is_placed.sum() / 2:
        at = is_swapped.argmax()
        raise InputError(
            f"{table.name}, row {table.cells.index[at]}: longitude {lon[at]:g} and latitude {lat[at]:g} look swapped, "
            "as in most rows. Exchange the two column names."
        )
    problems = {
        "invalid_coordinates": ~is_placed | (((np.abs(lon) > 180) | (np.abs(lat) > 90)) & ~is_swapped),
        "swapped_coordinates": is_swapped,
        "invalid_month": np.isnat(start) & ~is_period,
        "invalid_period": ~(start <= end),
    }
    problem = np.select(list(problems.values()), list(problems), default="").astype(object)
    return Points(columns, lon, lat, _to_text(start), _to_text(end), problem)


def read_points(source: Path | str | pd.DataFrame) -> Points:
    """Read a points file or data frame. A row with an unusable value gets a `problem`, and fails nothing.

    Raises InputError when a column is missing or the whole file is ambiguous.
    """
    if isinstance(source, pd.DataFrame):
        return _parse(table_from_frame("The table of points", source), source.copy())
    table = read_table(expand_home(source), _SEARCH)
    if table is None:
        raise InputError(f"{source} is empty, or has no lon and lat columns. {_CURE}")
    columns = table.cells.astype(str).reset_index(drop=True).set_axis(table.header, axis="columns")
    return _parse(table, columns)
