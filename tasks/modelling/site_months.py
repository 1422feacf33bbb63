"""The site-months that a release is modelled on, and their days, as the models see them."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.spatial import KDTree

from stdk.observations import find_sites
from tasks.geography.projection import project_km
from tasks.monitors.networks import BESIDE_COLUMNS, REGULATORY
from tasks.months import to_count

NEAREST_SITES = 12
DAY_COLUMNS = [f"day_{day}" for day in range(1, 32)]
NO_NETWORK = -1
MOST_DAILY_SITES = 3000  # stdk's limit for a month, repeated here so that selecting need not load PyTorch


def read_site_months(path: Path) -> pd.DataFrame:
    """The stored table, with projected `x` and `y` in km and the month count `t`."""
    return place_site_months(pd.read_parquet(path))


def place_site_months(table: pd.DataFrame) -> pd.DataFrame:
    """Add `x`, `y` and `t`. A table without networks, as in format 1, is taken for regulatory."""
    lacking = {"network": REGULATORY} | dict.fromkeys(BESIDE_COLUMNS.values(), np.nan)
    table = table.assign(**{name: value for name, value in lacking.items() if name not in table})
    xy = project_km(table["lon"].to_numpy(), table["lat"].to_numpy())
    counts = {month: to_count(month) for month in table["month"].unique()}
    return table.assign(x=xy[:, 0], y=xy[:, 1], t=table["month"].map(counts).astype(int))


def places_km(table: pd.DataFrame) -> np.ndarray:
    return table[["x", "y"]].to_numpy()


class Monitors:
    """Where monitors stood in each month. A forecast month takes the last month's; other months have none."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._sites, site = find_sites(places_km(table))
        self.times, month = np.unique(table["t"], return_inverse=True)
        self._reported = np.zeros((len(self.times) + 1, len(self._sites)), bool)  # the last row is for other months
        self._reported[month, site] = True

    def distance_km(self, xy: np.ndarray, times: Sequence[int]) -> np.ndarray:
        """(times, places), to the nearest monitor."""
        # The nearest sites of all time nearly always hold that of the month, which spares a search in each month.
        distance, nearest = KDTree(self._sites).query(xy, range(1, min(NEAREST_SITES, len(self._sites)) + 1))
        table = np.empty((len(times), len(xy)))
        for row, month in zip(table, self._find_months(np.array(times)), strict=True):
            reported, unsettled = self._reported[month], np.arange(len(xy))
            for rank in range(nearest.shape[1]):
                row[unsettled] = distance[unsettled, rank]
                unsettled = unsettled[~reported[nearest[unsettled, rank]]]
            row[unsettled] = self._search(xy[unsettled], month)
        return table

    def distance_by_row_km(self, xy: np.ndarray, times: np.ndarray) -> np.ndarray:
        distance_km, months = np.empty(len(xy)), self._find_months(times)
        for month, rows in pd.Series(months).groupby(months).indices.items():
            distance_km[rows] = self._search(xy[rows], month)
        return distance_km

    def _find_months(self, times: np.ndarray) -> np.ndarray:
        return pd.Index(self.times).get_indexer(np.minimum(times, self.times[-1]))

    def _search(self, xy: np.ndarray, month: int) -> np.ndarray:
        if not len(xy):
            return np.empty(0)
        return KDTree(self._sites[self._reported[month]], balanced_tree=False).query(xy)[0]


class SiteDays(NamedTuple):
    """A row for each row of the site-month table."""

    values: np.ndarray
    """(site-months, 31) in µg/m³, NaN where there is none."""
    networks: np.ndarray
    """The position in `NETWORKS` of the one whose scale the row is on, or `NO_NETWORK` for a row without days."""

    def take(self, rows: np.ndarray) -> "SiteDays":
        return SiteDays(self.values[rows], self.networks[rows])

    def write(self, path: Path) -> None:
        pq.write_table(pa.table([self.networks, *self.values.T], ["network", *DAY_COLUMNS]), path)

    @classmethod
    def read(cls, path: Path) -> "SiteDays":
        table = pq.read_table(path)
        return cls(np.column_stack([table[name].to_numpy() for name in DAY_COLUMNS]), table["network"].to_numpy())
