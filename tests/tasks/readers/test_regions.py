import io
import shutil

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from flows.cli import main
from tasks.errors import InputError, RunError
from tasks.geography.boundaries import load_counties
from tasks.products.area_means import MEAN_COLUMNS
from tasks.products.area_summary import INTERVAL_COLUMNS
from tasks.readers.regions import summarise_polygons
from tasks.steps.s7_publish.grids import write_grids
from tasks.steps.s7_publish.region_tables import write_region_tables
from tasks.store.releases import Release
from tests.tasks.planes import EDITION, ERRORS, FORECAST_MONTHS, MONTHS, make_fields, plane, seal_release

CELL = shapely.box(-105, 39.5, -104.5, 40)
NUMBERS = [*MEAN_COLUMNS, *INTERVAL_COLUMNS]


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder, fields = tmp_path_factory.mktemp("release"), make_fields()
    write_grids(folder, EDITION, *fields, ERRORS)
    write_region_tables(folder, EDITION, *fields, ERRORS)
    ERRORS.save(folder / "model" / "errors")
    return seal_release(folder)


def save(path, shapes, crs=4326, layer=None, **columns):
    frame = geopandas.GeoDataFrame(columns, geometry=list(shapes), crs=crs)
    frame.to_parquet(path) if path.suffix == ".parquet" else frame.to_file(path, layer=layer)
    return path


def summarise(release, path, **options):
    summarise_polygons(release, path, **options).write_parquet(path.with_name("out.parquet"))
    return pd.read_parquet(path.with_name("out.parquet"))


@pytest.mark.parametrize(
    ("name", "crs"),
    [("a.gpkg", 5070), ("a.shp", 2232), ("a.shp.zip", 26913), ("a.geojson", 4326), ("a.parquet", 3857)],
)
def test_counties_in_any_format_and_crs_match_the_published_table(release, tmp_path, name, crs):
    counties = load_counties(("UT",)).head(5)
    shapes = counties.segmentize(0.05).to_crs(crs)
    found = summarise(release, save(tmp_path / name, shapes, crs, fips=counties["fips"]))
    published = pd.read_parquet(release.folder / "regions" / "counties.parquet")
    expected = published[published["fips"].isin(counties["fips"])]
    assert found[["fips", "month", "kind"]].values.tolist() == expected[["fips", "month", "kind"]].values.tolist()
    np.testing.assert_allclose(found[NUMBERS], expected[NUMBERS], atol=0.003)


def test_by_year_matches_the_annual_table(release, tmp_path, capfd):
    counties = load_counties(("CO",)).head(1)
    path = save(tmp_path / "a.parquet", counties.geometry, year=["mine"])
    assert main(["regions", "--release", str(release.folder), "--polygons", str(path), "--by", "year"]) == 0
    found = pd.read_csv(io.StringIO(capfd.readouterr().out))
    assert found[["input_year", "year", "kind"]].values.tolist() == [["mine", 2014, "estimate"]]
    published = pd.read_parquet(release.folder / "regions" / "counties_annual.parquet").head(1)
    np.testing.assert_allclose(found[NUMBERS], published[NUMBERS], atol=0.01)


def test_a_release_without_an_error_model_keeps_its_columns_and_its_weights_by_towns(release, tmp_path, capfd):
    old = shutil.copytree(release.folder, tmp_path / "old", ignore=shutil.ignore_patterns("model", "manifest.json"))
    path = save(tmp_path / "a.parquet", load_counties(("UT",)).query("name == 'Utah'").geometry)
    assert main(["regions", "--release", str(seal_release(old).folder), "--polygons", str(path)]) == 0
    output = capfd.readouterr()
    found = pd.read_csv(io.StringIO(output.out))
    assert list(found) == ["polygon_number", "month", "kind", *MEAN_COLUMNS, "preliminary", "synthetic"]
    assert found["pm25_population_weighted"][0] == 45.715  # as format 1's own code gives it
    assert "pm25 run --month 2015-03" in output.err


