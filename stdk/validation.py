"""Judging a model by resampling: cross-validation, permutation importance and the bootstrap."""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import replace
from inspect import signature
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from stdk.deepkriging import DeepKriging
from stdk.errors import TooFewPoints
from stdk.forecasting import Forecaster
from stdk.forecasting.inputs import CovariateFunction, evaluate_covariates
from stdk.interpolator import Interpolator
from stdk.metrics import quantile_columns
from stdk.network.layers import check_loss
from stdk.observations import (
    MIN_SITES,
    Observations,
    checked_array,
    checked_labels,
    checked_observations,
    checked_quantiles,
    find_sites,
    harmonise,
)
from stdk.transforms import LogShift, to_data_scale, to_working_scale

BLOCKS_A_SIDE = 5
NEVER_HIDDEN = -1

Estimator = Interpolator | Forecaster | Callable[..., np.ndarray]


def cross_validate(
    estimator: Estimator | Mapping[str, Estimator],
    xy: ArrayLike,
    t: ArrayLike,
    z: ArrayLike,
    covariates: ArrayLike | CovariateFunction | None = None,
    counts: ArrayLike | None = None,
    *,
    by: str | ArrayLike = "site",
    folds: int = 5,
    buffer: float = 0.0,
    block_size: float | None = None,
    interpolator: Interpolator | None = None,
    seed: int = 0,
    groups: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    default_offsets: Mapping[int, float] | None = None,
) -> pd.DataFrame:
    """Hide each fold in turn, fit a copy of the estimator to the rest, and predict the hidden rows.

    Parameters
    ----------
    estimator : estimator, or dict of names to estimators
        `DeepKriging`, `Kriging`, `QConvLSTM` or `QLSTM`; or a function of `stdk.baselines`, which predicts NaN at a
        time that it was not shown. A forecaster is shown nothing after its origin, which is ``horizon`` steps before
        the last time. It is scored on other rows than an interpolator, so the two cannot be mixed.
    xy, t, z, covariates, counts, groups, strata, default_offsets
        As in `DeepKriging.fit`. ``covariates`` may be a function, as in `QConvLSTM.fit`; for a forecaster it must be.
    by : {"site", "block", "time"} or array_like of int, shape (n,)
        Hide whole sites, the sites of square blocks, or runs of consecutive times. By time, a forecaster's origin
        moves back by its horizon for each fold. An array gives each row's fold, with -1 for a row that is never hidden.
    folds : int
    buffer : float
        Also leave out of the fit what lies within this distance of a hidden site, or by time, this time of a hidden
        one. A forecaster's origin takes no buffer.
    block_size : float, optional
        The side of a block. By default, a fifth of the sites' longer extent.
    interpolator : DeepKriging or Kriging, optional
        The model that is fitted under a forecaster. By default, ``DeepKriging()``.
    seed : int
        Of the assignment of sites or blocks to folds.

    Returns
    -------
    DataFrame
        For `stdk.metrics.score`. One row for each method and hidden row: ``method``, ``fold``, ``row`` (its position
        in the input), ``x``, ``y``, ``t``, ``distance`` (to the nearest site in the fit), ``observed``, the quantiles
        ``q0.05``, ``q0.5`` and so on, and for a forecaster ``lead``. With ``groups``, each fold's offsets are taken
        out of ``observed`` and of what baselines are given, on the scale of the first estimator's ``transform``.

    Examples
    --------
    >>> from stdk import Kriging, metrics
    >>> from stdk.baselines import inverse_distance
    >>> xy = np.random.default_rng(0).random((100, 2))
    >>> methods = {"kriging": Kriging(), "inverse distance": inverse_distance}
    >>> table = cross_validate(methods, xy, np.zeros(100), 10 * xy[:, 0], by="block", folds=3, buffer=0.05)
    >>> len(table), metrics.score(table)["rmse"].idxmin()
    (200, 'kriging')
    """
    function = covariates if callable(covariates) else None
    rows = checked_observations(xy, t, z, None if callable(covariates) else covariates, counts)
    if function:
        (sites, site), (times, time) = find_sites(rows.xy), np.unique(rows.t, return_inverse=True)
        values = np.asarray(evaluate_covariates(function, sites, times))
        rows = rows._replace(covariates=values[site, time] if values.ndim == 3 else values[site])
    labels = {"groups": groups, "strata": strata}
    labels = {name: checked_labels(name, each, len(rows.z)) for name, each in labels.items() if each is not None}
    if not 0 <= buffer < np.inf:
        raise ValueError(f"buffer must be a number, 0 or more, got {buffer}")
    name = getattr(estimator, "__name__", type(estimator).__name__)
    methods = dict(estimator) if isinstance(estimator, Mapping) else {name: estimator}
    if len({getattr(each, "horizon", 0) for each in methods.values()}) > 1:
        raise ValueError(
            "the methods would be scored on different rows: give interpolators, or forecasters of one horizon"
        )
    interpolator = interpolator or DeepKriging()
    models = (interpolator if isinstance(each, Forecaster) else each for each in methods.values())
    transform = next((each.transform for each in models if isinstance(each, Interpolator)), None)
    trial = _Trial(rows, function, labels, default_offsets or {}, interpolator, transform)
    by_time, fold_of = isinstance(by, str) and by == "time", _assign_folds(rows, by, folds, block_size, seed)
    tables = []
    for method, each in methods.items():
        for fold, shown, hidden in _split(rows, fold_of, by_time, buffer, getattr(each, "horizon", 0)):
            try:
                tables.append(trial.run(each, fold, shown, hidden).assign(method=method))
            except TooFewPoints as error:
                raise TooFewPoints(f"fold {fold}, with a buffer of {buffer:g}, leaves {error}") from error
    if not tables:
        raise ValueError("no fold has rows to predict")
    table = pd.concat(tables, ignore_index=True)
    return table[["method", *table.columns.drop("method")]]


