"""What a model must beat: ordinary kriging and inverse distance, each one time step at a time.

Both answer NaN for a time at which nothing was observed.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from stdk.observations import Observations, checked_array, checked_observations
from stdk.quantiles import checked_quantiles
from stdk.transforms import LogShift, to_data_scale, to_working_scale

MAX_SOLVE_POINTS = 1500
LIKELIHOOD_BLOCKS = 12
LIKELIHOOD_BLOCK_POINTS = 150


def inverse_distance(
    xy: ArrayLike, t: ArrayLike, z: ArrayLike, xy_new: ArrayLike, t_new: ArrayLike, neighbours: int = 10
) -> np.ndarray:
    """The mean of the nearest observations of the same time, weighted by inverse squared distance; shape (m,)."""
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
    """Gaussian quantiles (m, q) from two exponential ranges and a nugget, fitted by maximum likelihood."""
    known, places, times = _checked(xy, t, z, xy_new, t_new)
    normal_scores = ndtri(checked_quantiles(quantiles))
    y = to_working_scale(transform, known.z)
    log_params = _fit_covariance(known, y)
    answer = np.full((len(places), len(normal_scores)), np.nan)
    for seen_then, asked_then in _same_time(known.t, times):
        for seen, asked in _local_groups(known.xy, seen_then, places, asked_then):
            factor, ones, mean, white = _whiten(log_params, cdist(known.xy[seen], known.xy[seen]), y[seen])
            cross = solve_triangular(factor, _covariance(log_params, cdist(known.xy[seen], places[asked])), lower=True)
            variance = factor[0, 0] ** 2 - (cross**2).sum(0) + (1 - ones @ cross) ** 2 / (ones @ ones)
            spread = np.sqrt(variance * (white @ white) / max(len(seen) - 1, 1))
            answer[asked] = (mean + white @ cross)[:, None] + spread[:, None] * normal_scores
    return to_data_scale(transform, answer)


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
    long_range, short_weight, short_range, _ = np.exp(log_params)
    return np.exp(distance / -long_range) + short_weight * np.exp(distance / -short_range)


def _whiten(
    log_params: np.ndarray, distance: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
    """Return the Cholesky factor, the whitened constant, the mean and the whitened departures from it."""
    matrix = _covariance(log_params, distance)
    matrix[np.diag_indices(len(y))] += np.exp(log_params[3])
    factor = cholesky(matrix, lower=True, check_finite=False)
    ones, white = solve_triangular(factor, np.column_stack([np.ones(len(y)), y]), lower=True, check_finite=False).T
    mean = ones @ white / (ones @ ones)
    return factor, ones, mean, white - mean * ones


def _fit_covariance(known: Observations, y: np.ndarray) -> np.ndarray:
    """Maximise the likelihood of a few neighbourhoods, each from one time and with a variance of its own."""
    blocks = []
    for row in np.random.default_rng(0).permutation(len(y))[:LIKELIHOOD_BLOCKS]:
        peers = np.flatnonzero(known.t == known.t[row])
        near = peers[np.argsort(np.hypot(*(known.xy[peers] - known.xy[row]).T))[:LIKELIHOOD_BLOCK_POINTS]]
        blocks.append((cdist(known.xy[near], known.xy[near]), y[near]))

    def deviance(log_params: np.ndarray) -> float:
        fits = (_whiten(log_params, *block) for block in blocks)
        return sum(
            (len(white) - 1) * np.log(white @ white + 1e-30) + 2 * np.log(np.diag(factor)).sum() + np.log(ones @ ones)
            for factor, ones, _, white in fits
        )

    extent = np.ptp(known.xy, axis=0).max()
    start = np.log([extent / 5, 0.3, extent / 100, 0.05])
    bounds = np.column_stack([start - 6, start + 4])
    return minimize(deviance, start, method="L-BFGS-B", bounds=bounds, options={"maxiter": 12}).x
