"""On a simulated field whose steps are known, under a coarse model whose errors are known too."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist

from stdk import Disaggregation, ErrorModel
from stdk.copula.marginal import Means
from stdk.disaggregation.kriging import _complete
from stdk.disaggregation.windows import PartialSteps
from stdk.kriging.covariance import squared_distance

EDGES = np.cumsum([100, 31, 28, 31, 30, 31, 30, 31, 31, 30])  # the last block is a forecast
T, SEEN, HIDDEN = 8, slice(150), slice(150, None)
COARSE_SD, SPIKE = 0.08, 140


@pytest.fixture(scope="module")
def world():
    """Half of the seen sites report at every third step. One step is three times as high everywhere."""
    rng, n_steps = np.random.default_rng(0), EDGES[T] - EDGES[0]
    xy = rng.uniform(0, 1000, (300, 2))
    distance = cdist(xy, xy) / 200
    regional = np.linalg.cholesky((1 + distance) * np.exp(-distance) + 1e-9 * np.eye(300))
    lags = np.abs(np.subtract.outer(np.arange(n_steps), np.arange(n_steps)))
    weather, own = (rng.normal(size=(300, n_steps)) @ np.linalg.cholesky(each**lags).T for each in (0.6, 0.5))
    truth = 10 * np.exp(0.4 * regional @ weather + 0.15 * own + rng.normal(0, 0.2, (300, 1)))
    truth[:, SPIKE - EDGES[0]] *= 3
    means = np.add.reduceat(truth, EDGES[:T] - EDGES[0], axis=1) / np.diff(EDGES[: T + 1])
    median = means * np.exp(rng.normal(0, COARSE_SD, means.shape))
    predicted = median[..., None] * np.exp(1.645 * COARSE_SD * np.array([-1, 0, 1]))
    rows = xy[SEEN].repeat(T, axis=0), np.tile(np.arange(T), 150), means[SEEN].ravel(), predicted[SEEN].reshape(-1, 3)
    values, coarse = truth[SEEN].copy(), ErrorModel.fit(*rows)
    values[::2, np.arange(n_steps) % 3 > 0] = np.nan
    model = Disaggregation.fit(coarse, xy[SEEN], values, EDGES, predicted[SEEN])
    return SimpleNamespace(
        model=model, coarse=coarse, xy=xy[HIDDEN], truth=truth[HIDDEN], predicted=predicted[HIDDEN], values=values
    )


def widths(means):
    return means.quantile(0.95) - means.quantile(0.05)


def windows(world, length, model=None):
    """Every hidden site's consecutive windows, which cross the blocks' ends: their predictions and true means."""
    starts = np.arange(3, world.truth.shape[1] - length, length)
    place, first = (each.ravel() for each in np.meshgrid(np.arange(len(world.xy)), starts))
    sums = np.cumsum(world.truth, axis=1)
    truth = (sums[place, first + length - 1] - sums[place, first - 1]) / length
    first = first + EDGES[0]
    return (model or world.model).mean(world.xy, world.predicted, first, first + length - 1, place), truth


@pytest.mark.parametrize("length", [1, 3, 9, 30, 91])
def test_windows_of_any_length_are_calibrated(world, length):
    means, truth = windows(world, length)
    assert 0.02 < np.mean(truth < means.quantile(0.05)) < 0.08
    assert 0.02 < np.mean(truth > means.quantile(0.95)) < 0.08
    assert means.expected.mean() == pytest.approx(truth.mean(), rel=0.02)
    assert means.probability_above(12).mean() == pytest.approx(np.mean(truth > 12), abs=0.02)


def test_steps_are_recovered_and_without_reports_the_interval_widens_to_match(world):
    (known, truth), (unknown, _) = windows(world, 1), windows(world, 1, replace(world.model, solutions={}))
    assert np.std(known.expected - truth) < 0.55 * np.std(unknown.expected - truth)
    assert widths(unknown).mean() > 1.7 * widths(known).mean()
    assert 0.86 < np.mean((unknown.quantile(0.05) < truth) & (truth < unknown.quantile(0.95))) < 0.94


def test_steps_average_to_their_block_and_whole_blocks_keep_the_coarse_distribution(world):
    block = Means(world.predicted[:, 1], np.ones(150), world.coarse.marginal)
    steps = world.model.predict(world.xy, 1, world.predicted[:, 1])
    assert steps.expected.shape == (150, 28)
    np.testing.assert_allclose(steps.expected.mean(axis=1), block.expected, rtol=1e-9)

    ours = world.model.mean(world.xy[:1], world.predicted[:1], [EDGES[1]], [EDGES[4] - 1])
    theirs = world.coarse.mean(world.xy[[0, 0, 0]], [1, 2, 3], world.predicted[0, 1:4], np.diff(EDGES[1:5]))
    for level in (0.01, 0.5, 0.95):
        np.testing.assert_allclose(ours.quantile(level), theirs.quantile(level), rtol=1e-9)


def test_a_step_is_the_same_alone_in_its_block_and_as_a_window(world):
    among = world.model.predict(world.xy, 2, world.predicted[:, 2])
    alone = world.model.mean(world.xy[7:8], world.predicted[7:8], [EDGES[2] + 5], [EDGES[2] + 5])
    for level in (0.05, 0.95):
        assert alone.quantile(level)[0] == pytest.approx(among.quantile(level)[7, 5], rel=1e-4)


def test_widths_follow_the_level_the_reports_and_the_distance(world):
    steps = world.model.predict(world.xy, 1, world.predicted[:, 1])
    assert widths(steps)[:, SPIKE - EDGES[1]].mean() > 2 * widths(steps).mean()
    relative, all_report = widths(steps) / steps.expected, np.arange(EDGES[1] - EDGES[0], EDGES[2] - EDGES[0]) % 3 == 0
    assert relative[:, ~all_report].mean() > relative[:, all_report].mean()
    far = world.model.predict(world.xy + 3000, 1, world.predicted[:, 1])
    assert (widths(far) / far.expected).mean() > 1.5 * relative.mean()


def test_a_forecast_block_and_a_model_without_sites_give_the_blocks_value_and_a_wider_interval(world, tmp_path):
    empty = Disaggregation.fit(world.coarse, np.empty((0, 2)), np.empty((0, 31)), EDGES, np.empty((0, 1, 3)))
    empty.save(tmp_path)
    block = Means(world.predicted[:, 0], np.ones(150), world.coarse.marginal)
    for model in (world.model, Disaggregation.load(tmp_path, world.coarse)):
        steps = model.predict(world.xy, T, world.predicted[:, 0])
        np.testing.assert_allclose(steps.expected, np.tile(block.expected[:, None], 30), rtol=1e-6)
        assert (widths(steps) > 3 * widths(block)[:, None]).all()


def test_draws_agree_with_the_closed_form_and_with_the_coarse_draws(world):
    """Owners: nine steps across a block's end, with a move between two near places; one step; two halves of a block."""
    model, xy, times = world.model, np.array([[500.0, 500], [503, 500]]), np.array([2, 3])
    table, steps = np.tile([8.5, 10, 11.5], (2, 2, 1)), np.arange(31)
    place, column = np.array([0, 1, 0, 0, 0]), np.array([0, 1, 0, 0, 0])
    owners, weights = np.array([0, 0, 1, 2, 3]), np.array([steps > 26, steps < 5, steps == 9, steps < 15, steps >= 15])
    weights = weights / np.array([9, 9, 1, 15, 16])[:, None]
    profile = model.profile(xy, times, table[:, 0])
    parts = PartialSteps(np.arange(5), column, weights, place, profile, model.step_errors.at(xy))
    where = world.coarse.covariance.at(xy[place])
    means = model.mean_of_series(where, times, table[place], np.zeros((5, 2)), owners, parts)
    draws = np.add.reduceat(model.draw_parts(where, times, table[place], parts, 600, 1), [0, 2, 3, 4])

    np.testing.assert_allclose(draws.mean(axis=1), means.expected, rtol=0.025)
    np.testing.assert_allclose(np.diff(np.quantile(draws, [0.05, 0.95], axis=1), axis=0)[0], widths(means), rtol=0.12)
    coarse = world.coarse.draw(xy[:1], [2], table[0, :1], 20, 1)[0]
    np.testing.assert_allclose((15 * draws[2, :20] + 16 * draws[3, :20]) / 31, coarse, rtol=1e-4)


