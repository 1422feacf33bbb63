"""Everything that takes the data's own units out of the problem."""

import numpy as np
from scipy.spatial import KDTree

from stdk.observations import Observations, find_sites
from stdk.transforms import LogShift, to_data_scale, to_working_scale


def spread_of(values: np.ndarray) -> np.ndarray:
    """The standard deviation of each column, or 1 for a column that is constant up to rounding."""
    spread = values.std(axis=0)
    return np.where(spread > 1e-9 * np.abs(values).max(axis=0), spread, 1)


class Scales:
    """Learnt from the observations alone, so they need no storing."""

    def __init__(self, observations: Observations, transform: LogShift | None) -> None:
        sites, site = find_sites(observations.xy)
        self._corner, self._extent = sites.min(axis=0), np.ptp(sites, axis=0)
        self._extent = np.maximum(self._extent, 0.1 * self._extent.max())
        # The floor guards against networks made of pairs of almost coincident sites.
        nearest = np.median(KDTree(sites).query(sites, [2])[0])
        self._spacing = max(nearest, 0.05 * self._extent.max() / np.sqrt(len(sites)))
        self._start, self._duration = observations.t.min(), np.ptp(observations.t) or 1

        covariates = observations.covariate_columns
        self._covariate_range = covariates.min(axis=0), covariates.max(axis=0)
        self._covariate_mean, self._covariate_spread = covariates.mean(axis=0), spread_of(covariates)
        first_rows = np.unique(site, return_index=True)[1]
        self.is_static = (covariates == covariates[first_rows][site]).all(axis=0)

        y = to_working_scale(transform, observations.z)
        self._transform, self._mean, self._spread = transform, y.mean(), spread_of(y) if np.ptp(y) else 0
        # The data grow as exp(growth * standardised value), or in proportion to it when growth is 0.
        self.growth = float(self._spread) if transform else 0.0
        self._limits = y.min() - np.ptp(y), y.max() + np.ptp(y)

    def unit_square(self, xy: np.ndarray) -> np.ndarray:
        return (xy - self._corner) / self._extent

    def in_spacings(self, xy: np.ndarray) -> np.ndarray:
        """Coordinates in units of the typical distance from a site to the next."""
        return (xy - self._corner - self._extent / 2) / self._spacing

    def unit_interval(self, t: np.ndarray) -> np.ndarray:
        return (t - self._start) / self._duration

    def covariates(self, values: np.ndarray) -> np.ndarray:
        """Standardised, and held within the range seen in training, beyond which nothing is known."""
        return (np.clip(values, *self._covariate_range) - self._covariate_mean) / self._covariate_spread

    def standardise(self, z: np.ndarray) -> np.ndarray:
        return (to_working_scale(self._transform, z) - self._mean) / (self._spread or 1)

    def standardise_spread(self, spread: np.ndarray) -> np.ndarray:
        """For a standard deviation on the working scale."""
        return spread / (self._spread or 1)

    def restore(self, y: np.ndarray) -> np.ndarray:
        """Undo `standardise`. The limits, a whole range beyond the data, only stop an overflow."""
        return to_data_scale(self._transform, np.clip(self._mean + self._spread * y, *self._limits))
