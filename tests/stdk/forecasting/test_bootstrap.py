import numpy as np
import pytest

from stdk import QLSTM, LogShift, bootstrap_variance
from tests.stdk.forecasting.fields import fit_model, seasonal_field


def test_interpolation_dominates_where_sites_differ_and_the_season_is_sure():
    sites, values = seasonal_field(n_sites=20, n_steps=24)
    model, places = fit_model(sites, values, transform=LogShift(0.01), period=12), sites + 5
    before = model.predict(places, np.zeros(20))
    split = bootstrap_variance(model, QLSTM(2, training_steps=3), places, interpolations=3, forecasts=2)
    assert split.mean.shape == (20, 2)
    assert split.interpolation.mean() > 3 * split.forecast.mean() > 0
    np.testing.assert_allclose(split.total, split.interpolation + split.forecast)
    np.testing.assert_array_equal(model.predict(places, np.zeros(20)), before)


def test_a_variance_needs_two_members(model):
    with pytest.raises(ValueError, match="2 or more"):
        bootstrap_variance(model, QLSTM(), [[0, 0]], forecasts=1)
