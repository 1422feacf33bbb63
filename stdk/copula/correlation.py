"""Correlations of the errors' normal scores: in time, in space, and of the innovation that only forecasts have."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy  # loads `optimize`, which only a fit needs, on first use
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from stdk.copula.marginal import normal_scores

EXPONENTIAL_RANGES = (1.0, 3.0, 12.0, 60.0)  # in steps
SEASON_SHARPNESS = (1.0, 4.0)
MAX_LAG = 120
MIN_PAIRS = 50

NEAREST_SITES = 3
RANGE_GRID = 3.0 ** np.arange(-4, 3)  # multiples of the typical range; a place mixes the two nearest to its own
SHORT_GRID_STEPS = 2  # the short range is a ninth of the long one
RANGE_FACTORS = np.geomspace(0.5, 4, 25)
NUGGET_RANGE = 1e-4  # in typical spacings: so short that no two places share the field
MIN_REPORTING_RATE = 0.25  # a site that reports at fewer of the steps does not count towards the local spacing
PAIRED_SITES, PARTNERS = 2000, 16
# Few sites are close together, so the fit has a prior from national air monitors, worth this many pairs.
PRIOR_SHARES, PRIOR_RANGE_FACTOR, PRIOR_PAIRS = (0.45, 0.3), 1.25, 8

LEADS = 6
LEVEL_STEPS = 12
SAMPLED_SITES = 400


@dataclass(frozen=True)
class TimeCorrelation:
    """A mixture of kernels, and white noise for the rest of the variance. `period` is in steps.

    `shares` has one weight for each kernel: a constant, an exponential for each of `EXPONENTIAL_RANGES`, and a periodic
    kernel for each of `SEASON_SHARPNESS`.
    """

    shares: np.ndarray
    period: float | None

    @classmethod
    def fit(cls, scores: np.ndarray, period: float | None) -> Self:
        """From normal scores (series, steps), NaN where missing. With too few pairs, errors are taken as constant."""
        present, values = np.isfinite(scores), np.nan_to_num(scores)
        lags = np.arange(1, min(scores.shape[1], MAX_LAG + 1))
        pairs = np.array([np.count_nonzero(present[:, lag:] & present[:, :-lag]) for lag in lags])
        if pairs.sum() < MIN_PAIRS:
            return cls.constant()
        products = np.array([np.einsum("st,st", values[:, lag:], values[:, :-lag]) for lag in lags])
        # Most means span few steps, so short lags count for most. Lag 0 outweighs all, to make the shares sum to 1.
        weights = np.sqrt(np.append(1e4 * pairs.max(), pairs / lags))
        lags, correlations = np.append(0, lags), np.append(1, products / np.maximum(pairs, 1))
        shares = scipy.optimize.nnls(
            weights[:, None] * np.column_stack([_kernels(lags, period), lags == 0]), weights * correlations
        )[0]
        return cls(shares[:-1] / shares.sum(), period)

    @classmethod
    def constant(cls) -> Self:
        return cls(np.eye(1 + len(EXPONENTIAL_RANGES) + len(SEASON_SHARPNESS))[0], None)

    def between(self, steps: np.ndarray) -> np.ndarray:
        """The correlations (T, T) of whole `steps`."""
        lags = np.abs(steps[:, None] - steps)
        by_lag = _kernels(np.arange(lags.max(initial=0) + 1), self.period) @ self.shares
        by_lag[0] = 1
        return by_lag[lags]


def _kernels(lags: np.ndarray, period: float | None) -> np.ndarray:
    exponential = [np.exp(-lags / steps) for steps in (np.inf, *EXPONENTIAL_RANGES)]
    seasons = [
        np.exp(sharpness * (np.cos(2 * np.pi * lags / period) - 1)) if period else np.zeros(len(lags))
        for sharpness in SEASON_SHARPNESS
    ]
    return np.column_stack([*exponential, *seasons])


@dataclass(frozen=True)
class SpaceCorrelation:
    """Errors at a distance d correlate by ``short * exp(-9 d / r) + long * exp(-d / r)``, with these two `shares`.

    The range r is `range_factor` times the mean distance to the nearest of `sites`, since two places share an error
    as far as they are predicted from the same sites.
    """

    sites: np.ndarray
    shares: tuple[float, float]
    range_factor: float

    @classmethod
    def fit(cls, sites: np.ndarray, reported: np.ndarray, scores: np.ndarray) -> Self:
        """From each site's normal scores (sites, steps), predicted from all the others, and when it `reported`.

        Two such errors correlate negatively, because each site helps to predict the other. For a best linear predictor,
        that is exactly minus the correlation with both sites left out, which is the one wanted.
        """
        is_active = reported.mean(axis=1) >= MIN_REPORTING_RATE
        is_active |= is_active.sum() < NEAREST_SITES + 2
        scored = np.flatnonzero(np.isfinite(scores).any(axis=1))
        default = cls(sites[is_active], PRIOR_SHARES, PRIOR_RANGE_FACTOR)
        if len(scored) <= PARTNERS:
            return default
        chosen = scored[:: len(scored) // PAIRED_SITES + 1]
        distance, partner = KDTree(sites[scored]).query(sites[chosen], range(2, PARTNERS + 2))
        first, second = np.repeat(chosen, PARTNERS), scored[partner.ravel()]
        products = scores[first] * scores[second]
        counts = np.isfinite(products).sum(axis=1)
        spacings = [_spacing_without(sites, is_active, *pair) for pair in ((first, second), (second, first))]
        distance, typical = distance.ravel(), default._typical_spacing

        correlation = -np.nansum(products, axis=1) / np.maximum(counts, 1)
        weights = np.sqrt(counts / (counts + 10))  # errors are autocorrelated, so long records add little
        overlaps = np.sqrt(_grid_weights(spacings[0] / typical) * _grid_weights(spacings[1] / typical))

        def fit_shares(range_factor: float) -> tuple[np.ndarray, float]:
            kernels = (overlaps * np.exp(-distance[:, None] / (range_factor * typical * RANGE_GRID))).sum(axis=-1)
            prior_weight = np.sqrt(PRIOR_PAIRS)
            shares, residual_norm = scipy.optimize.nnls(
                np.vstack([(kernels * weights).T, prior_weight * np.eye(2)]),
                np.append(correlation * weights, prior_weight * np.array(PRIOR_SHARES)),
            )
            return shares, residual_norm**2 + PRIOR_PAIRS * np.log(range_factor / PRIOR_RANGE_FACTOR) ** 2 / 2

        range_factor = min(RANGE_FACTORS, key=lambda range_factor: fit_shares(range_factor)[1])
        short, long = np.minimum(fit_shares(range_factor)[0], 1).tolist()
        return cls(sites[is_active], (min(short, 1 - long), long), float(range_factor))

    @property
    def ranges(self) -> np.ndarray:
        """Of the independent fields that make up an error; the first is the nugget."""
        return self._typical_spacing * np.array([NUGGET_RANGE, *self.range_factor * RANGE_GRID])

    def loadings(self, xy: np.ndarray) -> np.ndarray:
        """The weights (m, fields) of those fields at each place. Their squares sum to 1."""
        spacing = self._tree.query(xy, range(1, min(NEAREST_SITES, len(self.sites)) + 1))[0].mean(axis=1)
        shared = np.tensordot(self.shares, _grid_weights(spacing / self._typical_spacing), 1)
        return np.sqrt(np.column_stack([np.full(len(xy), max(1 - sum(self.shares), 0)), shared]))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.sites)

    @cached_property
    def _typical_spacing(self) -> float:
        others = range(2, min(NEAREST_SITES + 1, len(self.sites)) + 1)
        return float(np.median(self._tree.query(self.sites, others)[0].mean(axis=1)))


def _grid_weights(spacings: np.ndarray) -> np.ndarray:
    """Weights (2, m, ranges) on `RANGE_GRID` that sum to 1, for the short range and the long."""
    grid = np.arange(len(RANGE_GRID))
    long = np.maximum(np.interp(np.log(spacings + 1e-12), np.log(RANGE_GRID), grid), SHORT_GRID_STEPS)
    return np.maximum(1 - np.abs(np.stack([long - SHORT_GRID_STEPS, long])[..., None] - grid), 0)


def _spacing_without(sites: np.ndarray, is_active: np.ndarray, own: np.ndarray, partner: np.ndarray) -> np.ndarray:
    distance, nearest = KDTree(sites[is_active]).query(sites[own], NEAREST_SITES + 2)
    nearest = np.flatnonzero(is_active)[nearest]
    distance[(nearest == own[:, None]) | (nearest == partner[:, None])] = np.inf
    return np.sort(distance, axis=1)[:, :NEAREST_SITES].mean(axis=1)


@dataclass(frozen=True)
class Innovation:
    """The field's own departure from its level and season, which a forecast adds to an estimate's error.

    It has a `share` of a forecast error's variance, a correlation between leads, and a `range` in space.
    """

    share: float
    time: TimeCorrelation
    range: float

    @classmethod
    def fit(cls, sites: np.ndarray, medians: np.ndarray, errors: np.ndarray, period: float | None) -> Self:
        """From held-out medians (sites, steps) and their `errors`, by forecasting the medians from every past origin.

        With too short a history, an innovation is taken to be the same at every lead and place.
        """
        scored = np.flatnonzero(np.isfinite(medians).any(axis=1))
        scored = scored[:: len(scored) // SAMPLED_SITES + 1]
        innovations = _hindcast_errors(medians[scored], period)
        extent = float(np.linalg.norm(np.ptp(sites, axis=0)))
        if len(scored) < 2 or np.isfinite(innovations[..., -1]).sum() < MIN_PAIRS:
            return cls(0.5, TimeCorrelation.constant(), 100 * extent)
        innovation, error = np.nanmean(np.abs(innovations)) ** 2, np.nanmean(np.abs(errors[scored])) ** 2
        scores = normal_scores(innovations)
        time = TimeCorrelation.fit(scores.reshape(-1, LEADS), None)
        return cls(
            float(innovation / (innovation + error + 1e-30)), time, _fit_range(sites[scored], scores[..., 0], extent)
        )


def _hindcast_errors(medians: np.ndarray, period: float | None) -> np.ndarray:
    """(sites, origins, leads). A step's season comes from the other periods alone."""
    if medians.shape[1] < LEVEL_STEPS + LEADS:
        return np.empty((len(medians), 0, LEADS))
    present, values = np.isfinite(medians), np.nan_to_num(medians)
    with np.errstate(invalid="ignore", divide="ignore"):
        if period and medians.shape[1] >= 2 * period:
            phase = np.arange(medians.shape[1]) % max(round(period), 1)
            alike = (phase[:, None] == phase) - np.eye(len(phase))
            medians = medians - values @ alike / (present @ alike)
        windows = sliding_window_view(medians, LEVEL_STEPS + LEADS, axis=1)
        past = windows[..., :LEVEL_STEPS]
        return windows[..., LEVEL_STEPS:] - (np.nansum(past, axis=-1) / np.isfinite(past).sum(axis=-1))[..., None]


def _fit_range(sites: np.ndarray, scores: np.ndarray, extent: float) -> float:
    present, values, pairs = np.isfinite(scores).astype(float), np.nan_to_num(scores), np.triu_indices(len(sites), 1)
    counts = (present @ present.T)[pairs]
    correlation = (values @ values.T)[pairs] / np.maximum(counts, 1)
    ranges = extent * np.geomspace(0.01, 100, 41)
    return float(ranges[np.argmin((np.exp(-pdist(sites) / ranges[:, None]) - correlation) ** 2 @ counts)])
