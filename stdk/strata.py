"""Calibration by kind of site, carried to any place by how much its covariates look like each kind's."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax
from torch import nn

from stdk.calibration import MIN_GROUP_ROWS, conformal_factors, conformal_scores

MAX_LIKENESS_ROWS = 4000
SWEEPS = 4
MAX_LOG_STRETCH = 0.7  # strata that covariates cannot tell apart would otherwise pull each other without end
HALF_TRUST_SITES = 5
NARROWING_MARGIN = 0.92  # too narrow is worse than too wide, so a stratum is narrowed only to this share of its misses


class Strata(nn.Module):
    """A multinomial regression of the stratum on the covariates, and a stretch for each stratum and level."""

    def __init__(self, n_strata: int, n_covariates: int, levels: Sequence[float]) -> None:
        super().__init__()
        self.levels = levels
        self.weights = nn.Buffer(torch.zeros(n_covariates + 1, n_strata))
        self.log_stretch = nn.Buffer(torch.zeros(n_strata, len(levels)))

    def learn_likeness(self, covariates: np.ndarray, stratum: np.ndarray) -> None:
        """From rows in random order."""
        design = np.pad(covariates[:MAX_LIKENESS_ROWS], ((0, 0), (0, 1)), constant_values=1).astype(float)
        chosen = np.eye(self.weights.shape[1])[stratum[:MAX_LIKENESS_ROWS]]

        def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
            logs = log_softmax(design @ flat.reshape(self.weights.shape), axis=1)
            return flat @ flat / 2 - (chosen * logs).sum(), flat + (design.T @ (np.exp(logs) - chosen)).ravel()

        best = minimize(loss, np.zeros(self.weights.numel()), jac=True, method="L-BFGS-B", options={"maxiter": 100})
        self.weights.copy_(torch.tensor(best.x).view_as(self.weights))

    def learn_stretch(
        self, observed: np.ndarray, predicted: np.ndarray, covariates: np.ndarray, stratum: np.ndarray, site: np.ndarray
    ) -> None:
        """Stretch each stratum in turn until its own held-out rows are covered, though their likeness is mixed."""
        likeness, scores = self._likeness(covariates), conformal_scores(observed, predicted, self.levels)
        logs = np.zeros(self.log_stretch.shape)
        cautious = [1 - NARROWING_MARGIN * min(level, 1 - level) for level in self.levels]
        for index in [*np.flatnonzero(np.bincount(stratum) >= MIN_GROUP_ROWS)] * SWEEPS:
            own = stratum == index
            now = scores[own] / np.exp(likeness[own] @ logs)
            wanted = np.clip(1, conformal_factors(now, self.levels), conformal_factors(now, cautious)).clip(min=0.1)
            doubt = HALF_TRUST_SITES / (len(np.unique(site[own])) + HALF_TRUST_SITES)
            logs[index] = ((logs[index] + np.log(wanted)) * (1 - doubt)).clip(-MAX_LOG_STRETCH, MAX_LOG_STRETCH)
        self.log_stretch.copy_(torch.tensor(logs * np.not_equal(self.levels, 0.5)))

    def factors(self, covariates: np.ndarray) -> np.ndarray:
        """(..., q) for covariates (..., k)."""
        return np.exp(self._likeness(covariates) @ self.log_stretch.cpu().numpy())

    def _likeness(self, covariates: np.ndarray) -> np.ndarray:
        weights = self.weights.cpu().numpy()
        return softmax(covariates @ weights[:-1] + weights[-1], axis=-1)
