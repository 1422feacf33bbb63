import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

from tasks.errors import InputError
from tasks.geography.boundaries import load_counties, load_states, state_at, within_region
from tasks.geography.census import load_places
from tasks.geography.projection import project_km, unproject_km

INSIDE = {"FL": (-81.78, 24.56), "MA": (-70.10, 41.28), "MN": (-95.10, 49.34), "DC": (-77.03, 38.90)}


def test_projection_keeps_distances_and_inverts():
    lon, lat = np.array([-104.99, -87.63]), np.array([39.74, 41.88])
    xy = project_km(lon, lat)
    true_km = Geod(ellps="WGS84").line_length(lon, lat) / 1000
    assert np.linalg.norm(xy[0] - xy[1]) == pytest.approx(true_km, rel=0.01)
    np.testing.assert_allclose(unproject_km(xy), [lon, lat])
    np.testing.assert_allclose(project_km(-96, 23), [[0, 0]], atol=1e-6)
    assert project_km([], []).shape == (0, 2)


def test_every_state_and_county_has_a_valid_shape():
    states, counties = load_states(), load_counties()
    assert (states["state"].nunique(), counties["fips"].nunique()) == (49, 3108)
    assert counties.is_valid.all() and not counties.is_empty.any()
    assert states.set_index("fips").loc[["06", "11", "44"], "state"].tolist() == ["CA", "DC", "RI"]
    assert load_counties(("DE",))["name"].tolist() == ["Kent", "New Castle", "Sussex"]


def test_islands_and_corners_are_inside_and_in_their_state():
    lon, lat = np.array(list(INSIDE.values())).T
    assert within_region(lon, lat, ()).all()
    assert state_at(lon, lat).tolist() == list(INSIDE)
    assert within_region(lon, lat, ("FL", "DC")).tolist() == [True, False, False, True]


@pytest.mark.parametrize("point", [(-79.38, 43.65), (-149.9, 61.2), (-90, 26), (265, 40), (40, -95), (np.nan, 40)])
def test_foreign_offshore_and_impossible_points_are_outside(point):
    assert not within_region([point[0]], [point[1]], ())[0]


def test_the_margin_is_eight_kilometres():
    assert within_region([-110, -110], [49 + 7 / 111, 49 + 9 / 111], ()).tolist() == [True, False]


def test_an_unknown_state_is_named():
    with pytest.raises(InputError, match="AK"):
        within_region([-100], [40], ("CO", "AK"))


def test_places_lie_in_their_states():
    places = load_places().head(200)
    assert places["name"].iloc[0] == "New York City"
    assert (state_at(places["lon"], places["lat"]) == places["state"]).mean() > 0.98


def test_every_real_monitor_is_inside(real_data):
    sites = pd.read_csv(real_data / "monthly_2005_2015.csv.gz")
    assert within_region(sites["lon"], sites["lat"], ()).all()
