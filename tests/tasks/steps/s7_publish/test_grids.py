import socket
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from compliance_checker.runner import CheckSuite, ComplianceChecker
from hypothesis import given
from hypothesis import strategies as st

from tasks.files import hash_folder, list_files
from tasks.modelling.fields import Field
from tasks.steps.s7_publish.grids import write_grids, write_years
from tasks.steps.s7_publish.grids.variables import split_quantiles
from tasks.store.edition import Edition
from tests.tasks.planes import EDITION, ERRORS, FORECAST_MONTHS, MONTHS, make_fields, plane

DENVER, DENVER_CELL = (-104.99, 39.74), (-104.9625, 39.7125)
FILES = ("pm25_monthly.nc", "pm25_forecast.nc", "pm25_annual.nc")


@pytest.fixture(scope="module")
def fields():
    # More than one chunk along every axis.
    return make_fields(resolution=0.075)


@pytest.fixture(scope="module")
def out(tmp_path_factory, fields):
    folder = tmp_path_factory.mktemp("grids")
    write_grids(folder, EDITION, *fields, ERRORS)
    return folder


@pytest.mark.filterwarnings("ignore:The ioos_sos checker is deprecated")
@pytest.mark.parametrize("name", FILES)
def test_files_pass_the_cf_checker_offline(out, name, tmp_path, monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", lambda host, *_: pytest.fail(f"The checker looked up {host}"))
    CheckSuite.load_all_available_checkers()
    report = tmp_path / "report.txt"
    with xr.open_dataset(out / name) as dataset:  # `leap_seconds` is from 1.12; the checker's newest rules are 1.11's
        assert dataset.attrs["Conventions"] == "CF-1.12"
    passed, errors = ComplianceChecker.run_checker(
        str(out / name),
        ["cf:1.11"],
        0,
        "strict",
        output_filename=str(report),
        skip_checks=["check_conventions_version"],
    )
    assert passed and not errors, report.read_text()


@pytest.mark.parametrize("index", [0, 1])
def test_xarray_reads_back_the_field(out, fields, index):
    field, data = fields[index], xr.load_dataset(out / FILES[index])
    assert data["pm25"].dims == ("time", "lat", "lon")
    assert data["time"].dt.strftime("%Y-%m-%d").values.tolist() == [f"{month}-01" for month in field.months]
    assert list(data["time_bounds"][:, 1].values) == list(data.indexes["time"] + pd.offsets.MonthBegin())
    for position, name in enumerate(("pm25_lower", "pm25", "pm25_upper")):
        np.testing.assert_allclose(data[name], field.grid.unpack(field.quantiles[..., position]), atol=0.0005, rtol=0)
    np.testing.assert_array_equal(data["interval_width"], data["pm25_upper"] - data["pm25_lower"])
    np.testing.assert_allclose(data["monitor_distance_km"], field.grid.unpack(field.distance_km), atol=0.04)
    assert data["pm25"].encoding["zlib"]


def test_preliminary_months_and_forecasts_from_them_are_flagged(out):
    assert xr.load_dataset(out / FILES[0])["preliminary"].values.tolist() == [month == "2015-03" for month in MONTHS]
    forecast = xr.load_dataset(out / FILES[1])
    assert (forecast["preliminary"].values.tolist(), forecast["lead_months"].values.tolist()) == ([1, 1], [1, 2])


@pytest.mark.parametrize(
    ("source", "band", "month"),
    [
        ("netcdf:{}/pm25_monthly.nc:pm25", len(MONTHS), "2015-03"),
        ("netcdf:{}/pm25_forecast.nc:pm25", 2, "2015-05"),
        ("{}/geotiff/pm25_2015-03.tif", 1, "2015-03"),
        ("{}/geotiff/pm25_forecast_2015-05.tif", 1, "2015-05"),
    ],
)
def test_gdal_finds_denver_in_its_cell(out, source, band, month):
    with rasterio.open(source.format(out)) as raster:
        assert raster.crs.to_epsg() == 4326
        assert raster.xy(*raster.index(*DENVER)) == pytest.approx(DENVER_CELL)
        denver, wyoming = (values[0] for values in raster.sample([DENVER, (-106, 41.8)], band))
    assert denver == pytest.approx(plane(*DENVER_CELL, month), abs=0.001)
    assert np.isnan(wyoming)


def test_geotiffs_are_cloud_optimised_and_describe_themselves(out):
    assert len(list_files(out / "geotiff")) == 1 + len(FORECAST_MONTHS)
    with rasterio.open(out / "geotiff" / "pm25_forecast_2015-04.tif") as raster:
        assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert raster.descriptions == ("pm25", "pm25_lower", "pm25_upper", "interval_width")
        assert [raster.tags()[tag] for tag in ("kind", "preliminary", "synthetic")] == ["forecast", "true", "true"]


@pytest.mark.parametrize("name", FILES)
def test_synthetic_files_say_so(out, name):
    assert "Synthetic" in xr.load_dataset(out / name).attrs["title"]


def test_annual_means_are_for_complete_years_and_complete_cells(out):
    annual, months = xr.load_dataset(out / FILES[2]), xr.load_dataset(out / FILES[0]).sel(time="2014")
    assert annual["time_bounds"].dt.strftime("%Y-%m-%d").values.tolist() == [["2014-01-01", "2015-01-01"]]
    assert "pm25_lower" not in annual
    for annual_name, name in (("pm25", "pm25"), ("mean_of_monthly_upper", "pm25_upper")):
        expected = months[name].weighted(months["time"].dt.days_in_month).mean("time", skipna=False)
        np.testing.assert_allclose(annual[annual_name][0], expected, atol=0.001)
    assert np.isnan(annual["pm25"].sel(lon=-113, lat=39, method="nearest"))


def test_the_annual_interval_is_narrower_by_what_cancels(out):
    cell = xr.load_dataset(out / FILES[2]).sel(lon=DENVER[0], lat=DENVER[1], method="nearest").isel(time=0)
    # Normal halves that reach 1 below and 2 above the median, and errors of which half the variance lasts.
    assert cell["pm25_mean"] - cell["pm25"] == pytest.approx(0.3989 / 1.6449, abs=0.002)
    assert cell["pm25_mean_upper"] - cell["pm25_mean_lower"] == pytest.approx(3 * (0.5 + 0.5 / 12) ** 0.5, abs=0.005)


def test_the_probability_agrees_with_the_annual_interval(fields, tmp_path):
    field = fields[0]
    write_years(tmp_path / "a.nc", EDITION, replace(field, quantiles=field.quantiles - 38), ERRORS)
    cells = xr.load_dataset(tmp_path / "a.nc")[["pm25_mean_lower", "pm25_mean_upper", "probability_above_9"]]
    lower, upper, probability = cells.to_dataframe().dropna(how="all").to_numpy().T
    for bound, level in ((lower, 0.95), (upper, 0.05)):
        assert probability[bound > 9.01].min() > level > probability[bound < 8.99].max()


def test_one_real_month_in_one_cell_with_no_forecast(tmp_path):
    field, _ = make_fields(0.2, ("DC",))
    field = Field(field.grid, field.months[:1], field.quantiles[:1], field.distance_km[:1])
    write_grids(tmp_path, Edition(month=MONTHS[0]), field, None, ERRORS)
    assert list_files(tmp_path) == ["geotiff/pm25_2013-12.tif", "pm25_monthly.nc"]
    assert "ynthetic" not in xr.load_dataset(tmp_path / FILES[0]).attrs["title"]


def test_the_same_inputs_give_the_same_bytes(out, fields, tmp_path):
    write_grids(tmp_path, EDITION, *fields, ERRORS)
    assert hash_folder(tmp_path) == hash_folder(out)


@given(st.floats(0, 5000), st.floats(0, 0.002), st.floats(0, 0.002))
def test_rounding_keeps_the_bounds_in_order(lower, below, above):
    quantiles = np.cumsum([lower, below, above]).astype(np.float32)
    stored = split_quantiles(quantiles)
    assert 0 <= stored["pm25_lower"] <= stored["pm25"] <= stored["pm25_upper"]
    assert abs(stored["pm25"] - quantiles[1]) <= 0.0005
