"""What the sites reported, as complete series."""

from typing import NamedTuple

import numpy as np

from stdk.forecasting.field import InterpolatedField
from stdk.observations import find_sites
from stdk.transforms import to_working_scale


class SiteRecords(NamedTuple):
    """Tables (sites, steps) on the working scale; `observed` is NaN where nothing was reported."""

    xy: np.ndarray
    observed: np.ndarray
    interpolated: np.ndarray
    width: np.ndarray

    @classmethod
    def collect(cls, field: InterpolatedField, times: np.ndarray) -> "SiteRecords":
        xy, observed = tabulate_observations(field, times)
        return cls(xy, observed, *field.series(xy, times))

    @property
    def reported(self) -> np.ndarray:
        return np.isfinite(self.observed)

    @property
    def series(self) -> np.ndarray:
        """The observations, with the interpolation in their gaps."""
        return np.where(self.reported, self.observed, self.interpolated)

    def select(self, sites: np.ndarray) -> "SiteRecords":
        return SiteRecords(*(table[sites] for table in self))


def tabulate_observations(field: InterpolatedField, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sites, and their observations from `times[0]` on. Several at one place and time are averaged."""
    rows = field.model.observations_
    kept = rows.t >= times[0]
    xy, site = find_sites(rows.xy[kept])
    cell, shape = site * len(times) + np.searchsorted(times, rows.t[kept]), (len(xy), len(times))
    counts = np.ones(len(cell)) if rows.counts is None else rows.counts[kept]
    y = to_working_scale(field.model.transform, rows.z[kept])
    with np.errstate(invalid="ignore"):
        means = np.bincount(cell, counts * y, np.prod(shape)) / np.bincount(cell, counts, np.prod(shape))
    return xy, means.reshape(shape).astype(np.float32)
