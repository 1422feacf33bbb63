"""Small synthetic data with a known truth."""

import numpy as np

from stdk import DeepKriging
from stdk.observations import Observations


def quick(**options):
    """A barely trained network, whose answers are little more than its kriged covariates."""
    return DeepKriging(**{"members": 1, "hidden": (16,), "step_limits": (12, 12)} | options)


def wave(xy, t):
    return np.sin(4 * xy[:, 0] + 0.5 * t) + xy[:, 1]


def long_form(sites, times):
    """Every site at every time as rows (xy, t), a site's times together."""
    return np.repeat(sites, len(times), axis=0), np.tile(np.asarray(times, dtype=float), len(sites))


def wave_rows(n_sites=30, times=range(6), noise=0.1, seed=0):
    rng = np.random.default_rng(seed)
    xy, t = long_form(rng.random((n_sites, 2)), times)
    return Observations(xy, t, wave(xy, t) + noise * rng.standard_normal(len(t)))


def is_ordered(quantiles):
    return np.isfinite(quantiles).all() and (np.diff(quantiles, axis=-1) >= 0).all()