def test_a_saved_model_answers_the_same(world, tmp_path):
    world.model.save(tmp_path)
    loaded = Disaggregation.load(tmp_path, world.coarse)
    for t in (3, T):
        before, after = (each.predict(world.xy, t, world.predicted[:, 3]) for each in (world.model, loaded))
        np.testing.assert_array_equal(before.quantile(0.95), after.quantile(0.95))


def test_completing_a_panel_is_generalised_least_squares_and_kriging():
    rng = np.random.default_rng(1)
    xy, values = rng.random((12, 2)), rng.normal(size=(12, 6)) + 5 * rng.normal(size=(12, 1))
    covariance = np.exp(-cdist(xy, xy)) + 0.1 * np.eye(12)
    values[rng.random(values.shape) < 0.3] = np.nan
    precisions = np.zeros((6, 12, 12))
    for step, present in enumerate(np.isfinite(values).T):
        precisions[step][np.ix_(present, present)] = np.linalg.inv(covariance[np.ix_(present, present)])
    levels = np.linalg.solve(precisions.sum(axis=0), np.einsum("sij,js->i", precisions, np.nan_to_num(values)))
    kriged = covariance @ np.einsum("sij,js->is", precisions, np.nan_to_num(values) - levels[:, None])
    np.testing.assert_allclose(_complete(np.linalg.inv(covariance).astype(np.float32), values), kriged, atol=0.02)


