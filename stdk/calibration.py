"""What held-out rows decide: the shrinkage of the network's correction, and the conformal scales of its quantiles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # loads `optimize`, which only a fit needs, on first use
from scipy.special import log_softmax, softmax

SHRINKAGE_STANDARD_ERRORS = 3.0  # a slope within this many of zero is shrunk to zero
# A left-out value has informed its neighbours' features, which flatters the network when rows are few.
HALF_WEIGHT_ROWS = 1000
NO_SHRINKAGE_ROWS = (3000, 10_000)  # between these, the least shrinkage factor rises from 0 to 1

MIN_GROUP_ROWS = 200
MAX_CLASSIFIER_ROWS = 4000
STRATUM_SWEEPS = 4
MAX_LOG_STRATUM_SCALE = 0.7  # strata that covariates cannot tell apart would otherwise pull each other without end
HALF_WEIGHT_SITES = 5  # a stratum with this many sites keeps half of its log scale
NARROWING_MARGIN = 0.92  # a stratum is narrowed only until it misses this share of the nominal rate, to be safe


def fit_shrinkage(correction: np.ndarray, residual: np.ndarray, has_history: np.ndarray, n_rows: int) -> np.ndarray:
    """The shares of the correction to keep at a new place and at a site with a history, from held-out sites' rows."""
    at_new_place, at_site = (_shrunk_slope(correction[rows], residual[rows]) for rows in (~has_history, has_history))
    shares = np.array([at_new_place * n_rows / (n_rows + HALF_WEIGHT_ROWS), at_site])
    return np.maximum(shares, np.interp(n_rows, NO_SHRINKAGE_ROWS, [0, 1]))


def _shrunk_slope(correction: np.ndarray, residual: np.ndarray) -> float:
    """The least-squares slope through the origin, shrunk by its sandwich standard error and held within [0, 1]."""
    sum_of_squares = correction @ correction
    if not (sum_of_squares > 0 and (slope := correction @ residual / sum_of_squares) > 0):
        return 0.0
    standard_error = np.linalg.norm((residual - slope * correction) * correction) / sum_of_squares
    return float(np.clip(slope - (SHRINKAGE_STANDARD_ERRORS * standard_error) ** 2 / slope, 0, 1))


def median_of(quantiles: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """(..., 1) from (..., q)."""
    return quantiles[..., list(levels).index(0.5), None]


def fit_conformal_scales(
    observed: np.ndarray, predicted: np.ndarray, membership: np.ndarray, levels: Sequence[float]
) -> np.ndarray:
    """Scales (g, q) from held-out quantiles (n, q) and each row's membership (n, g) of the calibration groups.

    A group with few rows takes the scales of all rows together.
    """
    scores, group = conformal_scores(observed, predicted, levels), membership.argmax(axis=1)
    groups = [scores[group == index] for index in range(membership.shape[1])]
    return np.array([conformal_scale(rows if len(rows) >= MIN_GROUP_ROWS else scores, levels) for rows in groups])


def scale_about_median(predicted: np.ndarray, scales: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Multiply each quantile's distance from the median by its scale."""
    median = median_of(predicted, levels)
    scaled = median + (predicted - median) * scales
    return np.sort(scaled, axis=-1) if (scaled[..., 1:] < scaled[..., :-1]).any() else scaled


def conformal_scores(observed: np.ndarray, predicted: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """The scale (n, q) at which each quantile would just cover the observed value."""
    median = median_of(predicted, levels)
    scores = (observed[:, None] - median) * np.sign(np.subtract(levels, 0.5))
    return scores / np.maximum(np.abs(predicted - median), 1e-9)


def conformal_scale(scores: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """The scales (q,) that leave the right share of the rows beyond each quantile."""
    n = len(scores)
    ranks = np.ceil((n + 1) * np.maximum(levels, np.subtract(1, levels))).astype(int)
    scales = np.sort(scores, axis=0)[np.minimum(ranks, n) - 1, np.arange(len(levels))]
    # With too few rows for a level, the largest score is only a lower bound: never narrow on it.
    return np.maximum(scales, np.where(ranks > n, 1, 0))


class StratumCalibration(NamedTuple):
    """A further conformal scale for each stratum, carried to any place by the probability of its being in each."""

    coefficients: np.ndarray  # (covariates + 1, strata) of the classifier
    log_scales: np.ndarray  # (strata, q)

    def scales(self, covariates: np.ndarray) -> np.ndarray:
        """(..., q) for covariates (..., k)."""
        return np.exp(classify(self.coefficients, covariates) @ self.log_scales)


def classify(coefficients: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """The probability of each stratum."""
    return softmax(covariates @ coefficients[:-1] + coefficients[-1], axis=-1)


def fit_classifier(covariates: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    """A multinomial logistic regression with a unit ridge penalty, on rows that come in random order."""
    design = np.pad(covariates[:MAX_CLASSIFIER_ROWS], ((0, 0), (0, 1)), constant_values=1).astype(float)
    indicators = np.eye(stratum.max() + 1)[stratum[:MAX_CLASSIFIER_ROWS]]
    start = np.zeros((design.shape[1], indicators.shape[1]))

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        logs = log_softmax(design @ flat.reshape(start.shape), axis=1)
        return flat @ flat / 2 - (indicators * logs).sum(), flat + (design.T @ (np.exp(logs) - indicators)).ravel()

    best = scipy.optimize.minimize(loss, start.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": 100})
    return best.x.reshape(start.shape).astype(np.float32)


def fit_stratum_scales(
    scores: np.ndarray, probabilities: np.ndarray, stratum: np.ndarray, site: np.ndarray, levels: Sequence[float]
) -> np.ndarray:
    """Adjust each stratum's log scale in turn towards covering its own held-out rows, which get a blend of scales."""
    logs = np.zeros((probabilities.shape[1], len(levels)))
    cautious = [1 - NARROWING_MARGIN * min(level, 1 - level) for level in levels]
    for index in [*np.flatnonzero(np.bincount(stratum) >= MIN_GROUP_ROWS)] * STRATUM_SWEEPS:
        own = stratum == index
        now = scores[own] / np.exp(probabilities[own] @ logs)
        change = np.clip(1, conformal_scale(now, levels), conformal_scale(now, cautious)).clip(min=0.1)
        prior_share = HALF_WEIGHT_SITES / (len(np.unique(site[own])) + HALF_WEIGHT_SITES)
        logs[index] = (logs[index] + np.log(change)) * (1 - prior_share)
        logs[index] = logs[index].clip(-MAX_LOG_STRATUM_SCALE, MAX_LOG_STRATUM_SCALE)
    return (logs * np.not_equal(levels, 0.5)).astype(np.float32)
