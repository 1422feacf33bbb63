import pytest

from stdk import LogShift, QConvLSTM
from tests.stdk.forecasting.fields import fit_model, seasonal_field


@pytest.fixture(scope="package")
def field():
    """160 sites over 42 steps; models see the first 80 sites and 36 steps."""
    return seasonal_field(n_sites=160)


@pytest.fixture(scope="package")
def model(field):
    sites, values = field
    return fit_model(sites[:80], values[:80, :36], transform=LogShift(0.01), period=12)


@pytest.fixture(scope="package")
def forecaster(model):
    return QConvLSTM(training_steps=15).fit(model)
