"""Small synthetic seasonal fields, and quick models of them."""

import numpy as np

from stdk import DeepKriging

NOISE_SD = 0.08
SITE_SD = 0.25


def seasonal_field(n_sites=40, n_steps=42, seed=0):
    """Return sites (s, 2) and positive values (s, steps): a slope, a season, lasting site effects and noise."""
    rng = np.random.default_rng(seed)
    sites = 100 * rng.random((n_sites, 2))
    level = 2 + sites[:, :1] / 200 + SITE_SD * rng.standard_normal((n_sites, 1))
    season = 0.4 * np.sin(2 * np.pi * np.arange(n_steps) / 12)
    return sites, np.exp(level + season + NOISE_SD * rng.standard_normal((n_sites, n_steps)))


def fit_model(sites, values, times=None, covariates=None, **options):
    times = np.arange(values.shape[1]) if times is None else times
    xy, t = np.repeat(sites, len(times), axis=0), np.tile(times, len(sites))
    model = DeepKriging(members=1, step_limits=(20, 20), **options)
    return model.fit(xy, t, values.ravel(), covariates=None if covariates is None else covariates(xy))


def share_inside(values, quantiles):
    return np.mean((quantiles[..., 0] <= values) & (values <= quantiles[..., -1]))


def log_rmse(values, medians):
    return np.sqrt(np.mean(np.log(values / medians) ** 2))
