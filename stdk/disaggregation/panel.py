"""The data of a disaggregation: sites by fine steps, cut into blocks, which are the coarse model's time steps."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from stdk.arrays import softplus

NEWTON_STEPS = 4
FLOOR_SHARPNESS = 4


class CoarsePoints(NamedTuple):
    """Places in one block: ``xy`` (m, 2), ``covariates`` (m, k) and coarse ``quantiles`` (m, 3)."""

    xy: np.ndarray
    covariates: np.ndarray
    quantiles: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "CoarsePoints":
        return CoarsePoints(*(column[rows] for column in self))


class Calendar(NamedTuple):
    """Block ``first + i`` holds the steps from ``edges[i]`` up to ``edges[i + 1]``. Seasons repeat every `period`."""

    first: int
    edges: np.ndarray
    period: int

    @property
    def longest(self) -> int:
        return int(np.diff(self.edges).max())

    def lengths(self, times: np.ndarray | int) -> np.ndarray:
        index = np.asarray(times) - self.first
        if ((index < 0) | (index >= len(self.edges) - 1)).any():
            raise ValueError(f"blocks must be from {self.first} to {self.first + len(self.edges) - 2}, got {times}")
        return self.edges[index + 1] - self.edges[index]


class StepPanel(NamedTuple):
    """The sites that reported in the block `time`, with their `values` (sites, steps), NaN where missing."""

    time: int
    sites: np.ndarray
    points: CoarsePoints
    groups: np.ndarray
    values: np.ndarray

    def take(self, rows: np.ndarray) -> "StepPanel":
        return StepPanel(self.time, self.sites[rows], self.points.take(rows), self.groups[rows], self.values[rows])


@dataclass(frozen=True)
class SoftplusLink:
    """``log(exp((max(z, 0) + shift) / threshold) - 1)``: a logarithm well below the `threshold`, and linear above it.

    So small values vary in proportion to their level, while a large excursion keeps its size where it spreads.
    """

    shift: float
    threshold: float

    def __post_init__(self) -> None:
        if not (0 < self.shift < np.inf and 0 < self.threshold < np.inf):
            raise ValueError(f"shift and threshold must be positive numbers, got {self.shift} and {self.threshold}")

    def forward(self, z: np.ndarray) -> np.ndarray:
        x = (np.maximum(z, 0) + self.shift) / self.threshold
        return x + np.log(-np.expm1(-x))

    def with_mean(self, anomalies: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Positive values (m, steps) that have these `anomalies` on the link's scale, and average to `mean` (m,)."""
        wanted = ((mean + self.shift) / self.threshold).astype(np.float32)[:, None]
        y = anomalies - anomalies.mean(axis=1, keepdims=True) + self.forward(mean).astype(np.float32)[:, None]
        for _ in range(NEWTON_STEPS):
            y += (wanted - softplus(y).mean(axis=1, keepdims=True)) / expit(y).mean(axis=1, keepdims=True)
        # Less the shift, kept smoothly above 0, and in a unit that the last line takes out.
        values = softplus((self.threshold * softplus(y) / self.shift - 1) * FLOOR_SHARPNESS)
        return values * (mean / values.mean(axis=1))[:, None]
