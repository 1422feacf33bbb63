"""Observations as a panel of sites by time steps, split into each site's climatology and its anomalies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stdk.bases import seasonal_bases
from stdk.kriging.covariance import SiteTable, rational_quadratic, squared_distance
from stdk.observations import find_sites

REGION_RANGE = 12.0  # in site spacings: wide enough that no single site sways its region's anomaly
MIN_REPORTS_PER_SITE = 2  # on average; with fewer, a level cannot be told from an anomaly
LONG_RECORD = 8  # mean reports a site; with fewer, the climatology is too rough to build on alone
HALF_WEIGHT_COUNT = 0.25  # a value with this share of the median count of samples has half weight
UNIT_RECORD_WEIGHT = 12  # a site's total weight, over this, is the count behind its level and season
BACKFITTING_SWEEPS = 4


class FeatureOptions(NamedTuple):
    """Choices that decide what the neighbour features are. A saved model stores its own."""

    season_ridge: float = 0.5  # the penalty on a site's harmonics
    outlier_threshold: float | None = 5.0  # in median absolute residuals; larger ones are down-weighted
    history_ranges: Sequence[float] = (2.0, 8.0, 32.0)  # in time steps
    # Also krige each step's values as they stand. That jumps when a group of sites stops reporting, so it is used
    # for short records only.
    kriges_values: bool = False


class ScaledRows(NamedTuple):
    """Observations without their units."""

    xy: np.ndarray  # (n, 2) in site spacings
    covariates: np.ndarray  # (n, k) the static ones, standardised
    step: np.ndarray  # (n,) index of the time step
    y: np.ndarray  # (n,) standardised response
    counts: np.ndarray  # (n,) samples behind each value, over their median
    error_variance: np.ndarray  # (n,) what the row's group of instruments adds
    drift: np.ndarray  # (n, d) the values of the external drift

    def take(self, index: np.ndarray) -> "ScaledRows":
        return ScaledRows(*(column[index] for column in self))


class Panel:
    """Tables (sites, steps) over ``steps`` and one more on either side. Rows in one cell are averaged by count."""

    def __init__(
        self,
        rows: ScaledRows,
        step_times: np.ndarray,
        period: float | None,
        steps: range,
        feature_options: FeatureOptions,
    ) -> None:
        self.feature_options = feature_options
        self.sites, site = find_sites(rows.xy)
        self.first_step, self.period = max(steps.start - 1, 0), period
        self.times = step_times[self.first_step : steps.stop + 1]
        self.xy = self.sites.astype(np.float32)
        self.covariates = rows.covariates[np.unique(site, return_index=True)[1]].astype(np.float32)

        cell, shape = site * len(self.times) + rows.step - self.first_step, (len(self.sites), len(self.times))
        columns = (1, rows.y, rows.error_variance, *rows.drift.T)
        counts, *totals = (np.bincount(cell, rows.counts * column, np.prod(shape)) for column in columns)
        self.counts = (counts).astype(np.float32).reshape(shape)
        self.values, self.error_variance, *self.drift = (
            (total / np.where(counts > 0, counts, 1)).astype(np.float32).reshape(shape) for total in totals
        )
        self.present = (self.counts > 0).astype(np.float32)
        self.sites_repeat = bool(self.present.sum() >= MIN_REPORTS_PER_SITE * len(self.sites))
        self.weights = self.counts / (self.counts + HALF_WEIGHT_COUNT)

        self.harmonics = seasonal_bases(self.times, period).astype(np.float32)
        self.levels, self.seasons = self._fit_climatology()
        self.climatology = self.levels + self.seasons @ self.harmonics.T
        self.anomalies = (self.values - self.climatology) * self.present

    @property
    def tables(self) -> dict[str, SiteTable]:
        """What is kriged, each with a covariance of its own."""
        record = self.weights.sum(1, keepdims=True) / UNIT_RECORD_WEIGHT
        tables = (
            {"values": (self.values, self.counts, self.error_variance)} if self.feature_options.kriges_values else {}
        )
        tables["anomalies"] = (self.anomalies, self.counts, self.error_variance)
        # No instrument error variance on site means: a network sited in unusual places would be fitted as noisy.
        tables["levels"] = (self.levels, record, 0 * record)
        if self.period is not None:
            tables["seasons"] = (self.seasons, np.broadcast_to(record, self.seasons.shape), 0 * self.seasons)
        return {name: SiteTable(self.xy, self.covariates, *table) for name, table in tables.items()}

    def _fit_climatology(self) -> tuple[np.ndarray, np.ndarray]:
        """Each site's level and harmonics, by robust ridge regression in turn with its region's mean anomaly."""
        design = np.pad(self.harmonics, ((0, 0), (1, 0)), constant_values=1)
        coefficients = np.zeros((len(self.sites), design.shape[1]), np.float32)
        if not self.sites_repeat:
            return coefficients[:, :1], coefficients[:, 1:]
        ridge = np.diag(np.array([1e-6] + [self.feature_options.season_ridge] * self.harmonics.shape[1], np.float32))
        products = design[:, :, None] * design[:, None, :]
        kernel = rational_quadratic(squared_distance(self.xy, self.xy), REGION_RANGE)
        # The added 1 shrinks the regional anomaly, so that a lone site is not its own region.
        kernel_total = kernel @ self.weights + 1
        regional_anomaly, robust_weights = np.zeros_like(self.values), self.weights
        for _ in range(BACKFITTING_SWEEPS):
            normal = np.tensordot(robust_weights, products, 1) + ridge
            moments = (robust_weights * (self.values - regional_anomaly)) @ design
            coefficients = np.linalg.solve(normal, moments[..., None])[..., 0]
            residual = self.values - coefficients @ design.T
            regional_anomaly = kernel @ (self.weights * residual) / kernel_total
            if threshold := self.feature_options.outlier_threshold:
                size = np.abs(residual).clip(min=1e-6)
                median = float(np.quantile(size[self.present > 0], 0.5, method="lower"))
                robust_weights = self.weights * (threshold * median / size).clip(max=1) ** 2
        return coefficients[:, :1], coefficients[:, 1:]
