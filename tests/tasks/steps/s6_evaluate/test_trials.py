import numpy as np
import pandas as pd
import pytest

from tasks.files import hash_folder, read_json
from tasks.modelling.scores import QUANTILE_COLUMNS
from tasks.modelling.site_months import read_site_months
from tasks.settings import ForecastSettings, ModelSettings
from tasks.steps.s6_evaluate.forecast_trial import forecast_trial
from tasks.steps.s6_evaluate.scorecard import write_scorecard
from tasks.steps.s6_evaluate.trials import hide_sites, interpolation_trial, write_trial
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


def test_networks_are_scored_apart_and_on_the_regulatory_scale(tmp_path):
    table = small_site_months()
    low = (table["pm25"] + 2) * 0.7 - 2
    number = table["site_id"].factorize()[0]
    is_improve, is_shared = number % 3 == 0, number % 3 == 1
    table.assign(
        network=np.where(is_improve, "improve", "regulatory"),
        pm25=low.where(is_improve, table["pm25"]),
        pm25_improve=low.where(is_shared),
    ).to_parquet(tmp_path / "table.parquet")
    write_trial(
        tmp_path,
        tmp_path / "table.parquet",
        "interpolation",
        lambda rows: interpolation_trial(rows, (), ModelSettings(), tmp_path),
    )
    write_scorecard(tmp_path, [tmp_path], 0.9)

    scored = pd.read_parquet(tmp_path / "predictions.parquet").merge(table, on=["site_id", "month"])
    ratios = (scored["observed"] / scored["pm25_y"]).groupby(scored["network"]).mean()
    assert ratios["regulatory"] == 1 and 0.88 < ratios["improve"] < 1  # as read it is 0.63; the default holds some back
    rows = pd.DataFrame(read_json(tmp_path / "scorecard.json")["rows"]).query("method == 'pm25'").groupby("group")
    assert set(rows.get_group("network")["level"]) == {"regulatory", "improve"}
    assert set(rows.get_group("setting")["level"]) == {"town", "country"}
    assert rows.get_group("network")["bias"].abs().max() < 1.5
