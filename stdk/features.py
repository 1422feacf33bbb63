"""The half of a fit that needs no network: standardisation, time steps and the kriging stage."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree
from scipy.special import chdtrc, ndtri

from stdk.kriging import TiledKriging
from stdk.kriging.climatology import LONG_RECORD, FeatureOptions, ScaledRows
from stdk.kriging.neighbours import NeighbourFeatures
from stdk.observations import Agreement, Instruments, Observations, find_sites
from stdk.parallel import Progress
from stdk.storage import Arrays, nested, read_state, unnested, write_state
from stdk.transforms import LogShift, to_data_scale, to_working_scale

VARIOGRAM_PLACES = 64
MIN_ROWS_PER_STEP = 2
ROWS_PER_POOLED_STEP = 40
MAX_STEPS = 4000


class DriftRegression(NamedTuple):
    """Least squares of the leave-one-site-out kriging residuals on those of the external drift."""

    slopes: list[float]
    explained_share: float
    p_value: float  # of a Wald test that takes sites as independent clusters


class Features:
    """Training rows with their fitted covariances and solved kriging systems, from `DeepKriging.build_features`.

    They hold no basis functions, so they serve any network that shares their transform and period.

    Attributes
    ----------
    observations : Observations
        The rows ``xy``, ``t``, ``z``, ``covariates`` and ``counts``, on the scale of the reference instruments.
    names : tuple of str
        The neighbour features that a network is given.

    Examples
    --------
    >>> from stdk import DeepKriging
    >>> xy = np.random.default_rng(0).random((60, 2))
    >>> features = DeepKriging().build_features(xy, np.zeros(60), 10 * xy[:, 0])
    >>> features.names[:3]
    ('estimate', 'log_density_middle', 'history_weight')
    >>> DeepKriging(hidden=(8,)).fit_features(features).predict([[0.5, 0.5]], [0]).round()
    array([[5., 5., 5.]])
    """

    def __init__(
        self,
        observations: Observations,
        instruments: Instruments,
        transform: LogShift | None,
        period: float | None,
        neighbours: bool,
        seed: int,
        solved: Arrays | None = None,
        progress: Progress | None = None,
        feature_options: FeatureOptions | None = None,
        external_drift: Sequence[tuple[int, int]] = (),
        drift_regression: DriftRegression | None = None,
    ) -> None:
        self.observations, self.instruments, self.period = observations, instruments, period
        self.options: dict[str, Any] = {
            "transform": transform,
            "period": period,
            "neighbours": neighbours,
            "seed": seed,
        }
        self.options["external_drift"] = self.external_drift = tuple(
            (value, weight) for value, weight in external_drift
        )
        self.standardiser, self.timeline = (
            Standardiser(observations, transform, self.external_drift),
            Timeline(observations.t),
        )
        covariates = self.standardiser.covariates(observations.covariate_columns)
        counts = np.ones(len(observations.z)) if observations.counts is None else observations.counts
        self.rows = ScaledRows(
            self.standardiser.in_spacings(observations.xy),
            covariates[:, self.standardiser.is_static],
            self.timeline.step,
            self.standardiser.standardise(observations.z),
            counts / np.median(counts),
            (instruments.noise / (self.standardiser.sd or 1)) ** 2,
            covariates[:, [value for value, _ in self.external_drift]],
        )
        reports_per_site = len(observations.z) / len(find_sites(observations.xy)[0])
        self.feature_options = feature_options or FeatureOptions(kriges_values=reports_per_site < LONG_RECORD)
        self.kriging = (
            TiledKriging(self.rows, self.timeline.times, period, self.feature_options, seed, solved, progress)
            if neighbours
            else None
        )
        self.names, self.drift_regression = self.kriging.names if self.kriging else (), drift_regression
        if self.kriging and self.external_drift and not drift_regression:
            self.drift_regression = self._regress_on_drift(self.kriging, covariates)

    def at_rows(self, xy: np.ndarray, t: np.ndarray, covariates: np.ndarray) -> NeighbourFeatures:
        """Internal. Features (m, f) at the steps of ``t``, given standardised covariates (m, k)."""
        if not self.kriging:
            return NeighbourFeatures(np.empty((len(xy), 0), np.float32))
        static, steps = covariates[:, self.standardiser.is_static], self.timeline.bracket(t).before
        return self.kriging.scattered(self.standardiser.in_spacings(xy), static, steps)

    def at_steps(self, xy: np.ndarray, steps: np.ndarray, static: np.ndarray, own_site: bool) -> NeighbourFeatures:
        """Internal. Features (m, T, f) of every place at every step, given the standardised static covariates."""
        assert self.kriging
        distinct, index = np.unique(steps, return_inverse=True)
        features = self.kriging.series(self.standardiser.in_spacings(xy), static, distinct, own_site)
        return features if np.array_equal(distinct, steps) else NeighbourFeatures(features.values[:, index], self.names)

    def apply_drift(self, neighbours: NeighbourFeatures, covariates: np.ndarray) -> NeighbourFeatures:
        """Internal. In place, subtract each drift's kriged value from its own, and add the regression on that."""
        for index, (value, weight) in enumerate(self.external_drift if self.kriging else ()):
            contrast, estimate = neighbours[f"drift_{index}"], neighbours["estimate"]
            contrast[:] = covariates[..., value] - covariates[..., weight] * contrast
            if self.drift_regression:
                estimate += self.drift_regression.slopes[index] * contrast
        return neighbours

    def _regress_on_drift(self, kriging: TiledKriging, covariates: np.ndarray) -> DriftRegression:
        features = self.apply_drift(kriging.leave_site_out(self.rows)[0], covariates.astype(np.float32))
        contrasts = np.stack([features[f"drift_{j}"] for j in range(len(self.external_drift))], axis=1, dtype=float)
        residual = self.rows.y - features["estimate"]
        slopes, _, rank, _ = np.linalg.lstsq(contrasts, residual, rcond=1e-3)
        if not (rank and residual.any()):
            return DriftRegression(slopes.tolist(), 0.0, 1.0)
        (sites, site), fitted = find_sites(self.observations.xy), contrasts @ slopes
        by_site, score = np.zeros((len(sites), len(slopes))), contrasts.T @ residual
        np.add.at(by_site, site, contrasts * (residual - fitted)[:, None])
        wald = score @ np.linalg.pinv(by_site.T @ by_site, rtol=1e-8) @ score
        return DriftRegression(
            slopes.tolist(), float(fitted @ fitted / (residual @ residual)), float(chdtrc(rank, wald))
        )

    def temporal_variogram(self) -> np.ndarray:
        """Internal. How fast the kriged field changes with time, from a sample of the places observed."""
        if not self.kriging:
            return np.empty((2, 0))
        sample = self.rows.take(np.linspace(0, len(self.rows.y) - 1, VARIOGRAM_PLACES).astype(int))
        features = self.kriging.series(sample.xy, sample.covariates, np.arange(len(self.timeline.times)), own_site=True)
        return self.timeline.variogram(features["estimate"], self.rows.y.var())

    def save(self, folder: str | Path) -> None:
        """Write ``features.json`` and ``features.safetensors`` into the folder."""
        groups, strata, agreements = self.instruments
        arrays = nested("observations", self.observations._asdict()) | {"groups": groups, "strata": strata}
        arrays |= nested("solved", self.kriging.arrays if self.kriging else {})
        description = describe_options(self.options) | {"feature_set": self.feature_options._asdict()}
        description["agreements"] = {group: each._asdict() for group, each in agreements.items()}
        description["drift_regression"] = self.drift_regression and self.drift_regression._asdict()
        write_state(folder, "features", description, arrays)

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Read what `save` wrote, in this version or an earlier one."""
        description, arrays = read_state(folder, "features")
        agreements = {int(group): Agreement(**each) for group, each in description.pop("agreements").items()}
        feature_options = FeatureOptions(**description.pop("feature_set"))
        regression = description.pop("drift_regression", None)
        return cls(
            Observations(**unnested("observations", arrays)),
            Instruments(arrays["groups"], arrays["strata"], agreements),
            **restore_options(description),
            solved=unnested("solved", arrays),
            feature_options=feature_options,
            drift_regression=regression and DriftRegression(**regression),
        )


def describe_options(options: dict[str, Any]) -> dict[str, Any]:
    """Options as plain JSON values."""
    return options | {"transform": options["transform"] and asdict(options["transform"])}


def restore_options(description: dict[str, Any]) -> dict[str, Any]:
    """Undo `describe_options`."""
    return description | {"transform": description["transform"] and LogShift(**description["transform"])}


def column_sd(values: np.ndarray) -> np.ndarray:
    """The standard deviation of each column, or 1 for a column that is constant up to rounding."""
    sd = values.std(axis=0)
    return np.where(sd > 1e-9 * np.abs(values).max(axis=0), sd, 1)


class Standardiser:
    """Takes the data's own units out of the problem. It follows from the observations, so it is not stored."""

    def __init__(
        self, observations: Observations, transform: LogShift | None, external_drift: Sequence[tuple[int, int]]
    ) -> None:
        sites, site = find_sites(observations.xy)
        self._corner, self._extent = sites.min(axis=0), np.ptp(sites, axis=0)
        self._extent = np.maximum(self._extent, 0.1 * self._extent.max())
        # The floor guards against networks made of pairs of almost coincident sites.
        nearest = np.median(KDTree(sites).query(sites, [2])[0])
        self.spacing = max(nearest, 0.05 * self._extent.max() / np.sqrt(len(sites)))
        self._start, self._duration = observations.t.min(), np.ptp(observations.t) or 1

        covariates = observations.covariate_columns
        self._lowest, self._highest = covariates.min(axis=0), covariates.max(axis=0)
        self._covariate_mean, self._covariate_sd = covariates.mean(axis=0), column_sd(covariates)
        first_rows = np.unique(site, return_index=True)[1]
        self.is_static = (covariates == covariates[first_rows][site]).all(axis=0)
        for value, weight in external_drift:  # Zero stays zero, so that it still means a gap.
            if not (0 <= min(value, weight) < max(value, weight) < covariates.shape[1]):
                raise ValueError(
                    f"external_drift must pair two of the {covariates.shape[1]} columns, got {value, weight}"
                )
            if covariates[:, weight].min() < 0 or covariates[:, weight].max() > 1:
                raise ValueError(f"column {weight} is a weight of the external drift, and must lie between 0 and 1")
            self._covariate_mean[[value, weight]], self.is_static[[value, weight]] = 0, False
            self._covariate_sd[[value, weight]] = np.sqrt(np.mean(covariates[:, value] ** 2)) or 1, 1
            self._lowest[[value, weight]] = min(self._lowest[value], 0), 0
            self._highest[value] = max(self._highest[value], 0)

        y = to_working_scale(transform, observations.z)
        self._transform, self.mean, self.sd = transform, y.mean(), column_sd(y) if np.ptp(y) else 0
        # The data are proportional to exp(log_sd * standardised value), or linear in it when log_sd is 0.
        self.log_sd = float(self.sd) if transform else 0.0
        self._limits = y.min() - np.ptp(y), y.max() + np.ptp(y)

    def unit_square(self, xy: np.ndarray) -> np.ndarray:
        return (xy - self._corner) / self._extent

    def in_spacings(self, xy: np.ndarray) -> np.ndarray:
        """Coordinates in units of the median distance from a site to the next."""
        return (xy - self._corner - self._extent / 2) / self.spacing

    def unit_interval(self, t: np.ndarray) -> np.ndarray:
        return (t - self._start) / self._duration

    def covariates(self, values: np.ndarray) -> np.ndarray:
        """Standardised, and held within the range seen in training, beyond which nothing is known."""
        return (np.clip(values, self._lowest, self._highest) - self._covariate_mean) / self._covariate_sd

    def standardise(self, z: np.ndarray) -> np.ndarray:
        return (to_working_scale(self._transform, z) - self.mean) / (self.sd or 1)

    def restore(self, y: np.ndarray) -> np.ndarray:
        """Undo `standardise`. The limits, a whole range beyond the data, only stop an overflow."""
        return to_data_scale(self._transform, np.clip(self.mean + self.sd * y, *self._limits))


