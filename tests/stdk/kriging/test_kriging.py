"""Neighbour features: exact, blind to their own site, and seamless when tiled."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stdk import kriging
from stdk.kriging.covariance import Covariance, SiteTable, deviance_gradient, squared_distance
from stdk.kriging.leave_one_out import DualKriging, SiteHistory, solve_kriging
from stdk.metrics import rmse
from tests.stdk.fields import long_form, quick, wave, wave_rows

PARAMETERS = np.log(Covariance.prior_median(2).to_vector()) + np.random.default_rng(0).normal(size=17)


@pytest.fixture
def table():
    rng = np.random.default_rng(1)
    return SiteTable(*(scale * rng.random((12, 2)) for scale in (5, 2, 1, 3, 4)))


def noisy_matrix(covariance, table):
    signal = covariance.between(squared_distance(table.xy, table.xy), table.covariates, table.covariates)
    return signal, (signal + np.diag(covariance.total_nugget(table.counts[:, 0], table.error_variance[:, 0])))


def test_the_leave_one_out_correction_equals_kriging_without_it(table):
    signal, matrix = noisy_matrix(Covariance.from_logs(PARAMETERS, 2), table)
    solution = DualKriging(*solve_kriging(table, Covariance.from_logs(PARAMETERS, 2)))
    left_out = signal @ solution.dual_weights[:, 0] - solution.leave_one_out_correction()[:, 0]
    expected = [
        signal[site, rest] @ np.linalg.solve(matrix[rest][:, rest], table.values[:, 0][rest])
        for site, rest in enumerate(~np.eye(12, dtype=bool))
    ]
    assert_allclose(left_out, expected, atol=1e-4)


def test_the_written_out_gradient_matches_finite_differences(table):
    values = table.values[:, 0]

    def deviance(parameters):
        matrix = noisy_matrix(Covariance.from_logs(parameters, 2), table)[1]
        return 12 * np.log(values @ np.linalg.solve(matrix, values)) + np.linalg.slogdet(matrix)[1]

    expected = [(deviance(PARAMETERS + step) - deviance(PARAMETERS - step)) / 2e-5 for step in 1e-5 * np.eye(17)]
    block = SiteTable(table.xy[None], table.covariates[None], *(column[None, :, 0] for column in table[2:]))
    assert_allclose(deviance_gradient(Covariance.from_logs(PARAMETERS, 2), block), expected, atol=1e-5)


def test_history_never_uses_the_value_it_helps_to_predict():
    panel = quick(period=4).build_features(*wave_rows()).kriging.parts[0].panel
    kriged = np.linspace(0, 1, 180).reshape(30, 6)

    def history(method):
        return np.stack(list(method(SiteHistory(panel, kriged)).values()), axis=-1)

    before, closed = history(SiteHistory.from_other_steps), history(SiteHistory.as_if_closed)
    panel.values[0, 2] += 3
    after = history(SiteHistory.from_other_steps)
    assert_allclose(after[0, 2], before[0, 2], atol=1e-4)
    assert np.abs(after[0, 3] - before[0, 3]).max() > 1
    assert_allclose(history(SiteHistory.as_if_closed)[0], closed[0])  # no step of these six lies four from the third


@pytest.mark.parametrize("steps", [4, 12], ids=["short records", "long records"])
def test_features_are_what_their_names_say(steps):
    xy, t, z, *_ = wave_rows(times=range(steps))
    fitted = quick(period=4).build_features(xy, t, z, xy**2)
    features = fitted.at_steps(np.array([[0.5, 0.5]]), np.arange(steps), np.zeros((1, 2)), own_site=True)
    assert len(set(features.names)) == features.values.shape[-1]
    assert_allclose(features["previous_anomaly"][:, 1:], features["anomaly"][:, :-1], atol=1e-4)
    assert_allclose(features["next_anomaly"][:, :-1], features["anomaly"][:, 1:], atol=1e-4)
    from_values = features["kriged_value_contrast"] if steps == 4 else 0
    assert_allclose(features["estimate"], features["climatology"] + features["anomaly"] + from_values, atol=1e-4)
    assert (features["log_density_near"] < features["log_density_middle"]).all()
    assert (features["log_density_middle"] < features["log_density_far"]).all()


def test_a_site_left_out_does_not_reach_its_own_prediction():
    xy, t, z, *_ = wave_rows(60)
    model = quick().fit(xy, t, z + 3 * (np.arange(len(z)) < 6))
    with_site, without = (model.predict_series(xy[:1], range(6), own_site=own)[0, :, 1] for own in (True, False))
    assert rmse(z[:6], without) < 0.5 < rmse(z[:6], with_site)


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(kriging, "MAX_UNSPLIT_SITES", 150)
    monkeypatch.setattr(kriging, "MAX_TILE_SITES", 150)


@pytest.mark.parametrize("repeating", [True, False])
def test_tiles_give_a_smooth_and_accurate_field(small_tiles, repeating):
    rng = np.random.default_rng(2)
    xy, t = long_form(rng.random((300, 2)), range(3)) if repeating else (rng.random((400, 2)), np.arange(400) % 10)
    assert len(kriging.partition(xy, t.astype(int))) > 2
    model = quick().fit(xy, t, wave(xy, t) + 0.02 * rng.standard_normal(len(t)))
    line = np.linspace([0.1, 0.15], [0.9, 0.85], 1500)
    series = model.predict_series(line, [1, 2])
    assert rmse(wave(line, 2), series[:, 1, 1]) < 0.08
    assert np.abs(np.diff(series, axis=0)).max() < 0.01
    assert_allclose(model.predict(line, np.full(1500, 2)), series[:, 1], atol=2e-3)


@pytest.mark.parametrize("layout", ["random", "lattice", "two lines", "cross"])
def test_tile_weights_sum_to_one_everywhere(small_tiles, layout):
    rng = np.random.default_rng(3)
    along = np.arange(900) / 900
    xy = {
        "random": rng.random((900, 2)),
        "lattice": np.indices((30, 30)).reshape(2, -1).T / 30,
        "two lines": np.column_stack([np.arange(900) % 2, along]),
        "cross": np.where(np.arange(900)[:, None] % 2 == [0, 1], along[:, None], 0.5),
    }[layout]
    tiles, places = kriging.partition(xy, np.zeros(900, int)), np.vstack([xy, rng.normal(0.5, 1, (500, 2))])
    assert max(len(tile.rows) for tile in tiles) <= 150
    assert_allclose(sum(tile.weight(places) for tile in tiles), 1)
    assert all(np.isin(np.flatnonzero(tile.weight(xy)), tile.rows).all() for tile in tiles)


def test_no_tile_is_empty_when_a_region_reports_only_for_a_while(small_tiles):
    rng = np.random.default_rng(4)
    step = np.r_[np.repeat(np.arange(6), 60), np.repeat(np.arange(6, 30), 2), np.full(500, 30)]
    xy = rng.random((len(step), 2)) + np.outer(step >= 6, [5, 0])
    tiles = kriging.partition(xy, step)
    assert min(len(tile.rows) for tile in tiles) > 0
    assert_allclose(sum(tile.weight(xy) * tile.covers(step) for tile in tiles), 1)
