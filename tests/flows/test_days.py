"""Days in a release, and in the commands that read one."""

import logging
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from compliance_checker.runner import CheckSuite, ComplianceChecker
from hypothesis import given
from hypothesis import strategies as st

from stdk import Disaggregation, ErrorModel
from tasks.errors import InputError
from tasks.files import read_json
from tasks.modelling.fields import Field
from tasks.query import exposure, query
from tasks.readers.exposure.stays import Stays, to_first_days, weigh_days
from tasks.readers.regions import summarise_polygons
from tasks.steps.s7_publish.grids.daily import write_days
from tasks.store.releases import Release, find_release

VALUES = ["pm25_mean_lower", "pm25_mean", "pm25_mean_upper"]
RALEIGH = {"lon": -78.63, "lat": 35.77}
FORMAT_2 = Path(__file__).parents[1] / "stored" / "format_2_workspace" / "releases" / "1998-09" / "r1"


@pytest.fixture
def release(small_workspace):
    return find_release(small_workspace / "releases").folder


def each_day(place, month):
    days = pd.date_range(month, periods=pd.Period(month).days_in_month).strftime("%Y-%m-%d")
    return pd.DataFrame(place | {"start": days, "end": days})


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno == logging.WARNING]


@pytest.mark.parametrize("place", [RALEIGH, {"county": "37183"}])
@pytest.mark.parametrize("month", ["1998-02", "1999-01"])
def test_days_and_their_draws_average_to_the_month(release, place, month):
    rows = pd.concat([pd.DataFrame([place | {"start": month, "end": month}]), each_day(place, month)])
    answers = exposure(rows, release=release, draws=3, above=9)
    whole, days = answers.iloc[0], answers.iloc[1:]
    for column in ("pm25_mean", "pm25_draw_1", "pm25_draw_3"):
        assert days[column].mean() == pytest.approx(whole[column], abs=3e-4)
    assert (
        days["pm25_mean_upper"] - days["pm25_mean_lower"] > whole["pm25_mean_upper"] - whole["pm25_mean_lower"]
    ).all()
    assert (days["pm25_mean"].nunique() == 1) == (whole["kind"] == "forecast") == (month == "1999-01")
    assert days["pm25_draw_1"].nunique() > 20 and days["probability_above_9"].between(0, 1).all()


def test_a_day_does_not_depend_on_the_other_rows(release):
    rows = pd.concat([each_day(RALEIGH, "1998-03"), each_day({"lon": -79.94, "lat": 37.27}, "1997-07")])
    among, alone = (exposure(each, release=release, draws=2).filter(like="pm25") for each in (rows, rows.iloc[[40]]))
    np.testing.assert_allclose(among.iloc[[40]], alone, atol=1e-3)


def test_the_daily_grid_holds_what_exposure_gives(release):
    grid = xr.load_dataset(release / "pm25_daily.nc")
    assert list(grid["time"].dt.strftime("%Y-%m-%d").values[[0, -1]]) == ["1998-12-01", "1998-12-31"]
    assert grid["monitors"].values.tolist() == [25 * (day % 6 == 2) for day in range(31)]
    cells = grid[["pm25_lower", "pm25_mean", "pm25_upper", "pm25"]].to_dataframe().dropna().reset_index()
    assert (cells["pm25_lower"] <= cells["pm25"]).all() and (cells["pm25"] <= cells["pm25_upper"]).all()
    answers = exposure(cells[["lon", "lat"]].assign(start=cells["time"], end=cells["time"]), release=release)
    np.testing.assert_allclose(answers[VALUES], cells[["pm25_lower", "pm25_mean", "pm25_upper"]], atol=0.01)


def test_the_daily_grid_follows_cf(release, tmp_path):
    CheckSuite.load_all_available_checkers()
    report, skipped = tmp_path / "report.txt", ["check_conventions_version"]
    passed, errors = ComplianceChecker.run_checker(
        str(release / "pm25_daily.nc"), ["cf:1.11"], 0, "strict", output_filename=str(report), skip_checks=skipped
    )
    assert passed and not errors, report.read_text()


def test_more_months_of_days_on_request(release, tmp_path):
    [maps] = release.parents[2].glob("cache/interpolate_grid/*/files")
    model = Disaggregation.load(release / "daily", ErrorModel.load(release / "model" / "errors"))
    write_days(tmp_path / "days.nc", Release(release).edition, Field.open(maps), model, 2)
    two, one = xr.load_dataset(tmp_path / "days.nc"), xr.load_dataset(release / "pm25_daily.nc")
    assert two.sizes["time"] == 61 and two["pm25"].sel(time="1998-11").count() == 30 * one["pm25"][0].count()
    xr.testing.assert_equal(two.sel(time="1998-12"), one)


