"""Conformal calibration on forecasts for time steps that the network was not trained on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stdk.calibration import fit_stretch, stretch
from stdk.forecasting.hindcasts import Hindcasts

HALF_TRUST_ORIGINS = 36  # what looks best over few origins seldom holds over the next ones
# Hindcasts flatter the forecaster, which was fitted to them. On later months, a blend with the seasonal level did best.
EVEN_SHARE, ABOUT_AS_WELL = 0.4, 0.04
CALIBRATION_STEPS = 24  # only the latest, because errors drift as a field and its sites change


class Calibration(NamedTuple):
    """How much of the network's shift of the median to `trust`, and the conformal `factors` of each quantile.

    `factors` is (2, levels): for places without a site, and with one. `seasonal_share` is how far the median then
    moves towards the seasonal level; format 1, and a field without a season, have none.
    """

    trust: np.ndarray
    factors: np.ndarray
    seasonal_share: np.ndarray | None = None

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
        quantiles, share = _distrust(quantiles, trust, levels), None
        if hindcasts.seasonal is not None:
            seasonal = hindcasts.seasonal[usable]
            share = _fit_share(errors - trust * shift, seasonal - trust * shift, weights)
            quantiles = _move_towards(quantiles, seasonal, share, levels)
        return cls(trust, fit_stretch(errors[recent], quantiles[recent], _membership(presence[recent]), levels), share)

    def apply(
        self, quantiles: np.ndarray, seasonal: np.ndarray | None, presence: np.ndarray, levels: Sequence[float]
    ) -> np.ndarray:
        """Calibrate (places, leads, levels) quantiles, given the seasonal level (places, leads) in their units."""
        quantiles = _distrust(quantiles, self.trust, levels)
        if seasonal is not None and self.seasonal_share is not None:
            quantiles = _move_towards(quantiles, seasonal, self.seasonal_share, levels)
        return stretch(quantiles, _membership(presence)[:, None], self.factors, levels)


def _fit_share(errors: np.ndarray, gaps: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of the shares that do about as well as the best, by squared error on the data's scale, the most even."""
    choices = np.linspace(0, 1, 21)
    losses = np.array([np.mean(np.square(weights * (errors - choice * gaps))) for choice in choices])
    close = choices[losses <= (1 + ABOUT_AS_WELL) * losses.min()]
    return np.array(np.clip(EVEN_SHARE, close.min(), close.max()))


def _move_towards(quantiles: np.ndarray, target: np.ndarray, share: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    return quantiles + share * (target[..., None] - quantiles[..., [list(levels).index(0.5)]])


def _distrust(quantiles: np.ndarray, trust: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    return quantiles - (1 - trust) * quantiles[..., [list(levels).index(0.5)]]


def _membership(presence: np.ndarray) -> np.ndarray:
    return np.column_stack([1 - presence, presence])
