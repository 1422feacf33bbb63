"""Quantile levels, the check loss, and output activations that keep quantiles in order."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
import torch
from torch.nn.functional import softplus


def checked_quantiles(quantiles: Sequence[float]) -> tuple[float, ...]:
    """Return the levels as a tuple, refusing any that do not rise strictly within (0, 1)."""
    levels = np.atleast_1d(np.asarray(quantiles, dtype=float))
    if levels.ndim != 1 or not levels.size or not (np.diff([0, *levels, 1]) > 0).all():
        raise ValueError(f"quantiles must rise strictly and lie between 0 and 1, got {quantiles}")
    return tuple(levels.tolist())


def with_median(quantiles: Sequence[float]) -> tuple[float, ...]:
    """The levels a network learns: those asked for and the median, on which the others hang."""
    return tuple(sorted({*quantiles, 0.5}))


def check_loss(predicted: torch.Tensor, observed: torch.Tensor, levels: Sequence[float]) -> torch.Tensor:
    """The check loss of each element: ``predicted`` (..., q) against ``observed`` (...) gives (..., q)."""
    error = observed[..., None] - predicted
    tau = predicted.new_tensor(levels)
    return torch.maximum(tau * error, (tau - 1) * error)


def non_crossing(raw: torch.Tensor, levels: Sequence[float]) -> torch.Tensor:
    """Turn free outputs (..., q) into ordered quantiles: the median, and positive steps away from it.

    ``levels`` must hold 0.5; see `with_median`.
    """
    middle = list(levels).index(0.5)
    median, steps = raw[..., middle], softplus(raw.movedim(-1, 0)).unbind()
    below = [median - distance for distance in accumulate(reversed(steps[:middle]))]
    above = [median + distance for distance in accumulate(steps[middle + 1 :])]
    return torch.stack([*reversed(below), median, *above], dim=-1)


def bounded_quantile(
    raw: torch.Tensor, median: torch.Tensor, level: float, reach: float | torch.Tensor
) -> torch.Tensor:
    """The paper's activation: a quantile on its own side of the median, within ``reach * |level - 0.5|`` of it.

    Two quantiles on the same side can still cross, so sort them afterwards.
    """
    return median + reach * (level - 0.5) * torch.sigmoid(raw)
