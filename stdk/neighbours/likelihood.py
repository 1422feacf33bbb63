"""Fit a covariance by stochastic ascent of the likelihood of small neighbourhoods, at a bounded cost."""

from collections.abc import Sequence

import numpy as np
import torch
from torch.nn.utils.rnn import pad_sequence

from stdk.neighbours.covariance import Covariance, Layer, squared_distance

STEP_LIMITS = (15, 60)
VALUES_PER_STEP = 25
BLOCKS_PER_STEP = 8
BLOCK_SITES = 80
FIRST_STEP_SIZE = 0.3
PRIOR_SPREAD = 2.0  # of the log parameters around their first guess; it settles whatever the data cannot


def fit_covariance(layers: Sequence[Layer], rng: np.random.Generator) -> np.ndarray:
    """Return the parameters of a `Covariance`, by Adam with a falling step size."""
    filled = [layer.support.nonzero().numpy() for layer in layers]
    n_traits = layers[0].traits.shape[1]
    guess = Covariance.first_guess(n_traits)
    point, momentum, power = guess.copy(), np.zeros_like(guess), np.zeros_like(guess)
    n_values = sum(map(len, filled))
    n_steps = np.clip(n_values // VALUES_PER_STEP, *STEP_LIMITS)
    for step in range(1, n_steps + 1):
        picks = rng.integers(len(layers), size=BLOCKS_PER_STEP)
        blocks = [_block(layers[pick], *rng.choice(filled[pick])) for pick in picks]
        batch = Layer(*(pad_sequence(list(part), batch_first=True).double() for part in zip(*blocks, strict=True)))
        gradient = (
            deviance_gradient(Covariance(point, n_traits), batch) * n_values / batch.support.count_nonzero().item()
        )
        gradient += 2 * (point - guess) / PRIOR_SPREAD**2
        momentum += (gradient - momentum) * max(0.3, 1 / step)
        power += (gradient**2 - power) * max(0.1, 1 / step)
        point -= FIRST_STEP_SIZE * (1 - (step - 1) / n_steps) * momentum / (np.sqrt(power) + 1e-9)
        point = np.clip(point, guess - 3 * PRIOR_SPREAD, guess + 2 * PRIOR_SPREAD)
    return point


def deviance_gradient(covariance: Covariance, blocks: Layer) -> np.ndarray:
    """Of minus twice the log likelihood of a batch of blocks, each with a variance of its own.

    Blocks are padded with zero support.
    """
    real = blocks.support > 0
    pairs, support = real[:, :, None] & real[:, None, :], torch.where(real, blocks.support, 1)
    distance2 = squared_distance(blocks.xy, blocks.xy)
    matrix = covariance.between(distance2, blocks.traits, blocks.traits) * pairs
    factor = torch.linalg.cholesky(matrix + torch.diag_embed(covariance.noise(support, blocks.doubt)))
    root = torch.linalg.solve_triangular(factor, torch.eye(real.shape[1]).double(), upper=False)
    precision = root.mT @ root
    dual = precision @ blocks.values[..., None]
    variance = (dual[..., 0] * blocks.values).sum(1) / real.sum(1)
    # A block of equal values has no variance, and says nothing about the shape of the covariance.
    slope = (precision - dual @ dual.mT / variance.clamp(min=1e-12)[:, None, None]) * (variance > 1e-12)[:, None, None]
    return covariance.gradient(slope * pairs, distance2, blocks.traits, support, blocks.doubt)


def _block(layer: Layer, centre: int, column: int) -> Layer:
    """The sites nearest to one, among those with a value in the column."""
    sites = layer.support[:, column].nonzero()[:, 0]
    distance2 = squared_distance(layer.xy[centre, None], layer.xy[sites])[0]
    near = sites[distance2.topk(min(BLOCK_SITES, len(sites)), largest=False).indices]
    values = layer.values[near, column]
    return Layer(
        layer.xy[near],
        layer.traits[near],
        values - values.mean(),
        layer.support[near, column],
        layer.doubt[near, column],
    )
