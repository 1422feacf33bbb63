"""Numbers with a decimal point or a decimal comma."""

import re

import numpy as np
import pandas as pd

from tasks.tables.table import convert, list_cells

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\u00a0": None, "\u202f": None, "°": None})


def _to_number(cell: str, decimal_marks: set[str]) -> float:
    """`decimal_marks` are those that the column uses beyond doubt; they settle what 1,234 means."""
    cell = cell.translate(_TYPOGRAPHY)
    for mark, other in _OTHER_MARK.items():
        whole, has_other, _ = cell.partition(other)
        if (has_other or decimal_marks == {other}) and _GROUPED[mark].fullmatch(whole):
            cell = cell.replace(mark, "")
            break
    cell = cell.replace(",", ".")
    return float(cell) if _NUMBER.fullmatch(cell) else np.nan


def parse_numbers(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The values, NaN where there is none, and which cells hold something that is not a number."""
    distinct = column.cat.categories.astype(str)
    if (distinct.str.fullmatch(_NUMBER.pattern.replace(r"\d", "[0-9]")) | (distinct == "")).all():
        values = distinct.where(distinct != "", "nan").to_numpy().astype(float)[column.cat.codes.to_numpy()]
    else:
        cells = [cell.translate(_TYPOGRAPHY) for cell in list_cells(column)]
        marks = {
            mark
            for mark, other in _OTHER_MARK.items()
            if any(cell.rfind(mark) > cell.rfind(other) and not _GROUPED[mark].fullmatch(cell) for cell in cells)
        }
        values = convert(column, lambda cell: _to_number(cell, marks), float)
        values[np.isinf(values)] = np.nan
        return values, np.isnan(values) & convert(column, bool, bool)
    is_overflow = np.isinf(values)
    return np.where(is_overflow, np.nan, values), is_overflow
