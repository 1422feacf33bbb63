"""Scores of point and interval predictions. Each is a mean over all elements."""

import numpy as np
from numpy.typing import ArrayLike


def mspe(observed: ArrayLike, predicted: ArrayLike) -> float:
    """Mean squared prediction error."""
    truth, estimate = _aligned(observed, predicted)
    return float(np.mean((truth - estimate) ** 2))


def rmse(observed: ArrayLike, predicted: ArrayLike) -> float:
    """Root mean squared error."""
    return mspe(observed, predicted) ** 0.5


def mae(observed: ArrayLike, predicted: ArrayLike) -> float:
    """Mean absolute error."""
    truth, estimate = _aligned(observed, predicted)
    return float(np.mean(np.abs(truth - estimate)))


def coverage(observed: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> float:
    """Share of observations inside their interval, ends included; NaN if an end is NaN."""
    return float(1 - np.mean(np.sign(_miss(observed, lower, upper))))


def width(lower: ArrayLike, upper: ArrayLike) -> float:
    """Mean interval width."""
    low, high = _aligned(lower, upper)
    return float(np.mean(high - low))


def interval_score(observed: ArrayLike, lower: ArrayLike, upper: ArrayLike, level: float = 0.9) -> float:
    """Winkler's score of central intervals meant to cover ``level``: width plus a charge for misses."""
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, got {level}")
    return width(lower, upper) + 2 / (1 - level) * float(np.mean(_miss(observed, lower, upper)))


def _miss(observed: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
    truth, low, high = _aligned(observed, lower, upper)
    return np.maximum(low - truth, 0) + np.maximum(truth - high, 0)


def _aligned(*values: ArrayLike) -> list[np.ndarray]:
    arrays = [np.asarray(value, dtype=float) for value in values]
    if len({array.shape for array in arrays}) > 1:
        raise ValueError(f"arrays must have one shape, got {[array.shape for array in arrays]}")
    return arrays
