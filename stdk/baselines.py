"""What a model must beat: ordinary kriging and inverse distance, one step at a time, and the seasonal level."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy  # loads `optimize`, which only a fit needs, on first use
from numpy.typing import ArrayLike
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from stdk.errors import ShortHistory
from stdk.observations import Observations, checked_array, checked_observations, checked_quantiles, find_sites
from stdk.transforms import LogShift, to_data_scale, to_working_scale

MAX_SOLVE_POINTS = 1500
MAX_TABULATED_SITES = 2500  # 50 MB
LIKELIHOOD_BLOCKS = 12
LIKELIHOOD_BLOCK_POINTS = 150
PERIODS_REMEMBERED = 6


def inverse_distance(
    xy: ArrayLike, t: ArrayLike, z: ArrayLike, xy_new: ArrayLike, t_new: ArrayLike, neighbours: int = 10
) -> np.ndarray:
    """The mean of the nearest observations of the same time, weighted by inverse squared distance.

    Parameters
    ----------
    xy, t, z : array_like
        The observations, as in `DeepKriging.fit`.
    xy_new, t_new : array_like, shapes (m, 2) and (m,)
        Where and when to predict.
    neighbours : int
        How many of the nearest to use.

    Returns
    -------
    ndarray, shape (m,)
        NaN at a time with no observations.

    Examples
    --------
    >>> inverse_distance([[0, 0], [3, 0], [9, 9]], [0, 0, 1], [10, 20, 5], [[1, 0]], [0])
    array([12.])
    """
    known, places, times = _checked(xy, t, z, xy_new, t_new)
    closest = 2e-4 * np.ptp(known.xy, axis=0).max()  # keeps the weight finite on top of an observation
    estimate = np.full(len(places), np.nan)
    for seen, asked in _same_time(known.t, times):
        distance, index = KDTree(known.xy[seen]).query(places[asked], range(1, min(neighbours, len(seen)) + 1))
        estimate[asked] = np.average(known.z[seen][index], axis=1, weights=np.maximum(distance, closest) ** -2)
    return estimate


def ordinary_kriging(
    xy: ArrayLike,
    t: ArrayLike,
    z: ArrayLike,
    xy_new: ArrayLike,
    t_new: ArrayLike,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    transform: LogShift | None = None,
) -> np.ndarray:
    """Ordinary kriging of each time alone, with two exponential structures and a nugget.

    The covariance takes 12 L-BFGS steps on the restricted likelihood of 12 neighbourhoods. Each time then gets a
    variance of its own. The quantiles are Gaussian, and not calibrated.

    Parameters
    ----------
    xy, t, z : array_like
        The observations, as in `DeepKriging.fit`.
    xy_new, t_new : array_like, shapes (m, 2) and (m,)
        Where and when to predict.
    quantiles, transform
        As in `DeepKriging`.

    Returns
    -------
    ndarray, shape (m, q)
        NaN at a time with no observations.

    Examples
    --------
    >>> xy = np.random.default_rng(0).random((60, 2))
    >>> ordinary_kriging(xy, np.zeros(60), 10 * xy[:, 0], [[0.5, 0.5]], [0], quantiles=[0.5]).round()
    array([[5.]])
    """
    known, places, times = _checked(xy, t, z, xy_new, t_new)
    normal_scores = ndtri(checked_quantiles(quantiles))
    y = to_working_scale(transform, known.z)
    log_params = _fit_covariance(known, y)
    answer = np.full((len(places), len(normal_scores)), np.nan)
    covariance = _tabulate_covariance(log_params, np.vstack([known.xy, places]))
    for seen_then, asked_then in _same_time(known.t, times):
        for seen, asked in _local_groups(known.xy, seen_then, places, asked_then):
            factor, ones, mean, white = _whiten(log_params, covariance(seen, seen), y[seen])
            cross = solve_triangular(factor, covariance(len(y) + asked, seen).T, lower=True, check_finite=False)
            variance = factor[0, 0] ** 2 - (cross**2).sum(0) + (1 - ones @ cross) ** 2 / (ones @ ones)
            sd = np.sqrt(variance * (white @ white) / max(len(seen) - 1, 1))
            answer[asked] = (mean + white @ cross)[:, None] + sd[:, None] * normal_scores
    return to_data_scale(transform, answer)


def seasonal_level(
    sites: np.ndarray,
    t: np.ndarray,
    z: np.ndarray,
    wanted_sites: np.ndarray,
    *,
    horizon: int,
    period: int,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    transform: LogShift | None = None,
) -> np.ndarray:
    """Internal. Forecast each site as its last period's mean plus its mean departure at that phase.

    `sites` (any labels), `t` (whole steps) and `z` hold one observation a row. Returns (wanted sites, horizon,
    quantiles), NaN for a site with nothing in the last period. Quantiles come from the method's own errors, over all
    sites, at the latest origins.
    """
    levels = np.array(checked_quantiles(quantiles))
    steps = checked_array("t", t, (len(sites),)).round().astype(int)
    y = to_working_scale(transform, checked_array("z", z, (len(sites),)))
    n_steps = int(np.ptp(steps)) + 1 if len(steps) else 0
    if n_steps < period + horizon:
        raise ShortHistory(f"the seasonal level needs {period + horizon} time steps, but there are {n_steps}")
    labels, rows = np.unique(np.concatenate([sites, wanted_sites]), return_inverse=True)
    table = np.full((len(labels), n_steps), np.nan)
    table[rows[: len(z)], steps - steps.min()] = y

    forecast = np.empty((len(wanted_sites), horizon, len(quantiles)))
    for lead in range(1, horizon + 1):
        ends = range(max(period, n_steps - lead - period + 1), n_steps - lead + 1)
        errors = np.concatenate(
            [table[:, end + lead - 1] - _level_plus_season(table[:, :end], lead, period) for end in ends]
        )
        if np.isnan(errors).all():
            raise ShortHistory(f"no site has a record long enough to measure errors {lead} steps ahead")
        side = np.sign(levels - 0.5)  # the median stays the plain seasonal level, and the others keep to their side
        offsets = side * np.maximum(side * np.nanquantile(errors, levels), 0)
        forecast[:, lead - 1] = _level_plus_season(table[rows[len(z) :]], lead, period)[:, None] + offsets
    return to_data_scale(transform, forecast)


def seasonal_level_of_series(
    series: np.ndarray, steps: np.ndarray, period: float | None, horizon: int
) -> np.ndarray | None:
    """Internal. The seasonal level (places, horizon) of complete series. None without a period in whole steps.

    A place's highest value counts as its second highest: one fire does not make a season, but several do.
    """
    if period is None or period < 1 or abs(period - round(period)) > 1e-6:
        return None
    table = np.full((len(steps), steps[-1] - steps[0] + 1), np.nan)
    table[:, steps - steps[0]] = np.eye(len(steps))
    weights = np.column_stack([_level_plus_season(table, lead, round(period)) for lead in range(1, horizon + 1)])
    return np.minimum(series, np.partition(series, -2, axis=1)[:, [-2]]) @ weights.astype(series.dtype)


def _level_plus_season(table: np.ndarray, lead: int, period: int) -> np.ndarray:
    same_phase = table[:, (table.shape[1] + lead - 1) % period :: period][:, -PERIODS_REMEMBERED:]
    departure = _row_means(same_phase) - _row_means(table[:, -period * same_phase.shape[1] :])
    return _row_means(table[:, -period:]) + np.nan_to_num(departure)


def _row_means(table: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.nansum(table, axis=1) / np.isfinite(table).sum(axis=1)


class _Parameters(NamedTuple):
    """The short structure's sill and the nugget are relative to the long structure's sill."""

    long_range: float
    short_sill: float
    short_range: float
    nugget: float


def _checked(
    xy: ArrayLike, t: ArrayLike, z: ArrayLike, xy_new: ArrayLike, t_new: ArrayLike
) -> tuple[Observations, np.ndarray, np.ndarray]:
    places = checked_array("xy_new", xy_new, ("m", 2))
    return checked_observations(xy, t, z, None, None), places, checked_array("t_new", t_new, (len(places),))


def _same_time(t: np.ndarray, t_new: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for time in np.intersect1d(t, t_new):
        yield np.flatnonzero(t == time), np.flatnonzero(t_new == time)


def _local_groups(
    xy: np.ndarray, seen: np.ndarray, places: np.ndarray, asked: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Pair places with the observations to krige them from: all, or the nearest when there are too many to solve."""
    if len(seen) <= MAX_SOLVE_POINTS:
        yield seen, asked
        return
    hubs = xy[seen[:: MAX_SOLVE_POINTS // 15]]
    hub_of = KDTree(hubs).query(places[asked])[1]
    tree = KDTree(xy[seen])
    for hub in np.unique(hub_of):
        yield seen[tree.query(hubs[hub], MAX_SOLVE_POINTS // 4)[1]], asked[hub_of == hub]


def _covariance(log_params: np.ndarray, distance: np.ndarray) -> np.ndarray:
    fitted = _Parameters(*np.exp(log_params))
    return np.exp(distance / -fitted.long_range) + fitted.short_sill * np.exp(distance / -fitted.short_range)


def _tabulate_covariance(log_params: np.ndarray, xy: np.ndarray) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """A function from two lists of rows to their covariance. Where sites recur, it is computed only once."""
    sites, site = find_sites(xy)
    if len(sites) > MAX_TABULATED_SITES:
        return lambda one, other: _covariance(log_params, cdist(xy[one], xy[other]))
    table = _covariance(log_params, cdist(sites, sites))
    return lambda one, other: table.take(site[one], axis=0).take(site[other], axis=1)


def _whiten(
    log_params: np.ndarray, matrix: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
    """Return the Cholesky factor, in place of `matrix`, the whitened constant, the mean and the whitened departures."""
    matrix[np.diag_indices(len(y))] += _Parameters(*np.exp(log_params)).nugget
    factor = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    ones, white = solve_triangular(factor, np.column_stack([np.ones(len(y)), y]), lower=True, check_finite=False).T
    mean = ones @ white / (ones @ ones)
    return factor, ones, mean, white - mean * ones


def _fit_covariance(known: Observations, y: np.ndarray) -> np.ndarray:
    """Log parameters from the restricted likelihood of a few blocks, each from one time with its own variance."""
    blocks = []
    for row in np.random.default_rng(0).permutation(len(y))[:LIKELIHOOD_BLOCKS]:
        peers = np.flatnonzero(known.t == known.t[row])
        near = peers[np.argsort(np.hypot(*(known.xy[peers] - known.xy[row]).T))[:LIKELIHOOD_BLOCK_POINTS]]
        blocks.append((cdist(known.xy[near], known.xy[near]), y[near]))

    def deviance(log_params: np.ndarray) -> float:
        fits = (_whiten(log_params, _covariance(log_params, distance), values) for distance, values in blocks)
        return sum(
            (len(white) - 1) * np.log(white @ white + 1e-30) + 2 * np.log(np.diag(factor)).sum() + np.log(ones @ ones)
            for factor, ones, _, white in fits
        )

    extent = np.ptp(known.xy, axis=0).max()
    start = np.log(_Parameters(long_range=extent / 5, short_sill=0.3, short_range=extent / 100, nugget=0.05))
    bounds = np.column_stack([start - 6, start + 4])
    return scipy.optimize.minimize(deviance, start, method="L-BFGS-B", bounds=bounds, options={"maxiter": 12}).x