def test_regions_by_day(release, tmp_path):
    shapes = [shapely.box(-79, 35, -78, 36), shapely.box(-81, 35, -77, 37), shapely.box(0, 0, 1, 1)]
    pd.DataFrame({"wkt": shapely.to_wkt(shapes)}).to_csv(polygons := tmp_path / "areas.csv", index=False)

    def summarise(by, *span):
        summarise_polygons(Release(release), polygons, by, *span, crs="EPSG:4326").write_parquet(tmp_path / "out")
        table = pd.read_parquet(tmp_path / "out").set_index(["polygon_number", by])
        return table.rename(columns=lambda name: name.removesuffix("_area_weighted"))

    days, months = summarise("day", "1998-11", "1999-01-02"), summarise("month")
    assert len(days) == 3 * 63 and set(days.loc[3, "kind"]) == {"outside the region"}
    assert days.loc[2, "kind"].tolist() == ["estimate"] * 61 + ["forecast"] * 2
    assert days.loc[2, "pm25_mean"][:30].mean() == pytest.approx(months.loc[(2, "1998-11"), "pm25_mean"], abs=1e-3)
    centre = exposure(each_day({"lon": -78.5, "lat": 35.5}, "1998-11"), release=release)
    np.testing.assert_allclose(days.loc[1, VALUES][:30], centre[VALUES], atol=0.01)
    large = days.loc[2].iloc[:61]
    assert (large["pm25_mean_upper"] - large["pm25_mean_lower"] < large["mean_of_upper"] - large["mean_of_lower"]).all()
    with pytest.raises(InputError, match="no days from 2005-01-01 to 2005-01-31"):
        summarise("day", "2005-01", "2005-01")
    with pytest.raises(InputError, match="choose the days of --by day"):
        summarise("month", "1998-01")
    with pytest.raises(InputError, match="format 2, which has no daily model"):
        summarise_polygons(Release(FORMAT_2), polygons, "day", crs="EPSG:4326")


def test_query_keeps_its_months_and_says_where_days_are(release, caplog):
    monthly = query(pd.DataFrame([RALEIGH | {"month": "1998-03"}]), release=release)
    assert not warnings(caplog)
    assert set(query(each_day(RALEIGH, "1998-03"), release=release)["pm25"]) == set(monthly["pm25"])
    assert ["31 rows" in each and "pm25 exposure" in each for each in warnings(caplog)] == [True]


@pytest.mark.parametrize(("last", "n_warnings"), [("1998-03-27", 1), ("1998-03-28", 0)])
def test_format_2_answers_with_the_month_and_warns_under_28_days(caplog, last, n_warnings):
    rows = pd.DataFrame(RALEIGH | {"start": "1998-03-01", "end": [last, "1998-03-31"]})
    short, whole = exposure(rows, release=FORMAT_2)[VALUES].to_numpy()
    np.testing.assert_array_equal(short, whole)
    assert sum("the month's and the interval is too narrow" in each for each in warnings(caplog)) == n_warnings


def test_the_daily_model_is_checked_only_when_days_are_asked_for(release, tmp_path):
    copy = shutil.copytree(release, tmp_path / "copy", ignore=shutil.ignore_patterns("viewer", "*.nc"))
    (copy / "daily" / "disaggregation.safetensors").write_bytes(b"damaged")
    assert exposure(pd.DataFrame([RALEIGH | {"start": "1998-03-01", "end": "1998-04-30"}]), release=copy)["pm25_mean"][
        0
    ]
    with pytest.raises(InputError, match=r"disaggregation\.safetensors is missing or does not match"):
        exposure(each_day(RALEIGH, "1998-03"), release=copy)


def test_the_scorecard_has_the_hidden_days(release):
    rows = [
        row for row in read_json(release / "scorecard.json")["rows"] if (row["trial"], row["group"]) == ("days", "all")
    ]
    scores = {row["method"]: row for row in rows}
    assert scores["pm25"]["coverage"] > max(scores["month_value"]["coverage"], 0.8)
    days, months = (pd.read_parquet(release / f"held_out_{name}.parquet") for name in ("days", "predictions"))
    assert set(days["site_id"]) == set(months.query("trial == 'interpolation'")["site_id"])


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(0, 70), st.integers(0, 70)), min_size=1, max_size=4))
def test_each_day_counts_once_and_whole_months_need_no_days(rows):
    place, first, length = np.array([(0, 120, 30), *rows]).T  # the first row is May 1970
    stays = Stays(0 * place, place, first, first + length, 1)
    weights = weigh_days(stays, np.arange(len(place)), place)
    claims = (np.arange(200) >= first[:, None]) & (np.arange(200) <= stays.last[:, None])
    shares = claims / np.maximum(claims.sum(axis=0), 1) / claims.any(axis=0).sum()
    found, opens, closes = np.zeros((2, 200)), to_first_days(weights.times), to_first_days(weights.times + 1)
    for series, column in zip(*weights.whole.nonzero(), strict=True):
        found[series, opens[column] : closes[column]] += weights.whole[series, column] / (closes - opens)[column]
    for series, column, by_day in zip(weights.series, weights.column, weights.by_day, strict=True):
        assert np.ptp(by_day[: (closes - opens)[column]]) > 0
        found[series, opens[column] : opens[column] + 31] += by_day
    np.testing.assert_allclose(found, [shares[place == each].sum(axis=0) for each in (0, 1)], atol=1e-9)
