"""The long table of areas by month, written a block of areas at a time."""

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

from tasks.edition import Edition
from tasks.publish.labels import is_preliminary, name_kind
from tasks.publish.regions.area_means import MEAN_COLUMNS
from tasks.tables.writing import write_csv

ADDED_COLUMNS = ("month", "kind", *MEAN_COLUMNS, "preliminary", "synthetic")
NO_VALUE = "too far from any monitor"
ROWS_PER_BLOCK = 200_000


@dataclass(frozen=True)
class AreaTable:
    edition: Edition
    areas: pa.Table
    """The columns that describe each area."""
    months: Sequence[str]
    means: np.ndarray
    """(areas, months, `MEAN_COLUMNS`)."""
    reasons: np.ndarray
    """For each area, why it has no value in any month, or empty text."""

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
        kinds = np.array([name_kind(self.edition, month) for month in self.months], dtype=object)
        preliminary = np.array([is_preliminary(self.edition, month) for month in self.months])
        areas_per_block = max(ROWS_PER_BLOCK // len(self.months), 1)
        for first in range(0, len(areas), areas_per_block):
            means = self.means[first : first + areas_per_block]
            area, month = np.divmod(np.arange(len(means) * len(self.months)), len(self.months))
            values = means.reshape(-1, len(MEAN_COLUMNS)).astype(float).round(3).T
            reasons = self.reasons[first + area]
            added = [
                pa.array(self.months).take(month),
                pa.array(np.where(reasons != "", reasons, np.where(np.isnan(values[0]), NO_VALUE, kinds[month]))),
                *(pa.array(column, from_pandas=True) for column in values),
                preliminary[month],
                np.full(len(month), self.edition.synthetic),
            ]
            described = areas.take(first + area)
            yield pa.table([*described.columns, *added], names=[*described.column_names, *ADDED_COLUMNS])
