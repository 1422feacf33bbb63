"""The models as Nag, Sun and Reich (2023) published them. This module has their interpolator."""

from collections.abc import Iterator, Sequence
from functools import partial

import torch
from torch import nn

from stdk.design import Design
from stdk.network.layers import Member, Perceptron, Stage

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


def bounded_quantile(
    raw: torch.Tensor, median: torch.Tensor, level: float, bound: float | torch.Tensor
) -> torch.Tensor:
    """The paper's activation: a quantile on its own side of the median, within ``bound * |level - 0.5|`` of it.

    Two quantiles on the same side can still cross, so sort them afterwards.
    """
    return median + bound * (level - 0.5) * torch.sigmoid(raw)


class MedianFirst(Member):
    """A network for each level. The median's is trained first, and the others give a bounded step away from it."""

    def __init__(self, sizes: Sequence[int], levels: Sequence[float], generator: torch.Generator) -> None:
        super().__init__()
        self.levels, self.networks = levels, nn.ModuleList(Perceptron([*sizes, 1], generator) for _ in levels)
        self.bound = nn.Buffer(torch.ones(()))

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        return torch.cat([self._quantile(rows, level) for level in self.levels], dim=-1).sort().values

    def stages(self, half_range: torch.Tensor) -> Iterator[Stage]:
        self.bound.copy_(half_range)
        for level in sorted(self.levels, key=lambda level: level != 0.5):
            yield Stage(self._network_for(level), partial(self._quantile, level=level), [level])

    def _quantile(self, rows: torch.Tensor, level: float) -> torch.Tensor:
        raw = self._network_for(level)(rows)
        if level == 0.5:
            return raw
        with torch.no_grad():
            median = self._quantile(rows, 0.5)
        return bounded_quantile(raw, median, level, float(self.bound))

    def _network_for(self, level: float) -> nn.Module:
        return self.networks[list(self.levels).index(level)]
