"""Conformal calibration on forecasts for time steps that the network was not trained on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stdk.calibration import fit_stretch, stretch
from stdk.forecasting.hindcasts import Hindcasts

HALF_TRUST_ORIGINS = 36  # what looks best over few origins seldom holds over the next ones
CALIBRATION_STEPS = 24  # only the latest, because errors drift as a field and its sites change


class Calibration(NamedTuple):
    """How much of the network's shift of the median to `trust`, and the conformal `factors` of each quantile.

    `factors` is (2, levels): for places without a site, and with one.
    """

    trust: np.ndarray
    factors: np.ndarray

    @classmethod
    def fit(cls, held_out: np.ndarray, hindcasts: Hindcasts, levels: Sequence[float]) -> "Calibration":
        usable = hindcasts.weights > 0
        quantiles, errors, weights = held_out[usable], hindcasts.errors[usable], hindcasts.weights[usable]
        shift, choices = quantiles[:, list(levels).index(0.5)], np.linspace(0, 1, 11)
        best = choices[np.argmin([np.abs(errors - choice * shift) @ weights for choice in choices])]
        trust = np.array(best * len(usable) / (len(usable) + HALF_TRUST_ORIGINS))
        presence = np.broadcast_to(hindcasts.presence[..., None], usable.shape)[usable]
        targets = np.broadcast_to(hindcasts.targets[:, None], usable.shape)[usable]
        recent = targets > targets.max() - CALIBRATION_STEPS
        trusted = _distrust(quantiles[recent], trust, levels)
        return cls(trust, fit_stretch(errors[recent], trusted, _membership(presence[recent]), levels))

    def apply(self, quantiles: np.ndarray, presence: np.ndarray, levels: Sequence[float]) -> np.ndarray:
        """Calibrate (places, leads, levels) quantiles."""
        return stretch(_distrust(quantiles, self.trust, levels), _membership(presence)[:, None], self.factors, levels)


def _distrust(quantiles: np.ndarray, trust: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    return quantiles - (1 - trust) * quantiles[..., [list(levels).index(0.5)]]


def _membership(presence: np.ndarray) -> np.ndarray:
    return np.column_stack([1 - presence, presence])
