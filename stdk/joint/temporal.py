"""Correlation in time: a part that stays with the place, a part that returns each season, and parts that fade."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import nnls

FADING_STEPS = (1.0, 3.0, 12.0, 60.0)
SEASON_SHARPNESS = (1.0, 4.0)
LONGEST_LAG = 120
FEWEST_PAIRS = 50


@dataclass(frozen=True)
class TimeCorrelation:
    """`shares` of the variance: lasting, each of `FADING_STEPS`, then each of `SEASON_SHARPNESS`. The rest is new
    at every step. `cycle` is the length of the season in steps."""

    shares: np.ndarray
    cycle: float | None

    @classmethod
    def fit(cls, scores: np.ndarray, cycle: float | None) -> Self:
        """From normal scores (series, steps), NaN where missing. With too few pairs, every error is taken to last."""
        present, values = np.isfinite(scores), np.nan_to_num(scores)
        lags = np.arange(1, min(scores.shape[1], LONGEST_LAG + 1))
        pairs = np.array([np.count_nonzero(present[:, lag:] & present[:, :-lag]) for lag in lags])
        if pairs.sum() < FEWEST_PAIRS:
            return cls.lasting()
        products = np.array([np.einsum("st,st", values[:, lag:], values[:, :-lag]) for lag in lags])
        # Most means span few steps, so short lags count for most. Lag 0 outweighs all, to make the shares sum to 1.
        weights = np.sqrt(np.append(1e4 * pairs.max(), pairs / lags))
        lags, correlations = np.append(0, lags), np.append(1, products / np.maximum(pairs, 1))
        shares = nnls(weights[:, None] * np.column_stack([_kernels(lags, cycle), lags == 0]), weights * correlations)[0]
        return cls(shares[:-1] / shares.sum(), cycle)

    @classmethod
    def lasting(cls) -> Self:
        return cls(np.eye(1 + len(FADING_STEPS) + len(SEASON_SHARPNESS))[0], None)

    def between(self, steps: np.ndarray) -> np.ndarray:
        """The correlations (T, T) of whole `steps`."""
        lags = np.abs(steps[:, None] - steps)
        by_lag = _kernels(np.arange(lags.max(initial=0) + 1), self.cycle) @ self.shares
        by_lag[0] = 1
        return by_lag[lags]


def _kernels(lags: np.ndarray, cycle: float | None) -> np.ndarray:
    fading = [np.exp(-lags / steps) for steps in (np.inf, *FADING_STEPS)]
    seasons = [
        np.exp(sharpness * (np.cos(2 * np.pi * lags / cycle) - 1)) if cycle else np.zeros(len(lags))
        for sharpness in SEASON_SHARPNESS
    ]
    return np.column_stack([*fading, *seasons])
