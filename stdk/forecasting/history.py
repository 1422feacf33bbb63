"""The past of any place, without interpolating all of it.

Only the last few steps are interpolated at the exact point. Earlier ones are read from a lattice and shifted to the
point's level and season, and near a site its own record takes over.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from stdk.bases import seasonal_bases, wendland
from stdk.forecasting.clock import WINDOW_STEPS, Clock
from stdk.forecasting.extremes import robust_spreads
from stdk.forecasting.lattice import Lattice
from stdk.forecasting.records import SiteRecords

REACH_IN_SITE_GAPS = 0.5  # how far a site's own record speaks, against the median gap to the next site
SITES_HEARD = 6
SEASON_CAP_SD = 2.5  # so that one recent extreme is not written into every earlier period


class Past(NamedTuple):
    """Series (places, steps) with the interpolation's mean recent width and the recent share reported on the spot."""

    series: np.ndarray
    width: np.ndarray
    presence: np.ndarray


@dataclass(frozen=True)
class History:
    """The field at the lattice's nodes and, for each site, how its record departs from what they would give.

    `season_weights` is None where a place's own season is not carried back.
    """

    lattice: Lattice
    times: np.ndarray
    node_series: np.ndarray
    sites: np.ndarray
    site_departures: np.ndarray
    site_presence: np.ndarray
    season_weights: np.ndarray | None = None

    @classmethod
    def keep(cls, lattice: Lattice, clock: Clock, node_series: np.ndarray, records: SiteRecords) -> "History":
        """Remember the clock's steps, which are the last of the nodes and the sites."""
        times, weights = clock.times, _season_weights(clock)
        node_series = node_series[:, -len(times) :]
        from_lattice = _join(lattice.reader(records.xy) @ node_series, records.interpolated[:, -WINDOW_STEPS:], weights)
        departures = records.series[:, -len(times) :] - from_lattice
        presence = records.reported[:, -WINDOW_STEPS:].mean(axis=1)
        return cls(lattice, times, node_series, records.xy, departures, presence, weights)

    def at(self, xy: np.ndarray, recent: np.ndarray, width: np.ndarray) -> Past:
        """Given the interpolation's median and width (places, window) at the last steps."""
        heard = self._site_weights(xy)
        series = _join(self.lattice.reader(xy) @ self.node_series, recent, self.season_weights)
        return Past(series + heard @ self.site_departures, width.mean(axis=1), heard @ self.site_presence)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.sites)

    @cached_property
    def _reach(self) -> float:
        return REACH_IN_SITE_GAPS * float(np.median(self._tree.query(self.sites, 2)[0][:, 1]))

    def _site_weights(self, xy: np.ndarray) -> sparse.csr_array:
        """Weights that are 1 on a site, whatever stands beside it, and fade smoothly to 0 at the reach."""
        distance, site = self._tree.query(xy, min(SITES_HEARD, len(self.sites)))
        fade = wendland(distance / self._reach)
        odds = fade / np.maximum(1 - fade, 1e-12)
        weights = (odds / (1 + odds.sum(axis=1, keepdims=True))).astype(np.float32)
        row_starts = np.arange(0, site.size + 1, site.shape[1])
        return sparse.csr_array((weights.ravel(), site.ravel(), row_starts), (len(xy), len(self.sites)))


def _season_weights(clock: Clock) -> np.ndarray | None:
    """Weights (window, earlier steps) that fit a season to the last window and repeat it. It must hold a period."""
    if clock.period is None or clock.period > WINDOW_STEPS + 0.5:
        return None
    waves = np.column_stack([np.ones(len(clock.steps)), seasonal_bases(clock.steps, clock.period)])
    # Waves that missing steps leave poorly seen are dropped, not extrapolated.
    fit = np.linalg.pinv(waves[-WINDOW_STEPS:], rtol=0.25)
    return np.ascontiguousarray((waves[:-WINDOW_STEPS] @ fit).T, dtype=np.float32)


def _join(from_lattice: np.ndarray, recent: np.ndarray, season_weights: np.ndarray | None) -> np.ndarray:
    """The lattice is too coarse for a valley town's winters: those show in how the last window departs from it."""
    departure = recent - from_lattice[:, -WINDOW_STEPS:]
    shift = np.median(departure, axis=1, keepdims=True)
    if season_weights is not None:
        swing = departure - shift
        cap = SEASON_CAP_SD * robust_spreads(swing)
        shift = shift + swing.clip(-cap, cap) @ season_weights
    return np.hstack([from_lattice[:, :-WINDOW_STEPS] + shift, recent])
