"""The distribution of a weighted mean of predictions, in closed form."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from stdk.joint.shape import SCORES, Shape

BISECTIONS = 14  # finds a probability to 0.0001


@dataclass(frozen=True)
class Means:
    """Weighted means, each with a distribution. NaN in, NaN out.

    `averaged` (..., 3) holds the means of the terms' quantiles, which would be the mean's own if the errors moved as
    one. `coherence` (...) is the standard deviation of the mean's error, over what it would be then. The mean is
    taken as its expectation given one normal score with which every term correlates by that much, so a single
    term keeps its own quantiles, and many terms tend to a normal distribution.
    """

    averaged: np.ndarray
    coherence: np.ndarray
    shape: Shape

    @property
    def expected(self) -> np.ndarray:
        return self._from_sides(*self.shape.expected_sides)

    def quantile(self, level: float) -> np.ndarray:
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, got {level}")
        return self.at_score(np.array(ndtri(level)))

    def probability_above(self, value: float) -> np.ndarray:
        score, step = np.zeros(self.coherence.shape), SCORES[-1]
        for _ in range(BISECTIONS):
            step /= 2
            score += np.where(self.at_score(score) > value, -step, step)
        return np.where(np.isnan(self.expected), np.nan, ndtr(-score))

    def at_score(self, score: np.ndarray) -> np.ndarray:
        """The quantile that a standard normal score stands for."""
        return self._from_sides(*self.shape.sides(np.nan_to_num(self.coherence), score))

    def _from_sides(self, below: np.ndarray | float, above: np.ndarray | float) -> np.ndarray:
        lower, median, upper = np.moveaxis(self.averaged, -1, 0)
        return median - below * (median - lower) + above * (upper - median)
