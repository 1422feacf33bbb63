"""Conformal calibration on forecasts for time steps that the network was not trained on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stdk.forecasting.examples import Examples

MIN_GROUP_EXAMPLES = 30


class Calibration(NamedTuple):
    """How much of the network's shift of the median to `trust`, and how to `stretch` each quantile away from it.

    `stretch` is (2, levels): for places without a site, and with one.
    """

    trust: np.ndarray
    stretch: np.ndarray

    @classmethod
    def fit(cls, held_out: np.ndarray, examples: Examples, levels: Sequence[float]) -> "Calibration":
        usable = examples.weights > 0
        quantiles, errors, weights = held_out[usable], examples.errors[usable], examples.weights[usable]
        median = quantiles[:, list(levels).index(0.5)]
        choices = np.linspace(0, 1, 11)
        trust = choices[np.argmin([np.abs(errors - choice * median) @ weights for choice in choices])]

        presence = np.broadcast_to(examples.presence[..., None], usable.shape)[usable]
        stretch = np.ones((2, len(levels)))
        for row, group in enumerate([presence == 0, presence > 0.5]):
            chosen = group if group.sum() >= MIN_GROUP_EXAMPLES else np.ones_like(group)
            for column, level in enumerate(levels):
                if level != 0.5:
                    reach = np.maximum(np.abs(quantiles[chosen, column] - median[chosen]), 1e-6)
                    scores = np.sign(level - 0.5) * (errors - trust * median)[chosen] / reach
                    inside = min(max(level, 1 - level) * (1 + 1 / len(scores)), 1)
                    stretch[row, column] = max(np.quantile(scores, inside, method="higher"), 0)
        return cls(np.array(trust), stretch)

    def apply(self, quantiles: np.ndarray, presence: np.ndarray, levels: Sequence[float]) -> np.ndarray:
        """Calibrate (places, leads, levels) quantiles."""
        median = quantiles[..., list(levels).index(0.5), None]
        stretch = self.stretch[0] + presence[:, None, None] * (self.stretch[1] - self.stretch[0])
        return np.sort(self.trust * median + stretch * (quantiles - median), axis=-1)
