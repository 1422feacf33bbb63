import numpy as np
import pytest
from numpy.testing import assert_allclose

from stdk import baselines, metrics
from tests.stdk.fields import wave_rows


@pytest.mark.parametrize("solve_limit", [1500, 140])
def test_kriging_covers_and_beats_inverse_distance(monkeypatch, solve_limit):
    monkeypatch.setattr(baselines, "MAX_SOLVE_POINTS", solve_limit)
    known, new = wave_rows(150)[:3], wave_rows(80, seed=1)
    lower, median, upper = baselines.ordinary_kriging(*known, new.xy, new.t).T
    assert metrics.rmse(new.z, median) < metrics.rmse(new.z, baselines.inverse_distance(*known, new.xy, new.t)) < 0.2
    assert 0.85 < metrics.coverage(new.z, lower, upper) < 0.97


def test_baselines_have_no_answer_at_an_unobserved_time():
    known, places = ([[0, 0], [3, 0], [9, 9]], [0, 0, 1], [10, 20, 5]), [[1, 0]] * 3
    assert_allclose(baselines.inverse_distance(*known, places, [0, 1, 2]), [12, 5, np.nan])
    assert_allclose(baselines.ordinary_kriging(*known, places[:2], [1, 2])[:, 1], [5, np.nan])
