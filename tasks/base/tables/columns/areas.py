"""The census tract, ZIP code or county of each row, for tables that have no coordinates."""

import re
from functools import partial

import numpy as np
import pandas as pd

from tasks.base.tables.columns import roles
from tasks.base.tables.columns.finding import Column, Finder
from tasks.base.tables.columns.names import split_words
from tasks.base.tables.table import convert, take_sample
from tasks.base.tables.values.place_codes import to_code, to_digits
from tasks.errors import InputError

_FINEST_FIRST = (roles.TRACT, roles.ZIP, roles.COUNTY)
_PART_WIDTHS = {roles.STATE: 2, roles.COUNTY: 3, roles.TRACT: 6}


def _to_numbers(column: pd.Series, kind: str) -> np.ndarray:
    def to_number(cell: str) -> float:
        digits = to_code(cell, kind) or to_digits(cell)
        return float(digits) if re.fullmatch(r"[0-9]{1,15}", digits) else np.nan

    return convert(column, to_number, float)


def _share_of_codes(column: Column, kind: str) -> float:
    sample = take_sample(column.cells)
    return float(convert(sample, lambda cell: bool(to_code(cell, kind)), bool).mean()) if len(sample) else 0.0


def _find_by_length(finder: Finder) -> dict[roles.Role, Column]:
    """A column called GEOID or FIPS, under the role that its codes show."""
    if not (column := finder.find(roles.AREA_CODE, partial(_to_numbers, kind="tract"))):
        return {}
    if _share_of_codes(column, "tract") > 0.5:
        return {roles.TRACT: column}
    if _share_of_codes(column, "county") <= 0.5:
        return {}
    if "fips" in split_words(column.name) or "fips" in column.name.lower():
        return {roles.COUNTY: column}
    raise InputError(
        f"{finder.table.name}: {column.name} could hold counties or ZIP codes, which both have five digits. "
        f"Choose with --column county={column.name}, or with --column zip={column.name}."
    )


def _read_part(column: Column) -> np.ndarray:
    width = _PART_WIDTHS[column.match.role]

    def to_part(cell: str) -> str:
        if found := re.fullmatch(r"(\d{1,4})\.(\d\d)", cell):  # a tract's name, such as 4001.02
            return (found[1] + found[2]).zfill(width)
        return to_digits(cell).zfill(width)[-width:] if cell else ""

    return convert(column.cells, to_part, object)


def _read_codes(finder: Finder, role: roles.Role, column: Column) -> np.ndarray:
    """A malformed code stays as it was typed. A county or tract may be numbered within its state or county."""
    if role is not roles.ZIP and _share_of_codes(column, role.name) < 0.5:
        county = finder.find(roles.COUNTY, partial(_to_numbers, kind="county"))
        state = finder.find(roles.STATE, partial(_to_numbers, kind="county"))
        parts = [state, column] if role is roles.COUNTY else [state, county, column]
        if all(part and not np.isnan(_to_numbers(part.cells, role.name)).all() for part in parts):
            finder.use(*parts)
            codes = [_read_part(part) for part in parts if part]
            return np.where(codes[-1] == "", "", np.sum(codes, axis=0))
    return convert(column.cells, lambda cell: to_code(cell, role.name) or cell, object)


def find_areas(finder: Finder, is_wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The kind and the code of the finest area that each wanted row names. None if no column holds codes."""
    named = [
        role for role in _FINEST_FIRST if any(each.is_named and each.match.role is role for each in finder.columns)
    ]
    found = {role: finder.find(role, partial(_to_numbers, kind=role.name)) for role in named or _FINEST_FIRST}
    columns = {role: column for role, column in found.items() if column}
    has_codes = {role: _share_of_codes(column, role.name) > 0.5 for role, column in columns.items()}
    if not named and not has_codes.get(roles.TRACT):
        try:
            columns |= {role: each for role, each in _find_by_length(finder).items() if not has_codes.get(role)}
        except InputError:
            if not any(has_codes.values()):
                raise
    if not columns:
        return None
    kinds, codes = np.full((2, len(is_wanted)), "", object)
    readings = {role: _read_codes(finder, role, columns[role]) for role in _FINEST_FIRST if role in columns}
    for needs_whole_code in (True, False):  # a county's code serves better than a tract's that is malformed
        for role, own in readings.items():
            is_taken = is_wanted & (kinds == "") & (own != "")
            if needs_whole_code:
                places, distinct = pd.factorize(own)
                is_taken &= np.array([bool(to_code(code, role.name)) for code in distinct], bool)[places]
            kinds[is_taken], codes[is_taken] = role.name, own[is_taken]
            if is_taken.any():
                finder.used[role.name] = columns[role].name.strip()
    return kinds, codes
