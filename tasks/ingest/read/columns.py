"""What EPA's layouts call each column, as keys (see `tasks.tables.table.to_key`), and checks that they share."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from tasks.errors import InputError
from tasks.tables.table import Table, convert, find_unit
from tasks.tables.values.coordinates import LAT_KEYS, LON_KEYS, look_swapped, look_unsigned
from tasks.tables.values.numbers import parse_numbers

SITE_ID = ("siteid", "aqssiteid", "aqsid")
STATE = ("statecode", "statefipscode")
COUNTY = ("countycode", "countyfipscode")
SITE_NUMBER = ("sitenum", "sitenumber")
SITE_NAME = ("localsitename", "sitename")
PARAMETER = ("parametercode", "aqsparametercode")
POC = ("poc",)
METHOD = ("methodcode",)
METHOD_NAME = ("methodname", "methoddescription", "method")
DURATION = ("sampleduration",)
EVENT = ("eventtype",)
SOURCE = ("source",)
DATE = ("datelocal", "date")
LAST_CHANGE = ("dateoflastchange",)
UNITS = ("unitsofmeasure", "units", "unit")
AQS_VALUE = ("arithmeticmean",)
EXPORT_VALUE = ("dailymeanpm25concentration",)
HOURLY_VALUE = ("samplemeasurement",)
AQI = ("aqi", "dailyaqivalue")
MONTH = ("month",)
MONTHLY_VALUE = ("pm25",)
N_DAYS = ("ndays",)
PRELIMINARY = ("preliminary",)
SYNTHETIC = ("synthetic",)
NETWORK = ("network",)
IMPROVE_VALUE = ("pm25improve",)
OTHER_VALUE = ("pm25other",)

KNOWN = frozenset(
    (
        *(*SITE_ID, *STATE, *COUNTY, *SITE_NUMBER, *SITE_NAME, *LON_KEYS, *LAT_KEYS),
        *(*PARAMETER, *POC, *METHOD, *DURATION, *EVENT, *SOURCE, *DATE, *LAST_CHANGE, *UNITS),
        *(*AQS_VALUE, *EXPORT_VALUE, *HOURLY_VALUE, *AQI, *MONTH, *MONTHLY_VALUE, *N_DAYS, *PRELIMINARY, *SYNTHETIC),
        *(*METHOD_NAME, *NETWORK, *IMPROVE_VALUE, *OTHER_VALUE),
    )
)

_MICROGRAMS_PER_M3 = re.compile(r"(micro ?gram|mcg|[uµμ?\ufffd]g).*(cubic|m\^?-?Â?[3³?\ufffd])", re.I)
_OTHER_UNIT = re.compile(r"\b([mn]g|pp[mb]|aqi|milligram|nanogram)", re.I)


def require(table: Table, wanted: Mapping[str, tuple[str, ...]], cure: str) -> list[pd.Series]:
    """The columns, which `wanted` maps from a description to their keys."""
    found = [table.find(keys) for keys in wanted.values()]
    if missing := [description for description, column in zip(wanted, found, strict=True) if column is None]:
        raise InputError(f"{table.name} has no column for {', '.join(missing)}. {cure}")
    return found


def read_numbers(table: Table, column: pd.Series) -> np.ndarray:
    values, is_unreadable = parse_numbers(column)
    table.refuse_cells(column, is_unreadable, "is not a number. Correct the cell, or leave it empty.")
    return values


def check_units(table: Table, values: pd.Series) -> None:
    cure = "is not micrograms per cubic metre. Give PM2.5 concentrations in those units (µg/m³)."
    if _OTHER_UNIT.search(find_unit(str(values.name))):
        raise InputError(f"{table.name}: the unit of {values.name!r} {cure}")
    if (units := table.find(UNITS)) is not None:
        is_other = convert(units, lambda unit: bool(unit) and not _MICROGRAMS_PER_M3.search(unit), bool)
        table.refuse_cells(units, is_other, cure)


def read_coordinates(table: Table, bad_share_borne: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes, NaN where a row has none: EPA leaves some blank or zero."""
    lon_column, lat_column = table.find(LON_KEYS), table.find(LAT_KEYS)
    if lon_column is None or lat_column is None:
        return np.full(len(table.cells), np.nan), np.full(len(table.cells), np.nan)
    lon, lat = read_numbers(table, lon_column), read_numbers(table, lat_column)
    is_placed = ~np.isnan(lon + lat) & (lon != 0) & (lat != 0)
    out_of_range = "is out of range. Give coordinates in decimal degrees, west negative."
    for column, is_bad, complaint in (
        (lat_column, look_swapped(lon, lat), "is a longitude: the coordinates are swapped. Exchange the two columns."),
        (lon_column, np.abs(lon) > 180, out_of_range),
        (lat_column, np.abs(lat) > 90, out_of_range),
        (lon_column, look_unsigned(lon, lat), "lies in Asia. Give US longitudes their minus sign."),
    ):
        if is_bad.sum() > bad_share_borne * len(is_bad):
            table.refuse_cells(column, is_bad, complaint)
        is_placed &= ~is_bad
    return np.where(is_placed, lon, np.nan), np.where(is_placed, lat, np.nan)


def read_site_names(table: Table) -> pd.Categorical:
    names = table.find(SITE_NAME)
    if names is None:
        return pd.Categorical([""]).take(np.zeros(len(table.cells), int))
    distinct = convert(pd.Series(names.cat.categories, dtype="category"), str, object)
    return pd.Categorical(distinct).take(names.cat.codes.to_numpy())