def test_each_awkward_row_gets_a_value_or_a_reason(release, tmp_path, capfd):
    shapes = {
        "house": shapely.box(-104.9, 39.7, -104.8999, 39.7001),
        "bow tie": shapely.Polygon([(-105, 39.5), (-104.5, 40), (-104.5, 39.5), (-105, 40)]),
        "collection": shapely.GeometryCollection([shapely.force_3d(CELL), shapely.Point(0, 0, 0)]),
        "half in Paris": shapely.MultiPolygon([CELL, shapely.box(2, 48.5, 2.5, 49)]),
        "Wyoming": shapely.box(-107, 41.5, -106, 42),
        "Paris": shapely.box(2, 48, 3, 49),
        "point": CELL.centroid,
        "nothing": None,
    }
    path = save(tmp_path / "a.gpkg", shapes.values(), label=list(shapes))
    assert main(["regions", "--release", str(release.folder), "--polygons", str(path)]) == 0
    output = capfd.readouterr()
    assert output.err.splitlines()[-1] == f"8 polygons from {release.name}, 4 of them with no value"
    found = pd.read_csv(io.StringIO(output.out)).query("month == '2014-01'")
    assert found["kind"].tolist() == ["estimate"] * 4 + ["outside the region"] * 2 + ["not a polygon"] * 2
    assert found["area_share_covered"].tolist() == [1, 1, 1, 0.5, 0, 0, 0, 0]
    np.testing.assert_allclose(
        found["pm25_area_weighted"], [plane(-104.75, 39.75, "2014-01")] * 4 + [np.nan] * 4, atol=0.002
    )


def test_a_file_wholly_outside_is_answered_too(release, tmp_path):
    found = summarise(release, save(tmp_path / "a.geojson", [shapely.box(2, 48, 3, 49)]))
    assert found["kind"].tolist() == ["outside the region"] * len(MONTHS + FORECAST_MONTHS)


@pytest.mark.parametrize("name", ["a.gpkg", "a.parquet"])
def test_the_users_columns_are_kept_as_they_were(release, tmp_path, capfd, name):
    columns = {
        "tract": ["08031", "NA"],
        "=note": ['=HYPERLINK("x")', 'Cañon,\n"City"'],
        "month": ["mine", None],
        "big": pd.array([2**60 + 1, None], dtype="Int64"),
    }
    path = save(tmp_path / name, [CELL, CELL], **columns)
    main(["regions", "--release", str(release.folder), "--polygons", str(path)])
    found = pd.read_csv(io.StringIO(capfd.readouterr().out), dtype=str, na_filter=False).query("month == '2014-01'")
    assert found.iloc[:, :5].to_dict("list") == {
        "polygon_number": ["1", "2"],
        "tract": ["08031", "NA"],
        "'=note": ['\'=HYPERLINK("x")', 'Cañon,\n"City"'],
        "input_month": ["mine", ""],
        "big": [str(2**60 + 1), ""],
    }
    assert summarise(release, path)["=note"].unique().tolist() == columns["=note"]


def test_a_layer_must_be_chosen_among_several(release, tmp_path):
    save(tmp_path / "a.gpkg", [CELL], layer="tracts", code=["t"])
    path = save(tmp_path / "a.gpkg", [CELL], layer="zips", code=["z"])
    for layer in (None, "wards"):
        with pytest.raises(InputError, match=r"tracts, zips.*--layer"):
            summarise(release, path, layer=layer)
    assert set(summarise(release, path, layer="zips")["code"]) == {"z"}


def test_a_missing_or_wrong_crs_is_refused_until_one_is_named(release, tmp_path):
    metres = geopandas.GeoSeries([CELL], crs=4326).to_crs(5070)[0]
    for claimed, cause in ((None, "does not say"), (4326, "impossible")):
        path = save(tmp_path / "a.parquet", [metres], claimed)
        with pytest.raises(InputError, match=f"a.parquet.*{cause}.*--crs"):
            summarise(release, path)
        assert summarise(release, path, crs="EPSG:5070")["kind"][0] == "estimate"
    with pytest.raises(InputError, match="cannot be used"):
        summarise(release, path, crs="metres")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.shp", None, "does not exist"),
        ("a.shp", "junk", "cannot be read"),
        ("a.parquet", "junk", "cannot be read"),
        ("a.geojson", "", "cannot be read"),
        ("a.csv", "lon,lat\n-105,40\n", "no shapes"),
        ("a.geojson", '{"type": "FeatureCollection", "features": []}', "no polygon"),
        ("a.geojson", '{"type": "Point", "coordinates": [-105, 40]}', "no polygon.*Point"),
    ],
)
def test_unusable_files_are_named_with_the_cause(release, tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        summarise(release, tmp_path / name)
    assert not (tmp_path / "out.parquet").exists()


def test_a_release_may_lack_a_forecast_but_not_a_listed_file(release, tmp_path):
    path, copy = save(tmp_path / "a.parquet", [CELL]), shutil.copytree(release.folder, tmp_path / "copy")
    (copy / "pm25_forecast.nc").unlink()
    with pytest.raises(RunError, match=r"pm25_forecast\.nc is missing"):
        summarise(Release(copy), path)
    assert tuple(summarise(seal_release(copy, forecast_months=()), path)["month"]) == MONTHS
