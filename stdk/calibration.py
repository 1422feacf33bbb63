"""Conformal calibration: stretch each quantile's distance from the median until held-out values agree."""

from collections.abc import Sequence

import numpy as np

MIN_GROUP_ROWS = 200


def fit_stretch(
    observed: np.ndarray, predicted: np.ndarray, membership: np.ndarray, levels: Sequence[float]
) -> np.ndarray:
    """Factors (g, q) from held-out quantiles (n, q) and each row's membership (n, g) of the groups.

    A group with few rows takes the factors of all rows together.
    """
    scores, group = conformal_scores(observed, predicted, levels), membership.argmax(axis=1)
    groups = [scores[group == index] for index in range(membership.shape[1])]
    return np.array([conformal_factors(rows if len(rows) >= MIN_GROUP_ROWS else scores, levels) for rows in groups])


def stretch(predicted: np.ndarray, membership: np.ndarray, factors: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Apply the factors to quantiles (..., q), blended by membership (..., g) so that no seam appears."""
    return stretch_by(predicted, membership @ factors, levels)


def stretch_by(predicted: np.ndarray, factors: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Multiply each quantile's distance from the median by its factor."""
    median = predicted[..., [list(levels).index(0.5)]]
    return np.sort(median + (predicted - median) * factors, axis=-1)


def conformal_scores(observed: np.ndarray, predicted: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """The factor (n, q) at which each quantile would just reach the observed value."""
    median = predicted[:, [list(levels).index(0.5)]]
    scores = (observed[:, None] - median) * np.sign(np.subtract(levels, 0.5))
    return scores / np.maximum(np.abs(predicted - median), 1e-9)


def conformal_factors(scores: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """The factors (q,) that leave the right share of the rows beyond each quantile."""
    n = len(scores)
    ranks = np.ceil((n + 1) * np.maximum(levels, np.subtract(1, levels))).astype(int)
    factors = np.sort(scores, axis=0)[np.minimum(ranks, n) - 1, np.arange(len(levels))]
    # With too few rows to reach a level, the largest score is only a lower bound: never narrow on it.
    return np.maximum(factors, np.where(ranks > n, 1, 0))
