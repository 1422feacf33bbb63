"""The time steps at which neighbours are gathered, and how to answer for a time between or beyond them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

MIN_ROWS_PER_STEP = 2
ROWS_PER_POOLED_STEP = 40
MAX_STEPS = 4000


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

    def bridge(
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