class Bracket(NamedTuple):
    """The steps either side of some times. They are equal at a step and beyond the ends."""

    before: np.ndarray
    after: np.ndarray
    share: np.ndarray  # the weight of the step after


class Timeline:
    """Each distinct time is a step, unless observations rarely share a time: then close times are pooled."""

    def __init__(self, t: np.ndarray) -> None:
        self.first, self.last = t.min(), t.max()
        self.times, self.step = np.unique(t, return_inverse=True)
        self.pooled = len(self.times) > min(len(t) / MIN_ROWS_PER_STEP, MAX_STEPS)
        if self.pooled:
            n_steps = np.clip(len(t) // ROWS_PER_POOLED_STEP, 1, MAX_STEPS)
            self.step = np.unique(np.searchsorted(np.sort(t), t) * n_steps // len(t), return_inverse=True)[1]
            self.times = np.bincount(self.step, t) / np.bincount(self.step)

    def bracket(self, t: np.ndarray) -> Bracket:
        position = np.interp(t, self.times, np.arange(len(self.times)))
        return Bracket(np.floor(position).astype(int), np.ceil(position).astype(int), position % 1)

    def variogram(self, field: np.ndarray, variance: float) -> np.ndarray:
        """Rows of time lags and semivariances of a field (m, T). It ends at ``variance`` or more."""
        lags = 2 ** np.arange(np.ceil(np.log2(len(self.times))), dtype=int)
        elapsed = [np.mean(self.times[lag:] - self.times[:-lag]) for lag in lags]
        semivariance = [np.mean((field[:, lag:] - field[:, :-lag]) ** 2) / 2 for lag in lags]
        beyond = 2 * max(elapsed, default=0.5)
        return np.array([[0, *elapsed, beyond], np.maximum.accumulate([0, *semivariance, variance])])

    def interpolate(
        self, t: np.ndarray, before: np.ndarray, after: np.ndarray, levels: Sequence[float], variogram: np.ndarray
    ) -> np.ndarray:
        """Blend the quantiles (..., len(t), q) of the bracketing steps, widened by the error of a straight line."""
        steps = self.bracket(t)
        share, start, end = steps.share, self.times[steps.before], self.times[steps.after]
        to_start, to_end, across = (np.interp(np.abs(lag), *variogram) for lag in (t - start, t - end, end - start))
        variance = 2 * np.maximum((1 - share) * to_start + share * to_end - share * (1 - share) * across, 0)
        if self.pooled:  # The network has already learnt how values scatter within a pooled step.
            variance[(t >= self.first) & (t <= self.last)] = 0
        blend = before + share[:, None] * (after - before)
        median, scores = blend[..., [list(levels).index(0.5)]], ndtri(levels)
        return median + np.sign(scores) * np.sqrt((blend - median) ** 2 + variance[:, None] * scores**2)
