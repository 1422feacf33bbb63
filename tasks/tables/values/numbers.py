"""Numbers with a decimal point or a decimal comma."""

import re
import unicodedata

import numpy as np
import pandas as pd

from tasks.tables.table import clean, list_cells

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}
_ACCOUNTING_NEGATIVE = re.compile(r"^(?:\(([\d.,]+)\)|([\d.,]+)-)$")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\u00a0": None, "\u202f": None, "°": None})


def _tidy(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell.translate(_TYPOGRAPHY))
    return _ACCOUNTING_NEGATIVE.sub(r"-\1\2", cell)


def _find_decimal_marks(cells: list[str]) -> set[str]:
    """The marks that the column uses for decimals beyond doubt."""
    return {
        mark
        for mark, other in _OTHER_MARK.items()
        if any(cell.rfind(mark) > cell.rfind(other) and not _GROUPED[mark].fullmatch(cell) for cell in cells)
    }


def _to_number(cell: str, decimal_marks: set[str]) -> float:
    """1,234 is a thousand and more only where the column's decimal mark is the point."""
    cell = _tidy(cell)
    for mark, other in _OTHER_MARK.items():
        whole, has_other, _ = cell.partition(other)
        if (has_other or decimal_marks == {other}) and _GROUPED[mark].fullmatch(whole):
            cell = cell.replace(mark, "")
            break
    cell = cell.replace(",", ".")
    return float(cell) if _NUMBER.fullmatch(cell) else np.nan


def parse_numbers(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The values, NaN where there is none, and which cells hold something that is not a number."""
    distinct = column.cat.categories.tolist()
    if all(map(_NUMBER.fullmatch, filter(None, distinct))):  # as EPA writes them
        values = np.array([cell or "nan" for cell in distinct], float)
    else:
        marks = _find_decimal_marks([_tidy(cell) for cell in list_cells(column)])
        distinct = [clean(cell) for cell in distinct]
        values = np.array([_to_number(cell, marks) for cell in distinct], float)
    is_number, codes = np.isfinite(values), column.array.codes
    is_unreadable = np.fromiter(map(bool, distinct), bool) & ~is_number
    return np.where(is_number, values, np.nan)[codes], is_unreadable[codes]
