"""A table of text cells, whatever form the file had."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from tasks.errors import InputError

HEADER_SEARCH_ROWS = 60
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "nat", "<na>", ".", "-", "--", "\\n"}
_UNIT_IN_HEADER = re.compile(r"\s*[(\[](.*?)[)\]]\s*$")


@lru_cache(maxsize=4096)
def to_key(header: str) -> str:
    """`Site Num`, `Site.Num`, `SITE_NUM` and `Site Num (text)` are all `sitenum`."""
    return re.sub(r"[^a-z0-9]", "", _UNIT_IN_HEADER.sub("", header).lower())


def find_unit(header: str) -> str:
    found = _UNIT_IN_HEADER.search(header)
    return found[1] if found else ""


def clean(cell: str) -> str:
    """A value without its padding or the guards that keep it text in a spreadsheet. Empty when it is missing."""
    cell = cell.strip().strip("\u200b")
    if cell.startswith('="') and cell.endswith('"'):
        cell = cell[2:-1]
    cell = cell.removeprefix("'")
    return "" if cell.lower() in _MISSING else cell


def convert(column: pd.Series, function: Callable[[str], Any], dtype: Any) -> np.ndarray:
    """Apply a function to each distinct cell, cleaned. A year of rows has few distinct cells, so this is fast."""
    values = np.array([function(clean(cell)) for cell in column.cat.categories.tolist()], dtype=dtype)
    return values[column.array.codes]


def list_cells(column: pd.Series) -> list[str]:
    """The distinct cells that hold something, cleaned."""
    used = np.bincount(column.array.codes, minlength=len(column.cat.categories)) > 0
    return [cleaned for cell in column.cat.categories[used].tolist() if (cleaned := clean(cell))]


def has_any(header: Sequence[str], keys: Collection[str]) -> bool:
    return any(to_key(name) in keys for name in header)


@dataclass(frozen=True)
class Search:
    """The kind of table that a reader is looking for."""

    known: Collection[str]  # keys of the columns by which its header is found
    accepts: Callable[[Sequence[str]], bool]  # whether a header is of the right kind
    keeps_other_columns: bool = False

    def count_known(self, cells: Sequence[str]) -> int:
        return len({to_key(cell) for cell in cells if len(cell) < 100} & set(self.known))

    def choose_columns(self, header: Sequence[str]) -> list[int]:
        return [at for at, name in enumerate(header) if self.keeps_other_columns or to_key(name) in self.known]


@dataclass(frozen=True)
class Table:
    """`cells` has a categorical column of text for each name in `header`, and the file's row numbers as its index."""

    name: str
    header: list[str]
    cells: pd.DataFrame
    is_quoted: bool = False  # the first row has every cell in quotes, which no spreadsheet leaves as it is
    is_cut_short: bool = False  # the file ends in the middle of a row

    def has(self, keys: Collection[str]) -> bool:
        return has_any(self.header, keys)

    def find(self, keys: Sequence[str]) -> pd.Series | None:
        """The column under the first of the keys that the table has, named as in the file."""
        own_keys = [to_key(name) for name in self.header]
        for key in keys:
            columns = [self.cells.iloc[:, at].rename(self.header[at]) for at, own in enumerate(own_keys) if own == key]
            if any(other.tolist() != columns[0].tolist() for other in columns[1:]):
                raise InputError(f"{self.name} has two different columns named {columns[0].name!r}. Remove one.")
            if columns:
                return columns[0]
        return None

    def refuse_cells(self, column: pd.Series, is_bad: np.ndarray, complaint: str) -> None:
        """Stop at the first bad cell, if there is one."""
        if is_bad.any():
            at = int(is_bad.argmax())
            raise InputError(f"{self.name}, row {column.index[at]}: {column.name} {column.iloc[at][:60]!r} {complaint}")


def to_text(value: Any) -> str:
    """A typed cell of a workbook or a data frame, as it would be typed."""
    if isinstance(value, str):
        return value
    if value is None or pd.isna(value) is True:
        return ""
    if isinstance(value, datetime) and value.time() == time():
        return f"{value:%Y-%m-%d}"
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def table_from_frame(name: str, frame: pd.DataFrame) -> Table:
    columns = {}
    for at in range(frame.shape[1]):
        column = frame.iloc[:, at]
        if column.dtype == object:  # may hold lists and shapes, which cannot be factorised
            column = column.map(to_text)
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        values = distinct.to_numpy() if distinct.dtype == np.float32 else distinct  # 8.1, not 8.100000381
        columns[at] = pd.Categorical([to_text(value) for value in values]).take(codes)
    cells = pd.DataFrame(columns, index=pd.RangeIndex(1, len(frame) + 1))
    return Table(name, [str(column) for column in frame.columns], cells)


def drop_filler_rows(cells: pd.DataFrame, header: Sequence[str]) -> pd.DataFrame:
    """Drop blank rows, `#` comments, and the headers that joining files leaves in the middle."""
    titles, first = [title.strip() for title in header], cells.iloc[:, 0].array
    may_be_filler = [cell.strip() in ("", titles[0]) or cell.startswith("#") for cell in first.categories.tolist()]
    suspects = np.flatnonzero(np.array(may_be_filler, bool)[first.codes])
    if not len(suspects):
        return cells
    rows = ([cell.strip() for cell in row] for row in cells.iloc[suspects].to_numpy(object).tolist())
    is_kept = np.ones(len(cells), bool)
    is_kept[suspects] = [row != titles and any(row[1:]) for row in rows]
    return cells[is_kept]
