"""The error model, on a simulated field whose best predictions and true error correlations are known."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.stats import norm

from stdk import ErrorModel

STEPS, SITES, NEW = 48, 500, 400
SCORES = norm.ppf([0.05, 0.5, 0.95])
LAGS = np.abs(np.arange(STEPS)[:, None] - np.arange(STEPS))
IN_TIME = 0.3 + 0.4 * np.exp(-LAGS / 3) + 0.3 * (LAGS == 0)


class Rows(NamedTuple):
    xy: np.ndarray
    t: np.ndarray
    observed: np.ndarray
    predicted: np.ndarray


def as_rows(xy, field, centre, sd):
    """Skewed, as concentrations are."""
    predicted = np.exp(0.4 * (centre[..., None] + sd[:, None, None] * SCORES)).reshape(-1, 3)
    return Rows(
        np.repeat(xy, STEPS, axis=0), np.tile(np.arange(STEPS), len(xy)), np.exp(0.4 * field).ravel(), predicted
    )


@pytest.fixture(scope="module")
def world():
    """Sites kriged from each other, new places kriged from the sites, and the new places' error covariance."""
    rng = np.random.default_rng(0)
    xy = rng.random((SITES + NEW, 2))
    covariance = np.exp(-cdist(xy, xy) / 0.2) + 0.05 * np.eye(len(xy))
    field = np.linalg.cholesky(covariance) @ rng.standard_normal((len(xy), STEPS)) @ np.linalg.cholesky(IN_TIME).T
    known, precision = field[:SITES], np.linalg.inv(covariance[:SITES, :SITES])
    left_out = known - precision @ known / precision.diagonal()[:, None]
    weights = covariance[SITES:, :SITES] @ precision
    remaining = covariance[SITES:, SITES:] - weights @ covariance[:SITES, SITES:]
    return (
        as_rows(xy[:SITES], known, left_out, precision.diagonal() ** -0.5),
        as_rows(xy[SITES:], field[SITES:], weights @ known, np.sqrt(remaining.diagonal())),
        remaining,
    )


@pytest.fixture(scope="module")
def errors(world):
    return ErrorModel.fit(*world[0], period=12)


@pytest.fixture(scope="module")
def new(world):
    return world[1]


def test_the_correlation_in_time_is_recovered(errors):
    np.testing.assert_allclose(errors.covariance.in_time(np.arange(13))[0], IN_TIME[:13, :13], atol=0.06)


def test_neighbours_err_together_though_their_held_out_errors_pull_apart(errors, world):
    xy, remaining = world[1].xy[::STEPS], world[2]
    true = remaining / np.sqrt(np.outer(remaining.diagonal(), remaining.diagonal()))
    loadings, distance = errors.covariance.at(xy).loadings[:, :-1], cdist(xy, xy)
    fitted = (loadings * loadings[:, None] * np.exp(-distance[..., None] / errors.covariance.ranges[:-1])).sum(axis=-1)
    for near, far in ((0, 0.015), (0.015, 0.04), (0.1, 1)):
        pairs = (distance > near) & (distance < far)
        assert fitted[pairs].mean() == pytest.approx(true[pairs].mean(), abs=0.08)


