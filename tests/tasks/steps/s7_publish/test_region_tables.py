import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from tasks.files import hash_folder
from tasks.geography.boundaries import load_counties, load_counties_and_planning_regions
from tasks.geography.census import count_people
from tasks.geography.grid import build_grid
from tasks.geography.projection import project_km
from tasks.modelling.error_model import count_days
from tasks.months import to_count
from tasks.products import area_means, area_summary, area_table
from tasks.products.area_means import weigh_cells
from tasks.steps.s7_publish.region_tables import write_region_tables
from tests.tasks.planes import EDITION, ERRORS, FORECAST_MONTHS, MONTHS, make_fields, plane


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("regions")
    write_region_tables(out, EDITION, *make_fields(), ERRORS)
    return out / "regions"


@pytest.fixture(scope="module")
def counties(folder):
    return pd.read_parquet(folder / "counties.parquet").set_index(["fips", "month"])


def test_every_county_has_every_month_and_forecasts_are_marked(folder, counties):
    boundaries = geopandas.read_parquet(folder / "counties_boundaries.parquet")
    assert (len(boundaries), boundaries.crs.to_epsg()) == (64 + 29, 4326)
    assert counties.index.tolist() == [(f, month) for f in boundaries["fips"] for month in MONTHS + FORECAST_MONTHS]
    denver = counties.loc["08031"]
    assert denver["kind"].tolist() == ["estimate"] * len(MONTHS) + ["forecast"] * 2
    assert denver.index[denver["preliminary"]].tolist() == ["2015-03", *FORECAST_MONTHS]
    assert counties["synthetic"].all()


@pytest.mark.parametrize("name", ["counties", "states"])
def test_csv_equals_parquet(folder, name):
    from_csv = pd.read_csv(folder / f"{name}.csv", dtype={"fips": str})
    pd.testing.assert_frame_equal(from_csv, pd.read_parquet(folder / f"{name}.parquet"), check_dtype=False)


def test_area_weights_agree_with_an_overlay_in_an_equal_area_projection(counties):
    lon, lat = make_fields()[0].grid.centres()
    boxes = shapely.box(lon - 0.25, lat - 0.25, lon + 0.25, lat + 0.25)
    cells = geopandas.GeoDataFrame({"value": plane(lon, lat, "2014-01")}, geometry=boxes, crs=4326)
    pieces = load_counties(("CO",)).overlay(cells, keep_geom_type=True)
    area = pieces.segmentize(0.02).to_crs(5070).area
    expected = (pieces["value"] * area).groupby(pieces["fips"]).sum() / area.groupby(pieces["fips"]).sum()
    found = counties.xs("2014-01", level="month").loc[expected.index]
    np.testing.assert_allclose(found["pm25_area_weighted"], expected, atol=0.005)
    np.testing.assert_allclose(found["mean_of_lower_area_weighted"], expected - 1, atol=0.005)
    np.testing.assert_allclose(
        found["mean_of_upper_population_weighted"] - found["pm25_population_weighted"], 2, atol=0.002
    )


def test_population_weights_follow_the_census_centre_of_population(folder):
    utah = pd.read_parquet(folder / "states.parquet").set_index(["state", "month"]).loc["UT", "2014-01"]
    assert utah["pm25_population_weighted"] == pytest.approx(plane(-111.93, 40.39, "2014-01"), abs=0.1)
    assert utah["pm25_area_weighted"] == pytest.approx(plane(-111.67, 39.31, "2014-01"), abs=0.1)


@pytest.mark.parametrize("period", ["2014-01", "2014-06", "2015-05", 2014], ids=["whole", "masked", "forecast", "year"])
def test_an_areas_interval_is_that_of_the_mean_of_its_cells(folder, period):
    (monthly, forecast), is_year = make_fields(), period == 2014
    fips, months = "49043", [month for month in MONTHS + FORECAST_MONTHS if month.startswith(str(period))]
    if is_year:
        fips = "08123"
    table = pd.read_parquet(folder / ("counties_annual.parquet" if is_year else "counties.parquet"))
    (row,) = table[(table["fips"] == fips) & (table["year" if is_year else "month"] == period)].to_dict("records")
    polygon = load_counties().query("fips == @fips").geometry.to_numpy()
    weights = weigh_cells(polygon, monthly.grid, count_people("county", np.array([int(fips)])))
    maps = dict(zip(MONTHS + FORECAST_MONTHS, [*monthly.quantiles, *forecast.quantiles], strict=True))
    predicted = np.concatenate([maps[month] for month in months])
    xy = np.tile(project_km(*monthly.grid.centres()), (len(months), 1))
    t = np.repeat([to_count(month) for month in months], monthly.grid.n_cells)
    for name, shares in vars(weights).items():
        share = np.tile(shares.toarray()[0], len(months)) * count_days(t) * np.isfinite(predicted[:, 1])
        means = ERRORS.mean(xy[share > 0], t[share > 0], predicted[share > 0], share[share > 0])
        found = [row[f"pm25_mean{part}_{name}_weighted"] for part in ("_lower", "", "_upper")]
        np.testing.assert_allclose(
            found, np.ravel([means.quantile(0.05), means.expected, means.quantile(0.95)]), atol=2e-3
        )


