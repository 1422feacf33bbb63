import numpy as np
import pytest

from tasks.evaluate.forecast_trial import forecast_trial
from tasks.evaluate.trials import hide_sites, interpolation_trial
from tasks.files import hash_folder
from tasks.modelling.scores import QUANTILE_COLUMNS
from tasks.modelling.site_months import read_site_months
from tasks.settings import ForecastSettings, ModelSettings
from tests.small import small_site_months


@pytest.mark.parametrize(
    ("trial", "last_seen"),
    [
        (lambda table, out: interpolation_trial(table, (), ModelSettings(), out), "1998-12"),
        (lambda table, out: forecast_trial(table, (), ModelSettings(), ForecastSettings(), out), "1998-06"),
    ],
    ids=["interpolation", "forecast"],
)
def test_hidden_values_reach_no_prediction(tmp_path, trial, last_seen):
    small_site_months().to_parquet(tmp_path / "table.parquet")
    table = read_site_months(tmp_path / "table.parquet")
    is_hidden = hide_sites(table, ()) | (table["month"] > last_seen)
    plain, _ = trial(table, tmp_path / "plain")
    changed, _ = trial(table.assign(pm25=table["pm25"] + 50 * is_hidden), tmp_path / "changed")
    assert hash_folder(tmp_path / "changed" / "errors") == hash_folder(tmp_path / "plain" / "errors") != {}
    np.testing.assert_allclose(changed["observed"], plain["observed"] + 50)
    np.testing.assert_array_equal(changed[QUANTILE_COLUMNS], plain[QUANTILE_COLUMNS])
    assert plain["pm25"].notna().all()
