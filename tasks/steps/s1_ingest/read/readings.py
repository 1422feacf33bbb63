"""What has been read from some files, before any two rows are compared."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals
from pydantic import BaseModel, ConfigDict

from tasks.cache.entries import Stored
from tasks.monitors.networks import BESIDE_COLUMNS, NETWORKS
from tasks.settings.ingest import FileSettings
from tasks.tables.table import Table

LOWEST_PM25 = -10.0  # smaller negatives are instrument noise, and dropping them would bias the means
HIGHEST_PM25 = 5000.0  # beyond the range of the instruments; 9999 is a common code for no value
SYNTHETIC_PREFIX = "SYNTHETIC"
SITE_MONTH_TABLE = "site-month table"
NETWORK_CODES = {network: code for code, network in enumerate(NETWORKS)}
STRIDE = 1 << 16  # more days, and so more months, than lie between 1970 and 2100
_MONTHS_BY_DAY = np.arange(STRIDE).astype("datetime64[D]").astype("datetime64[M]").astype(np.int32)

_PLACE = {"lon": "float64", "lat": "float64", "site_name": "category"}
# `day`, `changed` and `month` count from 1970. A `poc`, `method` or `changed` of 0 is unknown.
# A `network` is a value of NETWORK_CODES.
DAY_COLUMNS = {"site_id": "category", "day": "int32", "pm25": "float64", **_PLACE} | {
    "origin": "int8",
    "parameter": "int32",
    "poc": "int16",
    "method": "int16",
    "changed": "int32",
    "network": "int8",
}
MONTH_COLUMNS = {"site_id": "category", "month": "int32", "pm25": "float64", **_PLACE} | {
    "n_days": "int64",
    "preliminary": "bool",
    "network": "int8",
    "is_network_stated": "bool",
    **dict.fromkeys(BESIDE_COLUMNS.values(), "float64"),
}


class Origin(IntEnum):
    """In order of precedence on a shared site-day."""

    AQS = 0
    AIRNOW_IN_EXPORT = 1
    AIRNOW_FILE = 2


class SourceFile(BaseModel):
    """A file to read. `is_optional` when it was only found in a folder, so that it need not be data."""

    model_config = ConfigDict(frozen=True)

    name: str
    stored: Stored
    is_optional: bool = False
    companions: tuple[tuple[str, Stored], ...] = ()  # the other files of a shapefile, by suffix
    settings: FileSettings = FileSettings()


def to_month(day: np.ndarray) -> np.ndarray:
    return _MONTHS_BY_DAY[day]


def join_rows(frames: Iterable[pd.DataFrame], columns: Mapping[str, str]) -> pd.DataFrame:
    """Stack frames. Categories come out sorted, so that their codes order as the text does."""
    filled = [frame for frame in frames if len(frame)]
    if not filled:
        return pd.DataFrame({name: pd.array([], dtype) for name, dtype in columns.items()})
    return pd.DataFrame(
        {
            name: union_categoricals([frame[name] for frame in filled], sort_categories=True)
            if dtype == "category"
            else np.concatenate([frame[name].to_numpy(dtype) for frame in filled])
            for name, dtype in columns.items()
        },
        copy=False,
    )


@dataclass
class Reading:
    """Rows that pass the rules for single rows, and the account of those that did not."""

    days: pd.DataFrame = field(default_factory=lambda: join_rows([], DAY_COLUMNS))
    months: pd.DataFrame = field(default_factory=lambda: join_rows([], MONTH_COLUMNS))
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    inputs: list[dict] = field(default_factory=list)
    is_synthetic: bool = False
    unwanted_sites: list[str] = field(default_factory=list)
    """Sites with rows of the PM2.5 parameter that was not asked for."""

    @property
    def rows_read(self) -> int:
        return len(self.days) + len(self.months) + self.dropped.total()

    def drop(self, table: Table, is_dropped: np.ndarray, reason: str) -> Table:
        """The table without some rows, which are counted."""
        if not is_dropped.any():
            return table
        self.dropped[reason] += int(is_dropped.sum())
        return replace(table, cells=table.cells[~is_dropped])

    def drop_impossible(self, table: Table, values: np.ndarray) -> Table:
        is_low = values < LOWEST_PM25
        table = self.drop(table, is_low, "below_minus_10")
        return self.drop(table, values[~is_low] > HIGHEST_PM25, "above_5000")


def join_readings(readings: list[Reading]) -> Reading:
    if len(readings) == 1:
        return readings[0]
    return Reading(
        join_rows((reading.days for reading in readings), DAY_COLUMNS),
        join_rows((reading.months for reading in readings), MONTH_COLUMNS),
        sum((reading.dropped for reading in readings), Counter()),
        [note for reading in readings for note in reading.notes],
        [entry for reading in readings for entry in reading.inputs],
        any(reading.is_synthetic for reading in readings),
        sorted({site for reading in readings for site in reading.unwanted_sites}),
    )
