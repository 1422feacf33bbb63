import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri

from stdk import DeepKriging
from stdk.baselines import ordinary_kriging
from stdk.calibration import fit_conformal_scales, fit_shrinkage, scale_about_median
from stdk.metrics import rmse

LEVELS = (0.05, 0.5, 0.95)


@pytest.mark.parametrize(("slope", "n_rows", "expected"), [(0, 500, [0, 0]), (1, 1000, [0.5, 1]), (0, 10_000, [1, 1])])
def test_a_correction_is_kept_as_far_as_it_is_proven_or_the_rows_are_many(slope, n_rows, expected):
    correction, noise = np.random.default_rng(0).standard_normal((2, 800))
    shrinkage = fit_shrinkage(correction, slope * correction + 0.3 * noise, np.arange(800) % 2 == 0, n_rows)
    np.testing.assert_allclose(shrinkage, expected, atol=0.03)


def test_a_hundred_rows_of_noise_are_predicted_as_well_as_by_kriging():
    ratios = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        xy, t, z = rng.random((600, 2)), np.arange(600) % 2, rng.standard_normal(600)
        ours = DeepKriging().fit(xy[:100], t[:100], z[:100]).predict(xy[100:], t[100:])
        kriged = ordinary_kriging(xy[:100], t[:100], z[:100], xy[100:], t[100:])
        ratios.append(rmse(z[100:], ours[:, 1]) / rmse(z[100:], kriged[:, 1]))
    assert max(ratios) < 1.03


def test_calibration_mends_each_group_and_side():
    rng = np.random.default_rng(0)
    group = np.arange(20_000) % 2
    observed = np.where(group, rng.normal(0, 3, len(group)), rng.exponential(size=len(group)) - np.log(2))
    raw, membership = np.tile([-1.0, 0, 1], (len(group), 1)), np.eye(2)[group]
    mended = scale_about_median(raw, membership @ fit_conformal_scales(observed, raw, membership, LEVELS), LEVELS)
    assert_allclose(mended[:2], [-np.log([0.95, 0.5, 0.05]) - np.log(2), 3 * ndtri(LEVELS)], rtol=0.05, atol=1e-9)


def test_a_handful_of_rows_cannot_narrow_an_interval():
    factors = fit_conformal_scales(np.array([0.1, -0.1, 0]), np.tile([-1.0, 0, 1], (3, 1)), np.ones((3, 1)), LEVELS)
    assert factors[0, 0] == factors[0, 2] == 1
