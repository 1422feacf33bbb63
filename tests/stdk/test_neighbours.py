"""Neighbour covariates: exact, blind to their own site, and seamless when tiled."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from stdk.metrics import rmse
from stdk.neighbours import partition
from stdk.neighbours.covariance import Covariance, Layer, squared_distance
from stdk.neighbours.history import History
from stdk.neighbours.kriging import Solution, solve
from stdk.neighbours.likelihood import deviance_gradient
from tests.stdk.fields import long_form, quick, wave, wave_rows

PARAMETERS = Covariance.first_guess(2) + np.random.default_rng(0).normal(size=17)


@pytest.fixture
def layer():
    rng = np.random.default_rng(1)
    return Layer(*(torch.tensor(scale * rng.random((12, 2))) for scale in (5, 2, 1, 3, 4)))


def noisy_matrix(covariance, layer):
    signal = covariance.between(squared_distance(layer.xy, layer.xy), layer.traits, layer.traits)
    return signal.numpy(), (signal + torch.diag(covariance.noise(layer.support[:, 0], layer.doubt[:, 0]))).numpy()


def test_taking_away_a_sites_share_equals_kriging_without_it(layer):
    signal, matrix = noisy_matrix(Covariance(PARAMETERS, 2), layer)
    solution = Solution(*torch.tensor(solve(layer, Covariance(PARAMETERS, 2))))
    left_out = signal @ solution.weights[:, 0].numpy() - solution.own_share()[:, 0].numpy()
    expected = [
        signal[site, rest] @ np.linalg.solve(matrix[rest][:, rest], layer.values[:, 0].numpy()[rest])
        for site, rest in enumerate(~np.eye(12, dtype=bool))
    ]
    assert_allclose(left_out, expected, atol=1e-4)


def test_the_written_out_gradient_matches_finite_differences(layer):
    values = layer.values[:, 0].numpy()

    def deviance(parameters):
        matrix = noisy_matrix(Covariance(parameters, 2), layer)[1]
        return 12 * np.log(values @ np.linalg.solve(matrix, values)) + np.linalg.slogdet(matrix)[1]

    expected = [(deviance(PARAMETERS + step) - deviance(PARAMETERS - step)) / 2e-5 for step in 1e-5 * np.eye(17)]
    block = Layer(layer.xy[None], layer.traits[None], *(table[None, :, 0] for table in layer[2:]))
    assert_allclose(deviance_gradient(Covariance(PARAMETERS, 2), block), expected, atol=1e-5)


def test_history_never_uses_the_value_it_helps_to_predict():
    panel = quick(period=4).build_features(*wave_rows()).neighbourhood.patches[0].panel
    kriged = torch.linspace(0, 1, 180).view(30, 6)
    before, stale = History(panel, kriged).whole(), History(panel, kriged).stale()
    panel.values[0, 2] += 3
    after = History(panel, kriged).whole()
    assert_allclose(after[0, 2], before[0, 2], atol=1e-4)
    assert (after[0, 3] - before[0, 3]).abs().max() > 1
    assert_allclose(History(panel, kriged).stale()[0], stale[0])  # no step of these six lies four from the third


def test_a_site_left_out_does_not_reach_its_own_prediction():
    xy, t, z, *_ = wave_rows(60)
    model = quick().fit(xy, t, z + 3 * (np.arange(len(z)) < 6))
    with_site, without = (model.predict_series(xy[:1], range(6), own_site=own)[0, :, 1] for own in (True, False))
    assert rmse(z[:6], without) < 0.5 < rmse(z[:6], with_site)


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(partition, "MAX_UNSPLIT_SITES", 150)
    monkeypatch.setattr(partition, "MAX_TILE_SITES", 150)


@pytest.mark.parametrize("repeating", [True, False])
def test_tiles_give_a_smooth_and_accurate_field(small_tiles, repeating):
    rng = np.random.default_rng(2)
    xy, t = long_form(rng.random((300, 2)), range(3)) if repeating else (rng.random((400, 2)), np.arange(400) % 10)
    assert len(partition.partition(xy, t.astype(int))) > 2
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
    tiles, places = partition.partition(xy, np.zeros(900, int)), np.vstack([xy, rng.normal(0.5, 1, (500, 2))])
    assert max(len(tile.rows) for tile in tiles) <= 150
    assert_allclose(sum(tile.weight(places) for tile in tiles), 1)
    assert all(np.isin(np.flatnonzero(tile.weight(xy)), tile.rows).all() for tile in tiles)


def test_no_tile_is_empty_when_a_region_reports_only_for_a_while(small_tiles):
    rng = np.random.default_rng(4)
    step = np.r_[np.repeat(np.arange(6), 60), np.repeat(np.arange(6, 30), 2), np.full(500, 30)]
    xy = rng.random((len(step), 2)) + np.outer(step >= 6, [5, 0])
    tiles = partition.partition(xy, step)
    assert min(len(tile.rows) for tile in tiles) > 0
    assert_allclose(sum(tile.weight(xy) * tile.covers(step) for tile in tiles), 1)
