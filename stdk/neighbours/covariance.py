"""A covariance over place and static covariates, fitted by maximum likelihood on small neighbourhoods."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize

BLOCKS = 40
BLOCK_SITES = 96
MEAN_VARIANCE = 3.0  # a constant term this large leaves each step's mean nearly free, as in ordinary kriging
MIN_NOISE = 1e-4  # keeps the dual weights small enough for single precision
SOFTENING = 1e-5  # rounds the tip of the kernel, where rounding errors would otherwise be magnified


class Layer(NamedTuple):
    """A table to krige column by column: s sites, T columns."""

    xy: torch.Tensor  # (s, 2), in units of the typical distance between neighbouring sites
    traits: torch.Tensor  # (s, k) standardised static covariates
    values: torch.Tensor  # (s, T)
    support: torch.Tensor  # (s, T) how much data stands behind each value; 0 where there is none


def squared_distance(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    """Between (..., m, 2) and (..., s, 2), by differences: the matrix-product shortcut loses short distances."""
    east = a[..., :, None, 0] - b[..., None, :, 0]
    north = a[..., :, None, 1] - b[..., None, :, 1]
    return east.square_().addcmul_(north, north)


class Covariance:
    """A long and a short range, each between exponential and Matérn 3/2, plus a linear trend in the traits.

    Places that differ in a trait count as farther apart, by a learnt amount for each trait and range.
    """

    def __init__(self, parameters: torch.Tensor) -> None:
        self.parameters = parameters
        positive = parameters.exp()
        self.inverse_ranges, self.variances, self.noise_terms = positive[0:2], positive[2:4], positive[4:6]
        self.smoothness = parameters[6:8].sigmoid()
        self.trend, *self.trait_scales = positive[8:].view(3, (len(parameters) - 8) // 3)

    @staticmethod
    def first_guess(n_traits: int) -> np.ndarray:
        return np.r_[np.log([1 / 30, 1 / 2, 1, 0.2, 0.02, 0.02]), 0, 0, np.repeat([-3.0, -4.0, -2.0], n_traits)]

    def between(self, distance2: torch.Tensor, traits_a: torch.Tensor, traits_b: torch.Tensor) -> torch.Tensor:
        """The covariance (..., m, s), without noise, given squared distances and the traits of both sides."""
        trend = self.trend.to(distance2.dtype)
        total = ((traits_a * trend) @ (traits_b * trend).mT).add_(MEAN_VARIANCE)
        for part, scales in enumerate(self.trait_scales):
            a, b = traits_a * scales.to(distance2.dtype), traits_b * scales.to(distance2.dtype)
            squared = _trait_distance2(a, b).addcmul_(distance2, self.inverse_ranges[part] ** 2)
            distance = squared.clamp_(min=SOFTENING / 2, max=900).sqrt_()
            decay = (self.variances[part].log() - distance).exp_()
            total = total.add_(decay).addcmul_(decay, distance * self.smoothness[part])
        return total

    def noise(self, support: torch.Tensor) -> torch.Tensor:
        """The nugget, larger for values with little data behind them."""
        return MIN_NOISE + self.noise_terms[0] + self.noise_terms[1] / support


def fit_covariance(layers: Sequence[Layer], rng: np.random.Generator) -> Covariance:
    """Maximise the likelihood of random neighbourhoods, each with a variance of its own."""
    xy, traits, values, support = _sample_blocks(layers, rng)
    distance2, real = squared_distance(xy, xy), (support > 0).double()
    pairs, sizes = real[:, :, None] * real[:, None, :], real.sum(1)
    guess = Covariance.first_guess(traits.shape[-1])

    def deviance(point: np.ndarray) -> tuple[float, np.ndarray]:
        covariance = Covariance(torch.tensor(point, requires_grad=True))
        noise = torch.where(support > 0, covariance.noise(support.clamp(min=1e-6)), 1)
        matrix = covariance.between(distance2, traits, traits) * pairs + torch.diag_embed(noise)
        with torch.no_grad():
            factor = torch.linalg.cholesky(matrix)
            precision = torch.cholesky_inverse(factor)
            dual = precision @ values[..., None]
            scale = (dual[..., 0] * values).sum(1) / sizes + 1e-12
            value = (sizes * scale.log()).sum() + 2 * factor.diagonal(dim1=1, dim2=2).log().sum()
            slope = precision - dual @ dual.mT / scale[:, None, None]
        (gradient,) = torch.autograd.grad(matrix, covariance.parameters, slope)
        # A weak pull towards the first guess settles whatever the data cannot.
        pull = (point - guess) / 2
        return (float(value) + pull @ pull) / BLOCKS, (gradient.numpy() + pull) / BLOCKS

    bounds = np.column_stack([guess - 7, guess + 5])
    with torch.enable_grad():
        best = minimize(deviance, guess, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxfun": 25})
    return Covariance(torch.tensor(best.x))


def _trait_distance2(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    """Softened squared distances as one matrix product."""
    a2, b2 = a.square().sum(-1, keepdim=True), b.square().sum(-1, keepdim=True)
    left = torch.cat([-2 * a, a2 + SOFTENING, torch.ones_like(a2)], dim=-1)
    return left @ torch.cat([b, torch.ones_like(b2), b2], dim=-1).mT


def _sample_blocks(layers: Sequence[Layer], rng: np.random.Generator) -> list[torch.Tensor]:
    """Stack the sites nearest to random observations, padding small blocks with zero support."""
    blocks = []
    for pick in rng.integers(len(layers), size=BLOCKS):
        layer = layers[pick]
        filled = layer.support.nonzero()
        centre, column = filled[rng.integers(len(filled))]
        sites = layer.support[:, column].nonzero()[:, 0]
        near = sites[(layer.xy[sites] - layer.xy[centre]).norm(dim=1).argsort()[:BLOCK_SITES]]
        values = layer.values[near, column]
        blocks.append((layer.xy[near], layer.traits[near], values - values.mean(), layer.support[near, column]))
    return [
        torch.nn.utils.rnn.pad_sequence(list(part), batch_first=True).double() for part in zip(*blocks, strict=True)
    ]
