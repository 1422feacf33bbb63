"""A covariance over place and static covariates, here called traits."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

MEAN_VARIANCE = 3.0  # a constant term this large leaves each step's mean nearly free, as in ordinary kriging
MIN_NOISE = 2e-4  # keeps the dual weights small enough for single precision
SOFTENING = 1e-5  # rounds the tip of the kernel, where rounding errors would otherwise be magnified
MAX_DISTANCE = 30.0  # in ranges; beyond it the kernel would reach denormal numbers, which are slow
LONG = 0  # the first of the two ranges


class Layer(NamedTuple):
    """A table to krige column by column: s sites, T columns."""

    xy: torch.Tensor  # (s, 2), in units of the typical distance between neighbouring sites
    traits: torch.Tensor  # (s, k)
    values: torch.Tensor  # (s, T)
    support: torch.Tensor  # (s, T) how much data stands behind each value; 0 where there is none
    doubt: torch.Tensor  # (s, T) the variance that each value's group of instruments adds


def squared_distance(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    """Between (..., m, 2) and (..., s, 2), by differences: the matrix-product shortcut loses short distances."""
    others = b.mT.contiguous()
    east, north = a[..., :1] - others[..., :1, :], a[..., 1:] - others[..., 1:, :]
    return east.square_().addcmul_(north, north)


class Covariance:
    """A long and a short range, each between exponential and Matérn 3/2, plus a linear trend in the traits.

    Places that differ in a trait count as farther apart, by a learnt amount for each trait and range. Part of the
    trend changes over the long range, since a trait that matters in one region may not in another.
    ``parameters`` holds logarithms: two noise terms, a trend per trait, then for each range its variance, its
    inverse, its odds of being smooth and a scale per trait. Last come the weight of the instruments' noise and a
    changing trend per trait, which format 1 lacks.
    """

    def __init__(self, parameters: np.ndarray, n_traits: int) -> None:
        sizes = [2, n_traits, 6 + 2 * n_traits, 1, n_traits]
        values = np.pad(np.exp(parameters), (0, sum(sizes) - len(parameters)))
        self._noise, self._trend, ranges, (self._doubt,), self._changing = np.split(values, np.cumsum(sizes[:-1]))
        self._ranges = ranges.reshape(2, -1)

    @staticmethod
    def first_guess(n_traits: int) -> np.ndarray:
        noise, long, short = [0.02, 0.02], [1, 1 / 30, 0.5], [0.1, 1 / 2, 0.5]
        ranges = [*long, *[0.01] * n_traits, *short, *[0.1] * n_traits]
        return np.log([*noise, *[0.02] * n_traits, *ranges, 0.05, *[0.1] * n_traits])

    def between(self, distance2: torch.Tensor, traits_a: torch.Tensor, traits_b: torch.Tensor) -> torch.Tensor:
        """The covariance (..., m, s), without noise, given squared distances and the traits of both sides."""
        total = _linear(self._trend, traits_a, traits_b).add_(MEAN_VARIANCE)
        for index, (variance, smoothness, distance, decay) in enumerate(self._parts(distance2, traits_a, traits_b)):
            if index == LONG:
                decay.addcmul_(decay, _linear(self._changing, traits_a, traits_b))
            total.add_(decay, alpha=variance).addcmul_(decay, distance, value=variance * smoothness)
        return total

    def noise(self, support: torch.Tensor, doubt: torch.Tensor) -> torch.Tensor:
        """The nugget, larger for values with little data or a noisy instrument behind them."""
        return MIN_NOISE + self._noise[0] + self._noise[1] / support + self._doubt * doubt

    def gradient(
        self,
        slope: torch.Tensor,
        distance2: torch.Tensor,
        traits: torch.Tensor,
        support: torch.Tensor,
        doubt: torch.Tensor,
    ) -> np.ndarray:
        """Carry a loss's ``slope`` (b, s, s) with respect to the noisy covariance matrices back to the parameters.

        Written out because automatic differentiation takes three times as long.
        """
        diagonal = slope.diagonal(dim1=1, dim2=2)
        terms = [self._noise * [diagonal.sum(), (diagonal / support).sum()]]
        terms.append(_linear_gradient(self._trend, slope, traits))
        for index, (variance, smoothness, distance, decay) in enumerate(self._parts(distance2, traits, traits)):
            row, rough = self._ranges[index], slope * decay * variance
            if index == LONG:
                changing = _linear_gradient(self._changing, rough * (1 + smoothness * distance), traits)
                rough *= 1 + _linear(self._changing, traits, traits)
            smooth = smoothness * float((rough * distance).sum())
            stretch = rough * ((smoothness - 1) / distance - smoothness)
            by_trait = 2 * ((stretch.sum(2, keepdim=True) * traits - stretch @ traits) * traits).sum((0, 1))
            by_range = row[1] ** 2 * float((stretch * distance2).sum())
            terms += [
                [float(rough.sum()) + smooth, by_range, smooth * (1 - smoothness)],
                row[3:] ** 2 * by_trait.numpy(),
            ]
        return np.concatenate([*terms, [self._doubt * float((diagonal * doubt).sum())], changing])

    def _parts(
        self, distance2: torch.Tensor, traits_a: torch.Tensor, traits_b: torch.Tensor
    ) -> Iterator[tuple[float, float, torch.Tensor, torch.Tensor]]:
        for variance, inverse_range, odds, *trait_scales in self._ranges:
            scales = traits_a.new_tensor(trait_scales)
            squared = _trait_distance2(traits_a * scales, traits_b * scales).add_(distance2, alpha=inverse_range**2)
            distance = squared.clamp_(SOFTENING / 2, MAX_DISTANCE**2).sqrt_()
            yield variance, odds / (1 + odds), distance, (distance * -math.log2(math.e)).exp2_()


def _linear(scales: np.ndarray, traits_a: torch.Tensor, traits_b: torch.Tensor) -> torch.Tensor:
    return traits_a * traits_a.new_tensor(scales**2) @ traits_b.mT


def _linear_gradient(scales: np.ndarray, slope: torch.Tensor, traits: torch.Tensor) -> np.ndarray:
    return 2 * scales**2 * (slope @ traits * traits).sum((0, 1)).numpy()


def _trait_distance2(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    """Softened squared distances as one matrix product."""
    a2, b2 = a.square().sum(-1, keepdim=True), b.square().sum(-1, keepdim=True)
    left = torch.cat([-2 * a, a2 + SOFTENING, torch.ones_like(a2)], dim=-1)
    return left @ torch.cat([b, torch.ones_like(b2), b2], dim=-1).mT
