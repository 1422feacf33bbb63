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


class Layer(NamedTuple):
    """A table to krige column by column: s sites, T columns."""

    xy: torch.Tensor  # (s, 2), in units of the typical distance between neighbouring sites
    traits: torch.Tensor  # (s, k)
    values: torch.Tensor  # (s, T)
    support: torch.Tensor  # (s, T) how much data stands behind each value; 0 where there is none


def squared_distance(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    """Between (..., m, 2) and (..., s, 2), by differences: the matrix-product shortcut loses short distances."""
    others = b.mT.contiguous()
    east, north = a[..., :1] - others[..., :1, :], a[..., 1:] - others[..., 1:, :]
    return east.square_().addcmul_(north, north)


class Covariance:
    """A long and a short range, each between exponential and Matérn 3/2, plus a linear trend in the traits.

    Places that differ in a trait count as farther apart, by a learnt amount for each trait and range.
    ``parameters`` holds logarithms: two noise terms, a trend per trait, then for each range its variance, its
    inverse, its odds of being smooth and a scale per trait.
    """

    def __init__(self, parameters: np.ndarray) -> None:
        n_traits = (len(parameters) - 8) // 3
        self._noise, self._trend, ranges = np.split(np.exp(parameters), [2, 2 + n_traits])
        self._ranges = ranges.reshape(2, -1)

    @staticmethod
    def first_guess(n_traits: int) -> np.ndarray:
        noise, long, short = [0.02, 0.02], [1, 1 / 30, 0.5], [0.1, 1 / 2, 0.5]
        return np.log([*noise, *[0.02] * n_traits, *long, *[0.01] * n_traits, *short, *[0.1] * n_traits])

    def between(self, distance2: torch.Tensor, traits_a: torch.Tensor, traits_b: torch.Tensor) -> torch.Tensor:
        """The covariance (..., m, s), without noise, given squared distances and the traits of both sides."""
        total = (traits_a * traits_a.new_tensor(self._trend**2) @ traits_b.mT).add_(MEAN_VARIANCE)
        for variance, smoothness, distance, decay in self._parts(distance2, traits_a, traits_b):
            total.add_(decay, alpha=variance).addcmul_(decay, distance, value=variance * smoothness)
        return total

    def noise(self, support: torch.Tensor) -> torch.Tensor:
        """The nugget, larger for values with little data behind them."""
        return MIN_NOISE + self._noise[0] + self._noise[1] / support

    def gradient(
        self, slope: torch.Tensor, distance2: torch.Tensor, traits: torch.Tensor, support: torch.Tensor
    ) -> np.ndarray:
        """Carry a loss's ``slope`` (b, s, s) with respect to the noisy covariance matrices back to the parameters.

        Written out because automatic differentiation takes three times as long.
        """
        diagonal = slope.diagonal(dim1=1, dim2=2)
        terms = [self._noise * [diagonal.sum(), (diagonal / support).sum()]]
        terms.append(2 * self._trend**2 * (slope @ traits * traits).sum((0, 1)).numpy())
        for row, (variance, smoothness, distance, decay) in zip(
            self._ranges, self._parts(distance2, traits, traits), strict=True
        ):
            rough = slope * decay * variance
            smooth = smoothness * float((rough * distance).sum())
            stretch = rough * ((smoothness - 1) / distance - smoothness)
            by_trait = 2 * ((stretch.sum(2, keepdim=True) * traits - stretch @ traits) * traits).sum((0, 1))
            by_range = row[1] ** 2 * float((stretch * distance2).sum())
            terms += [
                [float(rough.sum()) + smooth, by_range, smooth * (1 - smoothness)],
                row[3:] ** 2 * by_trait.numpy(),
            ]
        return np.concatenate(terms)

    def _parts(
        self, distance2: torch.Tensor, traits_a: torch.Tensor, traits_b: torch.Tensor
    ) -> Iterator[tuple[float, float, torch.Tensor, torch.Tensor]]:
        for variance, inverse_range, odds, *trait_scales in self._ranges:
            scales = traits_a.new_tensor(trait_scales)
            squared = _trait_distance2(traits_a * scales, traits_b * scales).add_(distance2, alpha=inverse_range**2)
            distance = squared.clamp_(SOFTENING / 2, MAX_DISTANCE**2).sqrt_()
            yield variance, odds / (1 + odds), distance, (distance * -math.log2(math.e)).exp2_()


def _trait_distance2(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    """Softened squared distances as one matrix product."""
    a2, b2 = a.square().sum(-1, keepdim=True), b.square().sum(-1, keepdim=True)
    left = torch.cat([-2 * a, a2 + SOFTENING, torch.ones_like(a2)], dim=-1)
    return left @ torch.cat([b, torch.ones_like(b2), b2], dim=-1).mT
