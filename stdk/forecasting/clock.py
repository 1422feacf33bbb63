"""The observed times as whole steps, and whether there are enough of them to forecast from."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from stdk.errors import ShortHistory

WINDOW_STEPS = 12  # the recent past that a recurrent network reads
MEMORY_STEPS = 72  # the longer past that gives level, trend and season


@dataclass(frozen=True)
class Clock:
    """Observed `times`, their positions in `steps` (which skip where a time is missing), and the period in steps."""

    times: np.ndarray
    steps: np.ndarray
    period: float | None

    @classmethod
    def from_times(cls, t: np.ndarray, period: float | None, horizon: int) -> "Clock":
        """Take the smallest gap between times as the step."""
        times = np.unique(t)
        step = float(np.diff(times).min()) if len(times) > 1 else 1.0
        positions = (times - times[0]) / step
        if np.abs(positions - positions.round()).max() > 0.01:
            raise ValueError(
                f"forecasting needs evenly spaced times (some may be missing), but t is not in whole steps of {step:g}"
            )
        clock = cls(times, positions.round().astype(int), None if period is None else period / step)
        clock._require_history(horizon)
        return clock

    @property
    def memory(self) -> int:
        """How many observed steps one forecast looks back on."""
        return max(MEMORY_STEPS, ceil(3 * (self.period or 0)))

    def tail(self, n_steps: int) -> "Clock":
        return Clock(self.times[-n_steps:], self.steps[-n_steps:], self.period)

    def targets(self, origins: np.ndarray, horizon: int) -> np.ndarray:
        """Return the (origins, horizon) indices of the steps after each origin, -1 where none was observed."""
        wanted = self.steps[origins, None] + np.arange(1, horizon + 1)
        found = np.searchsorted(self.steps, wanted).clip(max=len(self.steps) - 1)
        return np.where(self.steps[found] == wanted, found, -1)

    def origins(self, horizon: int) -> np.ndarray:
        """Return the indices that have a full window behind them and something to forecast."""
        origins = np.arange(WINDOW_STEPS - 1, len(self.steps))
        return origins[(self.targets(origins, horizon) >= 0).any(axis=1)]

    def _require_history(self, horizon: int) -> None:
        needed = max(WINDOW_STEPS + max(horizon, 6), ceil(1.5 * (self.period or 0)))
        if len(self.steps) < needed:
            season = f" with a period of {self.period:g}" if self.period else ""
            raise ShortHistory(
                f"forecasting {horizon} steps ahead{season} needs observations at {needed} time steps or more, "
                f"but there are {len(self.steps)}"
            )
        if len(self.origins(horizon)) < 3:
            raise ShortHistory(f"too few observed time steps follow one another within {horizon} steps to learn from")