def _assign_folds(
    rows: Observations, by: str | ArrayLike, folds: int, block_size: float | None, seed: int
) -> np.ndarray:
    if not isinstance(by, str):
        fold_of = checked_array("by", by, (len(rows.z),))
        if (fold_of % 1).any() or fold_of.min() < NEVER_HIDDEN:
            raise ValueError("by must number the folds from 0, with -1 for a row that is never hidden")
        return fold_of.astype(int)
    if by not in ("site", "block", "time"):
        raise ValueError(f"by must be 'site', 'block', 'time' or each row's fold, got {by!r}")
    side = np.ptp(rows.xy, axis=0).max() / BLOCKS_A_SIDE * (1 + 1e-9) if block_size is None else block_size
    if not side > 0:
        raise ValueError(f"block_size must be positive, got {block_size}")
    if by == "time":
        unit = np.unique(rows.t, return_inverse=True)[1]
    else:
        unit = find_sites(rows.xy if by == "site" else (rows.xy - rows.xy.min(axis=0)) // side)[1]
    if not 2 <= folds <= (n_units := unit.max() + 1):
        raise ValueError(f"folds must lie between 2 and the number of {by}s, {n_units}, got {folds}")
    return unit * folds // n_units if by == "time" else np.random.default_rng(seed).permutation(n_units)[unit] % folds


def _split(
    rows: Observations, fold_of: np.ndarray, by_time: bool, buffer: float, horizon: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Each fold, with masks of the rows shown and hidden. `horizon` is 0 for an interpolator."""
    times = np.unique(rows.t)
    step = np.diff(times).min() if len(times) > 1 else 1
    steps_before_end = np.rint((times[-1] - rows.t) / step)
    coordinates = rows.t[:, None] if by_time else rows.xy
    for fold in np.unique(fold_of[fold_of != NEVER_HIDDEN]).tolist():
        hidden = fold_of == fold
        shown = ~hidden
        if buffer:
            shown &= KDTree(np.unique(coordinates[hidden], axis=0)).query(coordinates)[0] > buffer
        if horizon:
            is_past = steps_before_end >= horizon * (fold_of.max() - fold + 1 if by_time else 1)
            shown = is_past if by_time else shown & is_past
            lead = steps_before_end[shown].min(initial=np.inf) - steps_before_end
            hidden = (hidden | by_time) & ~is_past & (lead <= horizon)
        if hidden.any() or not shown.any():
            yield fold, shown, hidden


class _Trial(NamedTuple):
    """The data of a cross-validation."""

    rows: Observations
    covariates: CovariateFunction | None
    labels: dict[str, Any]
    default_offsets: Mapping[int, float]
    interpolator: Interpolator
    transform: LogShift | None

    def run(self, estimator: Estimator, fold: int, shown: np.ndarray, hidden: np.ndarray) -> pd.DataFrame:
        known, asked, extra = self.rows.take(shown), self.rows.take(hidden), {}
        z = self._to_reference_scale(shown)
        if callable(estimator):
            predicted = estimator(known.xy, known.t, z[shown], asked.xy, asked.t).reshape(len(asked.t), -1)
            option = signature(estimator).parameters.get("quantiles")
            levels = checked_quantiles(option.default if option else [0.5])
            if predicted.shape[1] != len(levels):
                raise ValueError("a function that gives several quantiles must name them in a parameter `quantiles`")
        else:
            labels = {name: each[shown] for name, each in self.labels.items()}
            model = copy(self.interpolator if isinstance(estimator, Forecaster) else estimator)
            model.fit(*known, **labels, default_offsets=self.default_offsets)
            levels = model.quantiles
            if isinstance(estimator, Forecaster):
                forecaster, (places, place) = copy(estimator).fit(model, self.covariates), find_sites(asked.xy)
                lead = np.rint((asked.t - known.t.max()) / np.diff(np.unique(known.t)).min()).astype(int)
                predicted, extra = forecaster.predict(places, self.covariates)[place, lead - 1], {"lead": lead}
            else:
                predicted = model.predict(asked.xy, asked.t, asked.covariates)
        x, y = asked.xy.T
        columns = {"fold": fold, "row": np.flatnonzero(hidden), "x": x, "y": y, "t": asked.t}
        columns |= {"distance": KDTree(find_sites(known.xy)[0]).query(asked.xy)[0], "observed": z[hidden]}
        return pd.DataFrame(columns | dict(zip(quantile_columns(levels), predicted.T, strict=True)) | extra)

    def _to_reference_scale(self, shown: np.ndarray) -> np.ndarray:
        """Every row's value, without its group's offset as the rows shown give it."""
        if (groups := self.labels.get("groups")) is None or not shown.any():
            return self.rows.z
        _, instruments = harmonise(self.rows.take(shown), groups[shown], None, self.transform, self.default_offsets)
        offsets = {**self.default_offsets, **{group: each.offset for group, each in instruments.agreements.items()}}
        z = self.rows.z.copy()
        for group, offset in offsets.items():
            own = groups == group
            z[own] = to_data_scale(self.transform, to_working_scale(self.transform, z[own]) - offset)
        return z


def covariate_importance(
    model: Interpolator,
    xy: ArrayLike,
    t: ArrayLike,
    z: ArrayLike,
    covariates: ArrayLike,
    *,
    repeats: int = 3,
    seed: int = 0,
) -> np.ndarray:
    """Permutation importance: how much the check loss rises when each covariate is shuffled among the rows.

    Parameters
    ----------
    model : DeepKriging or Kriging
        Fitted.
    xy, t, z, covariates : array_like
        Rows that the model was not fitted to, as in `DeepKriging.fit`.
    repeats : int
        Shuffles to average over.
    seed : int

    Returns
    -------
    ndarray, shape (k,)
        In the units of ``z``. Correlated covariates share their importance.

    Examples
    --------
    >>> from stdk import DeepKriging
    >>> rng = np.random.default_rng(0)
    >>> xy, t, soil = rng.random((200, 2)), np.zeros(200), rng.normal(size=(200, 2))
    >>> model = DeepKriging().fit(xy[:150], t[:150], soil[:150, 0], soil[:150])
    >>> used, useless = covariate_importance(model, xy[150:], t[150:], soil[150:, 0], soil[150:])
    >>> bool(used > 10 * useless)
    True
    """
    if repeats < 1:
        raise ValueError(f"repeats must be 1 or more, got {repeats}")
    columns = checked_array("covariates", covariates, ("m", "k"))
    observed = checked_array("z", z, (len(columns),))
    rng = np.random.default_rng(seed)

    def loss(shuffled: int | None) -> float:
        values = columns.copy()
        if shuffled is not None:
            rng.shuffle(values[:, shuffled])
        return float(check_loss(model.predict(xy, t, values), observed, model.quantiles).mean())

    shuffled = [np.mean([loss(column) for _ in range(repeats)]) for column in range(columns.shape[1])]
    return np.array(shuffled) - loss(None)


class BootstrapVariance(NamedTuple):
    """The `mean` of the ensemble's median forecasts and the two parts of their variance, each (m, horizon)."""

    mean: np.ndarray
    interpolation: np.ndarray
    forecast: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return self.interpolation + self.forecast


def bootstrap_variance(
    model: Interpolator,
    forecaster: Forecaster,
    xy: ArrayLike,
    covariates: CovariateFunction | None = None,
    *,
    interpolations: int = 5,
    forecasts: int = 5,
    seed: int = 0,
) -> BootstrapVariance:
    """Split the variance of the median forecast into the parts due to interpolation and to forecasting.

    This follows the paper's discussion. By the law of total variance, the variance between refits of the model is the
    interpolation's, and that within them the forecaster's. Both measure how unsure the median is, not how far an
    observation may fall from it. They are plain variances of the refits, with no correction for their small number.

    Parameters
    ----------
    model : DeepKriging or Kriging
        Fitted. Copies of it are refitted on resampled sites.
    forecaster : QConvLSTM or QLSTM
        Copies of it are fitted to each refit, on resampled sites if pooled, or else on resampled windows.
    xy : array_like, shape (m, 2)
    covariates : callable, optional
        As in `QConvLSTM.fit`.
    interpolations, forecasts : int
        How many refits of the model, and of the forecaster for each.
    seed : int

    Returns
    -------
    BootstrapVariance
        With ``mean``, ``interpolation``, ``forecast`` and ``total``, each (m, horizon).

    Examples
    --------
    >>> from stdk import QLSTM, Kriging
    >>> rng = np.random.default_rng(0)
    >>> xy, t = np.repeat(rng.random((8, 2)), 20, axis=0), np.tile(np.arange(20), 8)
    >>> model = Kriging().fit(xy, t, xy[:, 0] + rng.normal(size=160))
    >>> bootstrap_variance(model, QLSTM(horizon=3), [[0.5, 0.5]], interpolations=2, forecasts=2).total.shape
    (1, 3)
    """
    if min(interpolations, forecasts) < 2:
        raise ValueError(f"interpolations and forecasts must each be 2 or more, got {interpolations} and {forecasts}")
    places, rng = checked_array("xy", xy, ("m", 2)), np.random.default_rng(seed)
    medians = np.empty((interpolations, forecasts, len(places), forecaster.horizon))
    for group in medians:
        interpolator = copy(model)
        interpolator.quantiles, interpolator.seed = (0.5,), int(rng.integers(2**31))
        interpolator.fit(*_resample_sites(model.observations_, rng))
        for median in group:
            member = copy(forecaster)
            member.options = replace(forecaster.options, seed=int(rng.integers(2**31)), resample=True)
            median[:] = member.fit(interpolator, covariates).predict(places, covariates)[..., 0]
    return BootstrapVariance(medians.mean(axis=(0, 1)), medians.mean(axis=1).var(axis=0), medians.var(axis=1).mean(0))


def _resample_sites(rows: Observations, rng: np.random.Generator) -> Observations:
    """Draw sites with replacement, keeping each once: a site drawn twice would be its own perfect neighbour."""
    sites, site = find_sites(rows.xy)
    drawn = np.union1d(rng.choice(len(sites), MIN_SITES, replace=False), rng.choice(len(sites), len(sites) - MIN_SITES))
    kept = np.isin(site, drawn)
    kept |= ~np.isin(rows.t, rows.t[kept])  # no time step may vanish, or leads would count from another origin
    return rows.take(kept)
