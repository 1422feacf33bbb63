"""Kriging of the steps' anomalies within one block, with an unknown level at every site."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from stdk.arrays import matmul
from stdk.disaggregation.covariance import AnomalyCovariance, Located
from stdk.disaggregation.panel import StepPanel

TOLERANCE, MAX_ITERATIONS = 1e-3, 200


class DualKriging(NamedTuple):
    """One block's `sites`, where they are `located`, and their `anomalies` and kriging `weights` (sites, steps).

    An anomaly is NaN where the site did not report.
    """

    sites: np.ndarray
    located: Located
    anomalies: np.ndarray
    weights: np.ndarray


class KrigedAnomalies(NamedTuple):
    """Each (m, steps): the predicted `anomalies`, the `information` behind them, and the neighbours' `dispersion`.

    A site with correlation r adds ``r**2 / (1 - r**2)`` to the information, so 0 means that nothing is known.
    """

    anomalies: np.ndarray
    information: np.ndarray
    dispersion: np.ndarray


def solve_panel(covariance: AnomalyCovariance, panel: StepPanel, linked: np.ndarray, located: Located) -> DualKriging:
    """`linked` holds the panel's values on the link's scale."""
    matrix = np.vstack([part for _, part in covariance.between(located, located)])
    matrix[np.diag_indices_from(matrix)] += located.sds[:, 2] ** 2
    root, failed = lapack.spotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError(f"the covariance of the sites in block {panel.time} is not positive definite")
    precision = lapack.spotri(root, lower=True, overwrite_c=True)[0]
    precision = np.add(precision, precision.T, order="F")  # the order that `matmul` is fastest with
    precision[np.diag_indices_from(precision)] /= 2

    present = np.isfinite(linked)
    steps, completed = present.any(axis=0), np.zeros(linked.shape, np.float32)
    completed[:, steps] = _complete(precision, linked[:, steps])
    # Half precision, as they are saved: a loaded model gives the same answers.
    limit = np.finfo(np.float16).max
    anomalies, weights = (
        np.clip(each, -limit, limit).astype(np.float16) for each in (completed, precision @ completed)
    )
    return DualKriging(panel.sites, located, np.where(present, anomalies, np.nan), weights)


def _complete(precision: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The departures C of a panel from its row means, with the gaps filled so as to minimise ``trace(C' Q C)``.

    The row means are then the generalised least squares levels, and the filled values the best linear predictions.
    Conjugate gradients need one inverse for the whole block, where each step's own set of sites would need another.
    """
    missing = np.isnan(values)
    filled = np.where(missing, 0, values - np.nanmean(values, axis=1, keepdims=True)).astype(np.float32)

    def apply(panel: np.ndarray) -> np.ndarray:
        return missing * matmul(panel.T - panel.mean(axis=1), precision).T

    residual, diagonal = -apply(filled), precision.diagonal()[:, None]
    direction = residual / diagonal
    norm = first_norm = np.vdot(residual, direction)
    for _ in range(MAX_ITERATIONS):
        if norm <= TOLERANCE**2 * first_norm + 1e-20:
            break
        image = apply(direction)
        length = norm / np.vdot(direction, image)
        filled += length * direction
        residual -= length * image
        previous, norm = norm, np.vdot(residual, residual / diagonal)
        direction = residual / diagonal + norm / previous * direction
    return filled - filled.mean(axis=1, keepdims=True)


def krige(covariance: AnomalyCovariance, solution: DualKriging, targets: Located) -> KrigedAnomalies:
    present, weights = np.isfinite(solution.anomalies), solution.weights.astype(np.float32)
    observed = np.where(present, solution.anomalies, 0).astype(np.float32)
    moments = np.hstack([present, observed, observed**2])
    site_precision, target_precision = (1 / (each**2).sum(axis=1) for each in (solution.located.sds, targets.sds))

    anomalies = np.empty((len(targets.xy), weights.shape[1]), np.float32)
    sums = np.empty((len(targets.xy), moments.shape[1]), np.float32)
    for rows, matrix in covariance.between(targets, solution.located):
        anomalies[rows] = matrix @ weights
        matrix *= matrix
        matrix *= site_precision
        matrix *= target_precision[rows, None]
        matrix /= 1 - matrix
        matrix *= matrix  # squared, since sites beyond the nearest mostly repeat what those say
        matrix += 1e-12
        sums[rows] = matrix @ moments
    total, first, second = np.split(sums, 3, axis=1)
    scatter = (second - 2 * anomalies * first) / np.maximum(total, 1e-12) + anomalies**2
    return KrigedAnomalies(anomalies, np.sqrt(total), np.sqrt(np.maximum(scatter, 0)))
