"""Seeded random fields that can be read anywhere, as sums of plane waves whose heights vary in time."""

import numpy as np

from stdk.joint.places import Places

WAVES_A_FIELD = 16


def draw_scores(places: Places, ranges: np.ndarray, roots: list[np.ndarray], seed: int, draw: int) -> np.ndarray:
    """One draw (places, T) of the sum of the fields, each with an exponential correlation of its own range.

    `roots` holds, for each field, the wanted rows (T, steps) of the Cholesky factor of its covariance over all steps.
    Each value is exactly normal, and the correlation in space is right over the draws, since each has waves of its
    own. A value depends on the seed, the draw, the place and the step alone, so separate calls fit together.
    """
    rng = np.random.default_rng([seed, draw])
    # The exponential correlation's spectrum is the bivariate Cauchy distribution.
    directions = rng.standard_normal((3, len(ranges), WAVES_A_FIELD))
    frequencies = directions[:2] / np.abs(directions[2]) / ranges[:, None] / (2 * np.pi)
    noise = rng.standard_normal((roots[0].shape[1], len(ranges), 2 * WAVES_A_FIELD))
    scores = np.zeros((len(places.xy), len(roots[0])), np.float32)
    for field, root in enumerate(roots):
        reached = np.flatnonzero(places.loadings[:, field])
        if root.any() and len(reached):
            x, y = places.xy[reached].T
            turns = x[:, None] * frequencies[0, field] + y[:, None] * frequencies[1, field]
            phases = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
            heights = (root @ noise[:, field] / np.sqrt(WAVES_A_FIELD)).astype(np.float32)
            waves = np.hstack([np.cos(phases), np.sin(phases)])
            scores[reached] += waves @ heights.T * places.loadings[reached, field, None].astype(np.float32)
    return scores
