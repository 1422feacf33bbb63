"""The models as Nag, Sun and Reich (2023) published them. This module has their interpolator."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from stdk.arrays import Array, sigmoid
from stdk.design import Design
from stdk.network.layers import Member, Stage

# The paper gives no training schedule, and does not list its finest resolution in time (112 knots). Both are taken
# from its authors' notebook for the simulation.
PAPER = Design(
    spatial_knots=(5, 9, 12),
    temporal_knots=(10, 15, 45, 112),
    neighbours=False,
    hidden=(100,) * 8 + (50,) * 4,
    median_first=True,
    members=1,
    calibrate=False,
    epochs=350,
    patience=30,
    step_limits=None,
    batch_size=512,
    learning_rate=1e-3,
    anneal=False,
    weight_decay=0.0,
    l1_l2=(1e-5, 1e-4),
    squared_error=0.0,
)


def bounded_quantile(raw: Array, median: Array, level: float, bound: Array) -> Array:
    """The paper's activation: a quantile on its own side of the median, within ``bound * |level - 0.5|`` of it.

    Two quantiles on the same side can still cross, so sort them afterwards.
    """
    return median + bound * (level - 0.5) * sigmoid(raw)


class MedianFirst(Member):
    """A network for each level. The median's is trained first, and the others give a bounded step away from it."""

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return np.sort(np.hstack([self._quantile(rows, level) for level in self.levels]))

    def list_sizes(self, n_inputs: int, hidden: Sequence[int]) -> dict[str, list[int]]:
        return {self._network_for(level): [n_inputs, *hidden, 1] for level in self.levels}

    def stages(self, half_range: Array) -> Iterator[Stage]:
        self.weights["bound"] = half_range
        for level in sorted(self.levels, key=lambda level: level != 0.5):
            yield Stage(self._network_for(level), partial(self._quantile, level=level), [level])

    def _quantile(self, rows: Array, level: float) -> Array:
        raw = self.perceptron(rows, self._network_for(level))
        if level == 0.5:
            return raw
        return bounded_quantile(raw, self._quantile(rows, 0.5), level, float(self.weights["bound"]))

    def _network_for(self, level: float) -> str:
        return f"networks.{list(self.levels).index(level)}"