@pytest.mark.parametrize(("side", "length"), [(1e-6, 3), (1e-6, 12), (0.2, 1), (0.1, 6)])
def test_means_at_new_places_are_covered_and_unbiased(errors, new, side, length):
    groups = np.unique(np.column_stack([new.xy // side, new.t // length]), axis=0, return_inverse=True)[1]
    means, truth = errors.mean(new.xy, new.t, new.predicted, groups=groups), np.bincount(groups, new.observed)
    truth /= np.bincount(groups)
    lower, upper = means.quantile(0.05), means.quantile(0.95)
    assert np.mean((lower <= truth) & (truth <= upper)) == pytest.approx(0.9, abs=0.03)
    assert np.mean(upper - lower) < 0.9 * np.mean(means.averaged[:, 2] - means.averaged[:, 0])
    assert np.mean(means.expected - truth) == pytest.approx(0, abs=0.015)
    assert means.probability_above(1.0).mean() == pytest.approx(np.mean(truth > 1), abs=0.02)


def test_one_row_keeps_its_own_quantiles(errors, new):
    t = [3, STEPS + 1]
    means = errors.mean(new.xy[:2], t, new.predicted[:2], groups=["a", "b"])
    np.testing.assert_allclose([means.quantile(level) for level in errors.levels], new.predicted[:2].T)
    assert means.probability_above(new.predicted[0, 2])[0] == pytest.approx(0.05, abs=1e-3)
    assert (means.expected > new.predicted[:2, 1]).all()


@pytest.mark.parametrize("shift", [0, STEPS - 3], ids=["estimates", "into the forecast"])
def test_draws_have_the_rows_quantiles_and_the_means_interval(errors, new, shift):
    rows = (new.xy < 0.12).all(axis=1) & (new.t < 6)
    asked = new.xy[rows], new.t[rows] + shift, new.predicted[rows]
    draws, means = errors.draw(*asked, n=1500), errors.mean(*asked)
    below = (draws[:, None] < new.predicted[rows, :, None]).mean(axis=(0, 2))
    np.testing.assert_allclose(below, errors.levels, atol=0.02)
    interval = np.concatenate([means.quantile(0.05), means.quantile(0.95)])
    np.testing.assert_allclose(np.quantile(draws.mean(axis=0), [0.05, 0.95]), interval, atol=0.06 * np.ptp(interval))


def test_a_draw_depends_on_its_own_row_and_the_seed_alone(errors, new, tmp_path):
    asked, some = (new.xy[:200], new.t[:200] + 4, new.predicted[:200]), [100, 3]
    draws = errors.draw(*asked, n=5, seed=1)
    errors.save(tmp_path)
    again = ErrorModel.load(tmp_path).draw(*(part[some] for part in asked), n=3, seed=1)
    np.testing.assert_allclose(again, draws[some, :3], rtol=1e-5)
    assert not np.isclose(errors.draw(*asked, n=5, seed=2), draws).all(axis=0).any()


def test_forecasts_miss_together_over_longer_distances(errors, new):
    xy, predicted = new.xy[::STEPS], new.predicted[::STEPS]
    estimate, forecast = (errors.mean(xy, np.full(NEW, t), predicted).sd_ratio for t in (STEPS - 1, STEPS))
    assert forecast > 2 * estimate


@pytest.mark.parametrize("most_points", [400, 100])
def test_an_area_is_as_uncertain_as_the_mean_of_its_points(errors, monkeypatch, most_points):
    monkeypatch.setattr("stdk.copula.covariance.MAX_POINTS_PER_AREA", most_points)
    xy = np.stack(np.meshgrid(*[np.linspace(0.3, 0.4, 19)] * 2), axis=-1).reshape(-1, 2)
    weights, t, predicted = 1 + xy[:, 0], np.array([5.0]), np.array([[[1.0, 2, 4]]])
    area = errors.covariance.over_areas(errors.covariance.at(xy), sparse.csr_array(weights[None]))
    merged = errors.mean_of_series(area, t, predicted, np.ones((1, 1)), np.zeros(1, int))
    exact = errors.mean(xy, t.repeat(len(xy)), predicted[0].repeat(len(xy), axis=0), weights)
    assert merged.sd_ratio == pytest.approx(exact.sd_ratio, rel=1e-4 if most_points > len(xy) else 0.06)


def test_without_held_out_rows_no_error_cancels_over_time(world, new):
    errors = ErrorModel.fit(*world[0][:3], np.full_like(world[0].predicted, np.nan))
    means = errors.mean(new.xy[:12], new.t[:12], new.predicted[:12])
    assert means.quantile(0.95) == pytest.approx(new.predicted[:12, 2].mean())


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"predicted": [[3, 2, 1]]}, "in that order"),
        ({"predicted": [[1, 2]]}, r"predicted must have shape \(1, 3\)"),
        ({"weights": [0]}, "above 0"),
        ({"groups": [1, 2]}, "groups must have shape"),
    ],
)
def test_unusable_rows_are_refused(errors, changes, cause):
    with pytest.raises(ValueError, match=cause):
        errors.mean(**{"xy": [[0, 0]], "t": [0], "predicted": [[1, 2, 3]]} | changes)
