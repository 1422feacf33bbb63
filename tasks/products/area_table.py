"""The long table of areas by day, month or year, written a block of areas at a time."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from tasks.months import month_range
from tasks.products.area_means import MEAN_COLUMNS
from tasks.products.area_summary import INTERVAL_COLUMNS
from tasks.store.edition import Edition, is_preliminary, name_kind
from tasks.tables.writing import write_csv

ADDED_COLUMNS = ("kind", *MEAN_COLUMNS, "preliminary", "synthetic", *INTERVAL_COLUMNS)
"""They follow the period's own column."""
NO_VALUE = "too far from any monitor"
ROWS_PER_BLOCK = 200_000


@dataclass(frozen=True)
class AreaTable:
    edition: Edition
    areas: pa.Table
    """The columns that describe each area."""
    by: str
    """`day`, `month` or `year`."""
    periods: Sequence[str]
    means: np.ndarray
    """(areas, periods, columns): `MEAN_COLUMNS`, and `INTERVAL_COLUMNS` unless the release is in format 1."""
    reasons: np.ndarray
    """For each area, why it has no value in any month, or empty text."""

    @property
    def has_intervals(self) -> bool:
        return self.means.shape[-1] > len(MEAN_COLUMNS)

    def count_areas_without_value(self) -> int:
        return int(np.isnan(self.means[..., 0]).all(axis=1).sum())

    def write_parquet(self, path: Path) -> None:
        blocks = self._build_blocks(self.areas)
        first = next(blocks)
        with pyarrow.parquet.ParquetWriter(path, first.schema, compression="zstd") as writer:
            writer.write_table(first)
            for block in blocks:
                writer.write_table(block)

    def write_csv(self, stream: BinaryIO) -> None:
        for index, block in enumerate(self._build_blocks(self._format_areas())):
            pyarrow.csv.write_csv(block, stream, pyarrow.csv.WriteOptions(include_header=index == 0))

    def _format_areas(self) -> pa.Table:
        """Make the areas' columns safe for spreadsheets once, rather than once for every month."""
        text = io.StringIO(newline="")
        write_csv(self.areas.to_pandas(integer_object_nulls=True).map(str, na_action="ignore"), text)
        text.seek(0)
        cells = pd.read_csv(text, header=None, dtype=str, na_filter=False, lineterminator="\n")
        return pa.table([cells[column][1:] for column in cells], names=cells.iloc[0].to_list())

    def _build_blocks(self, areas: pa.Table) -> Iterator[pa.Table]:
        spans = [month_range(f"{each}-01", f"{each}-12") if self.by == "year" else [each[:7]] for each in self.periods]
        kinds = np.array([name_kind(self.edition, months[-1]) for months in spans], dtype=object)
        preliminary = np.array([any(is_preliminary(self.edition, month) for month in months) for months in spans])
        areas_per_block = max(ROWS_PER_BLOCK // len(spans), 1)
        for first in range(0, len(areas), areas_per_block):
            means = self.means[first : first + areas_per_block]
            area, period = np.divmod(np.arange(len(means) * len(spans)), len(spans))
            values = means.reshape(-1, means.shape[-1]).astype(float).round(3).T
            reasons, numbers = self.reasons[first + area], [pa.array(column, from_pandas=True) for column in values]
            added = [
                pa.array(list(map(int, self.periods)) if self.by == "year" else self.periods).take(period),
                pa.array(np.where(reasons != "", reasons, np.where(np.isnan(values[0]), NO_VALUE, kinds[period]))),
                *numbers[: len(MEAN_COLUMNS)],
                preliminary[period],
                np.full(len(period), self.edition.synthetic),
                *numbers[len(MEAN_COLUMNS) :],
            ]
            described, names = areas.take(first + area), (self.by, *ADDED_COLUMNS)[: len(added)]
            yield pa.table([*described.columns, *added], names=[*described.column_names, *names])
