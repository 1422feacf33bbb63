"""The paper's split of a forecast's variance into the part due to interpolation and the part due to forecasting."""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stdk.deepkriging import DeepKriging
from stdk.forecasting.field import CovariateFunction
from stdk.forecasting.forecasters import Forecaster
from stdk.observations import MIN_SITES, Observations, checked_array, find_sites


class BootstrapVariance(NamedTuple):
    """The `mean` of the ensemble's median forecasts and the two parts of their variance, each (m, horizon)."""

    mean: np.ndarray
    interpolation: np.ndarray
    forecast: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return self.interpolation + self.forecast


def bootstrap_variance(
    model: DeepKriging,
    forecaster: Forecaster,
    xy: ArrayLike,
    covariates: CovariateFunction | None = None,
    *,
    interpolations: int = 5,
    forecasts: int = 5,
    seed: int = 0,
) -> BootstrapVariance:
    """Refit copies of a fitted model on resampled sites, and for each, copies of the forecaster on resampled examples.

    By the law of total variance, the variance between the groups is the interpolation's, and that within them the
    forecaster's. Both measure how unsure the median is, not how far an observation may fall from it.
    """
    if min(interpolations, forecasts) < 2:
        raise ValueError(f"interpolations and forecasts must each be 2 or more, got {interpolations} and {forecasts}")
    places, rng = checked_array("xy", xy, ("m", 2)), np.random.default_rng(seed)
    medians = np.empty((interpolations, forecasts, len(places), forecaster.horizon))
    for group in medians:
        interpolator = copy(model)
        interpolator.quantiles, interpolator.seed = (0.5,), int(rng.integers(2**31))
        interpolator.fit(*_resample_sites(model.observations_, rng))
        for median in group:
            member = copy(forecaster)
            member.options = replace(forecaster.options, seed=int(rng.integers(2**31)), resample=True)
            median[:] = member.fit(interpolator, covariates).predict(places, covariates)[..., 0]
    return BootstrapVariance(medians.mean(axis=(0, 1)), medians.mean(axis=1).var(axis=0), medians.var(axis=1).mean(0))


def _resample_sites(rows: Observations, rng: np.random.Generator) -> Observations:
    """Draw sites with replacement, keeping each once: a site drawn twice would be its own perfect neighbour."""
    sites, site = find_sites(rows.xy)
    drawn = np.union1d(rng.choice(len(sites), MIN_SITES, replace=False), rng.choice(len(sites), len(sites) - MIN_SITES))
    kept = np.isin(site, drawn)
    kept |= ~np.isin(rows.t, rows.t[kept])  # no time step may vanish, or leads would count from another origin
    return rows.take(kept)