def test_connecticut_has_its_counties_and_its_planning_regions(tmp_path):
    write_region_tables(tmp_path, EDITION, make_fields(0.25, ("CT",))[0], None, ERRORS)
    annual = pd.read_csv(tmp_path / "regions" / "counties_annual.csv", dtype={"fips": str}).set_index("fips")
    assert (len(annual), annual.loc["09110", "name"]) == (8 + 9, "Capitol Planning Region")
    assert set(annual["year"]) == {2014} and annual["pm25_mean_population_weighted"].notna().all()


def test_masked_cells_lower_the_covered_share(counties):
    june = counties.xs("2014-06", level="month").set_index("name")
    assert june.loc["Tooele", "kind"] == "too far from any monitor"
    assert np.isnan(june.loc["Tooele", "pm25_area_weighted"]) and june.loc["Tooele", "area_share_covered"] == 0
    # Utah County's people live in its west.
    assert june.loc["Utah", "population_share_covered"] < 0.1 < june.loc["Utah", "area_share_covered"] < 0.6
    assert june.loc["Utah", "pm25_area_weighted"] == pytest.approx(plane(-111.25, 40, "2014-06"), abs=0.5)
    assert june.loc["Denver", "area_share_covered"] == 1


@pytest.mark.parametrize(("resolution", "region"), [(1, ()), (0.25, ("FL", "MA", "MI", "VA")), (0.03, ("MA", "RI"))])
def test_small_coastal_and_island_counties_are_wholly_covered(resolution, region):
    areas = load_counties_and_planning_regions(region)
    people = count_people("county", areas["fips"].to_numpy(int))
    weights = weigh_cells(areas.geometry.to_numpy(), build_grid(resolution, region), people)
    np.testing.assert_allclose([weights.area.sum(axis=1), weights.population.sum(axis=1)], 1, atol=1e-4)


def test_edges_through_the_corners_of_cells_lose_nothing():
    corners = np.round(np.random.default_rng(0).integers(0, 12, (1000, 6, 2)) * 0.05 + [-105, 39], 2)
    polygons = shapely.make_valid(shapely.polygons(corners), method="structure", keep_collapsed=False)
    weights = weigh_cells(polygons, build_grid(0.1, ("CO",)), None)
    np.testing.assert_allclose(weights.area.sum(axis=1), 1, atol=1e-4)


def test_a_polygon_takes_nothing_from_cells_that_it_only_touches():
    assert weigh_cells(np.array([shapely.box(-105, 39.5, -104.9, 39.6)]), build_grid(0.1, ("CO",)), None).area.nnz == 1


def test_a_state_without_a_cell_does_not_borrow_from_across_the_country(tmp_path):
    write_region_tables(tmp_path, EDITION, make_fields(2, ("CO", "RI"))[0], None, ERRORS)
    states = pd.read_parquet(tmp_path / "regions" / "states.parquet")
    assert set(zip(states["state"], states["kind"], strict=True)) == {
        ("CO", "estimate"),
        ("RI", "no cell nearby at this resolution"),
    }


def test_the_same_inputs_give_the_same_bytes(folder, tmp_path):
    write_region_tables(tmp_path, EDITION, *make_fields(), ERRORS)
    assert hash_folder(tmp_path / "regions") == hash_folder(folder)


def test_blocks_join_into_one_table(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(area_table, "ROWS_PER_BLOCK", 200)
    write_region_tables(tmp_path, EDITION, *make_fields(), ERRORS)
    assert (tmp_path / "regions" / "counties.csv").read_bytes() == (folder / "counties.csv").read_bytes()
    assert pd.read_parquet(tmp_path / "regions" / "counties.parquet").equals(
        pd.read_parquet(folder / "counties.parquet")
    )


@pytest.mark.parametrize(("most_cells", "within"), [(100_000, 0.0011), (100, 0.05)])
def test_groups_of_areas_and_samples_of_cells_give_the_same_tables(folder, tmp_path, monkeypatch, most_cells, within):
    monkeypatch.setattr(area_means, "PATCHES_PER_GROUP", 5000)
    monkeypatch.setattr(area_summary, "MOST_CELLS_PER_AREA", most_cells)
    assert len(area_means.group_polygons(load_counties(("CO", "UT")).geometry.to_numpy(), make_fields()[0].grid)) > 3
    write_region_tables(tmp_path, EDITION, *make_fields(), ERRORS)
    for name in ("counties", "counties_annual", "states"):
        grouped, whole = (pd.read_parquet(each / f"{name}.parquet") for each in (tmp_path / "regions", folder))
        pd.testing.assert_frame_equal(grouped, whole, atol=within, rtol=0)
