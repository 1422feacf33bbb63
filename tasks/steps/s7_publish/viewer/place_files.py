"""Outlines to draw and names to search for."""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from tasks.geography.boundaries import load_counties_and_planning_regions, project_shapes_km
from tasks.geography.census import load_places
from tasks.steps.s7_publish.viewer.packing import write_packed

DISTRICT_OF_COLUMBIA, LOUISIANA = "11", "22"
FIRST_INDEPENDENT_CITY = 510  # Texas, with the most counties, ends at 507


def outline_rings(shapes: object) -> list[list]:
    """Every ring of the shapes as `[lon, lat]` points, with long edges split so that they bend on the map."""
    rings = shapely.get_rings(shapely.get_parts(shapely.segmentize(shapes, 0.5)))
    return [shapely.get_coordinates(ring).round(3).tolist() for ring in rings]


def list_cities(states: list[str]) -> list[list]:
    """Name, longitude and latitude, the most populous first."""
    cities = load_places()
    cities = cities[cities["state"].isin(states)]
    columns = (_with_state(cities), cities["lon"], cities["lat"])
    return [[name, round(lon, 4), round(lat, 4)] for name, lon, lat in zip(*columns, strict=True)]


def write_places(folder: Path, region: tuple[str, ...], cities: list[list]) -> None:
    """Write the search list and the county outlines; the page loads each only when it is needed."""
    counties = load_counties_and_planning_regions(region)
    shapes = counties.geometry.to_numpy()
    centres = shapely.centroid(shapes)
    points = np.where(shapely.contains(shapes, centres), centres, shapely.point_on_surface(shapes))
    west, south, east, north = shapely.bounds(project_shapes_km(shapes)).T
    columns = (
        _with_state(counties.assign(name=list(map(_name_county, counties["name"], counties["fips"])))),
        *shapely.get_coordinates(points).round(4).T.tolist(),
        counties["fips"],
        np.maximum(east - west, north - south).round().tolist(),
    )
    write_packed(folder / "places.js", {"cities": cities, "counties": list(zip(*columns, strict=True))})
    write_packed(folder / "counties.js", dict(zip(counties["fips"], map(outline_rings, shapes), strict=True)))


def _name_county(name: str, fips: str) -> str:
    """The Census Bureau's full name, which tells Baltimore County from Baltimore city."""
    state, number = fips[:2], int(fips[2:])
    if state == DISTRICT_OF_COLUMBIA or name.endswith("Planning Region"):
        return name
    if number >= FIRST_INDEPENDENT_CITY:
        return name if name.endswith(" City") else f"{name} city"
    return f"{name} {'Parish' if state == LOUISIANA else 'County'}"


def _with_state(places: pd.DataFrame) -> pd.Series:
    return places["name"] + ", " + places["state"]
