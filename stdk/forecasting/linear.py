"""The linear forecast that the network corrects, and the description of each place that the network is given.

A series is split into a broad, a regional and a local band, each forecast with a covariance of its own. That pools the
season and the trend over neighbours and over years, each as far as the data support it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from stdk.forecasting.clock import WINDOW_STEPS, Clock
from stdk.forecasting.extremes import damp_extremes, typical_spread
from stdk.forecasting.history import Past
from stdk.forecasting.lattice import Lattice
from stdk.forecasting.temporal import TemporalCovariance, anomaly_filter

SMOOTHING_NODES = (8.0, 2.0)  # of the broad band, and of the broad and regional bands together
INDEPENDENT_SERIES = (3, 20, 100)  # roughly, in the broad, regional and local bands of a large network


class Outlook(NamedTuple):
    """For places at one origin: `centre` (places, leads) and its error `sd` (leads,), with the network's inputs."""

    centre: np.ndarray
    sd: np.ndarray
    features: np.ndarray
    anomalies: np.ndarray


@dataclass(frozen=True)
class LinearForecast:
    """The `mean` and typical `spread` of the working scale, and a covariance in time for each band."""

    mean: float
    spread: float
    covariances: tuple[TemporalCovariance, ...]

    @classmethod
    def start(cls, site_series: np.ndarray, clock: Clock) -> "LinearForecast":
        """Measure the scale, which is enough to `clean` series and split them into bands."""
        return cls(float(np.median(site_series)), max(typical_spread(site_series, clock), 1e-6), ())

    def clean(self, series: np.ndarray, clock: Clock) -> np.ndarray:
        """Centre and scale (places, steps) series, and damp their extremes."""
        return damp_extremes((series - self.mean) / self.spread, clock, least_spread=1.0)

    def fit(self, series: np.ndarray, smooth: np.ndarray, clock: Clock) -> "LinearForecast":
        """Fit the covariances to the clean series of sites, given `smooth_fields` read at those sites."""
        bands = zip(_bands(series, smooth), INDEPENDENT_SERIES, strict=True)
        covariances = tuple(TemporalCovariance.fit(band, clock, min(n, len(band))) for band, n in bands)
        return LinearForecast(self.mean, self.spread, covariances)

    def anomalies(self, series: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Take level, trend and season out of clean series."""
        return series @ anomaly_filter(self.covariances, steps)

    def outlook(self, past: Past, smooth: np.ndarray, steps: np.ndarray, horizon: int) -> Outlook:
        """Forecast clean series that end at `steps[-1]`."""
        weights, variances = zip(*(band.forecaster(steps, horizon) for band in self.covariances), strict=True)
        parts = [band @ weight for band, weight in zip(_bands(past.series, smooth), weights, strict=True)]
        centre = np.sum(parts, axis=0)

        period, lead = self.covariances[0].period, np.arange(1, horizon + 1)
        anomalies = self.anomalies(past.series, steps)
        level = past.series[:, -WINDOW_STEPS:].mean(axis=1)
        size = np.abs(anomalies)
        same_season = _season_weights(steps, steps[-1] + lead, period)
        log_width = np.log(past.width / self.spread + 0.1)
        of_place = [
            past.presence,
            log_width * (1 - past.presence),
            level,
            np.log(size.mean(axis=1) + 0.1),
            np.log(size[:, -WINDOW_STEPS:].mean(axis=1) + 0.1),
            np.log(past.series.std(axis=1) + 0.1),
        ]
        # The phase itself is left out: with it, the network memorises the weather of single months.
        of_both = [centre - level[:, None], parts[-1], np.log(size @ same_season + 0.1), anomalies[:, -1:] / lead]
        columns = np.broadcast_arrays(*(column[:, None] for column in of_place), 1 / lead, *of_both)
        features = np.stack(columns, axis=-1, dtype=np.float32)
        sd = np.sqrt(np.sum(variances, axis=0), dtype=np.float32)
        return Outlook(centre, sd, features, anomalies[:, -WINDOW_STEPS:])


def smooth_fields(lattice: Lattice, node_series: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """Return the broad and the regional average (2, nodes, steps), in which nodes far from any site count little."""
    gap = KDTree(sites).query(lattice.nodes())[0] / lattice.spacing
    return np.stack([lattice.smooth(node_series, 1 / (1 + gap**2), sigma) for sigma in SMOOTHING_NODES])


def _bands(series: np.ndarray, smooth: np.ndarray) -> list[np.ndarray]:
    broad, regional = smooth
    return [broad, regional - broad, series - regional]


def _season_weights(steps: np.ndarray, targets: np.ndarray, period: float | None) -> np.ndarray:
    """Weights (steps, targets) that average the steps near each target's phase."""
    angle = 2 * np.pi * (targets - steps[:, None]) / (period or np.inf)
    weights = np.exp(4 * np.cos(angle))
    return (weights / weights.sum(axis=0)).astype(np.float32)