def test_the_likelihoods_gradient(world):
    rng = np.random.default_rng(2)
    xy, predictors, values = rng.uniform(0, 300, (2, 5, 2)), rng.normal(size=(2, 5, 1)), rng.normal(size=(2, 5))

    def score(logs):
        ranges, sds = np.exp(logs[:4]), np.exp(logs[4:]).reshape(2, 5, 3)
        covariance = replace(world.model.profiles.covariance, ranges=ranges[:2], predictor_ranges=ranges[2:, None])
        return covariance._score_subsets(squared_distance(xy, xy), predictors, sds, values)

    logs = np.append(np.log([200, 50, 3, 1]), rng.normal(0, 0.3, 30))
    np.testing.assert_allclose(np.append(*score(logs)[1:]), approx_fprime(logs, lambda x: score(x)[0], 1e-4), atol=3e-3)


@pytest.mark.parametrize("values", [np.zeros((3, 31)), np.full((3, 31), 7.0), np.where(np.eye(3, 31), 5, np.nan)])
def test_degenerate_panels_still_give_ordered_finite_answers(world, values):
    model = Disaggregation.fit(world.coarse, [[0, 0], [0, 0], [9, 9]], values, EDGES, np.tile([0, 0, 1], (3, 1, 1)))
    steps = model.predict([[0, 0], [5, 5]], 0, [[0, 0, 0], [1, 2, 3]])
    assert np.isfinite(steps.expected).all() and (widths(steps) >= 0).all()


def test_bad_input_is_named(world):
    with pytest.raises(ValueError, match=r"each step of 8 blocks, got \(150, 5\)"):
        Disaggregation.fit(world.coarse, world.xy, world.values[:, :5], EDGES, world.predicted)
    with pytest.raises(ValueError, match="blocks must be from 0 to 8"):
        world.model.predict(world.xy, 9, world.predicted[:, 0])
    with pytest.raises(ValueError, match="within the steps 100 to"):
        world.model.mean(world.xy[:1], world.predicted[:1], [99], [105])
    with pytest.raises(ValueError, match="fitted with 0 covariates, got 1"):
        world.model.predict(world.xy, 0, world.predicted[:, 0], covariates=np.ones((150, 1)))
