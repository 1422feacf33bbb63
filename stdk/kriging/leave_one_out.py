"""Dual kriging with its exact leave-one-out form, and what a site's leave-one-out residuals say of its other steps."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.blas import dtrmv
from scipy.linalg.lapack import dtrtri

from stdk.kriging.climatology import HALF_WEIGHT_COUNT, Panel
from stdk.kriging.covariance import Covariance, SiteTable, squared_distance

CLOSURE_GAPS = (4, 8, 16, 32, 64, 128)  # in time steps
# Weight added to the denominators of weighted means, which shrinks those of short records towards zero.
RECORD_PRIOR_WEIGHT, WINDOW_PRIOR_WEIGHT, SLOPE_RIDGE = 0.5, 0.25, 3


class DualKriging(NamedTuple):
    """Tables (s, T), zero where a site has no value. The field is ``covariance(place, sites) @ dual_weights``."""

    dual_weights: np.ndarray
    precision: np.ndarray  # the diagonal of the inverse covariance matrix
    total_nugget: np.ndarray

    def leave_one_out_correction(self) -> np.ndarray:
        """Subtracted from the field at a site, it gives exactly the prediction from all the other sites."""
        return self.dual_weights * (1 / self.precision.clip(min=1e-9) - self.total_nugget)

    def residual_share(self) -> np.ndarray:
        """The share of a site's leave-one-out residual that is still left when the site is put back."""
        return np.where(self.precision > 0, self.total_nugget * self.precision, 1)


def solve_kriging(table: SiteTable, covariance: Covariance, drift: Sequence[np.ndarray] = ()) -> np.ndarray:
    """Krige each column from the sites that have a value in it.

    Returns the tables of a `DualKriging`, stacked, and then the dual weights of each table of `drift` in that system.
    """
    xy, covariates = table.xy.astype(float), table.covariates.astype(float)
    all_sites = covariance.between(squared_distance(xy, xy), covariates, covariates)
    values, counts = table.values, table.counts
    with np.errstate(divide="ignore"):  # infinite where a site has no value
        nuggets = covariance.total_nugget(counts, table.error_variance)
    solved = np.zeros((len(DualKriging._fields) + len(drift), *values.shape), dtype=np.float32)
    for column in np.flatnonzero(counts.any(axis=0)):
        if column == 0 or not np.array_equal(nuggets[:, column], nuggets[:, column - 1]):
            sites = np.flatnonzero(counts[:, column])
            matrix = all_sites.take(sites, axis=0).take(sites, axis=1)
            matrix[np.diag_indices(len(sites))] += nuggets[sites, column]
            # The inverse factor gives the diagonal of the inverse for two thirds of the work of inverting.
            factor = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
            root = dtrtri(factor, lower=True, overwrite_c=True)[0]
            precision = np.einsum("ij,ij->j", root, root)
        dual_weights, *of_drift = (
            dtrmv(root, dtrmv(root, each[sites, column], lower=True), lower=True, trans=True)
            for each in (values, *drift)
        )
        solved[:, sites, column] = dual_weights, precision, nuggets[sites, column], *of_drift
    return solved


class SiteHistory:
    """Features (s, T) by name, none of which uses a site's value at its own step. All are 0 without other values."""

    def __init__(self, panel: Panel, left_out_estimate: np.ndarray) -> None:
        self._panel = panel
        self._residual = (panel.values - left_out_estimate) * panel.present
        self._centred_estimate = left_out_estimate - left_out_estimate.mean(1, keepdims=True)

    def from_other_steps(self) -> dict[str, np.ndarray]:
        return self._summarise(slice(None), ~np.eye(len(self._panel.times), dtype=bool))

    def as_if_closed(self) -> dict[str, np.ndarray]:
        """As if the site had closed some steps before, or opened some after. The sites take the gaps in turn."""
        step = np.arange(len(self._panel.times))
        towards_longer_side = (step[:, None] - step) * np.where(step < len(step) / 2, 1, -1)
        gaps = [gap for gap in CLOSURE_GAPS if gap < len(step)] or [1]
        features: dict[str, np.ndarray] = {}
        for first, gap in enumerate(gaps):
            sites = slice(first, None, len(gaps))
            for name, part in self._summarise(sites, towards_longer_side >= gap).items():
                features.setdefault(name, np.empty_like(self._residual))[sites] = part
        return features

    def _summarise(self, sites: slice, visible: np.ndarray) -> dict[str, np.ndarray]:
        """``visible[i, j]``: step i may be used to predict step j."""
        panel, visible = self._panel, visible.astype(np.float32)
        weights, residual, centred = panel.weights[sites], self._residual[sites], self._centred_estimate[sites]

        def total(table: np.ndarray) -> np.ndarray:
            return (weights * table) @ visible

        record = weights @ visible
        denominator = record + RECORD_PRIOR_WEIGHT
        site_effect = total(residual) / denominator
        # Some sites exaggerate their region's swings and some damp them.
        cross_product = total(residual * centred) - site_effect * total(centred)
        features = {
            "history_weight": record / denominator,
            "site_effect": site_effect,
            "residual_sd": np.sqrt((total(residual**2) / denominator - site_effect**2).clip(min=0)),
            "mean_inverse_count": total(1 / (panel.counts[sites] + HALF_WEIGHT_COUNT)) / denominator,
            "slope_effect": centred * cross_product / (total(centred**2) + SLOPE_RIDGE),
        }
        for window, kernel in self._time_kernels():
            kernel = kernel.astype(np.float32) * visible
            weight = weights @ kernel
            features[f"residual_{window}"] = (weights * residual) @ kernel / (weight + WINDOW_PRIOR_WEIGHT)
            features[f"absolute_residual_{window}"] = (
                (weights * np.abs(residual)) @ kernel / (weight + WINDOW_PRIOR_WEIGHT)
            )
            features[f"weight_{window}"] = weight / (weight + WINDOW_PRIOR_WEIGHT)
        return {name: table * panel.sites_repeat for name, table in features.items()}

    def _time_kernels(self) -> Iterator[tuple[str, np.ndarray]]:
        """Named weights (T, T) of each step (row) for each step predicted (column)."""
        times, period = self._panel.times, self._panel.period
        elapsed = times[:, None] - times
        lag = elapsed / (np.median(np.diff(times)) if len(times) > 1 else 1)
        for name, centre in {"previous_step": -1, "next_step": 1}.items():
            yield name, (1 - np.abs(lag - centre)).clip(min=0)
        for steps in self._panel.feature_options.history_ranges:
            yield f"within_{steps:g}", np.exp((-np.abs(lag) / steps).clip(min=-30))
        if period is not None:
            yield "same_season", np.exp(6 * (np.cos(2 * np.pi * elapsed / period) - 1))
