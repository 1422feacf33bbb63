"""The frame of a CF NetCDF file: coordinates, bounds, CRS, and variables filled block by block."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from pyproj import CRS

from tasks.geography.grid import Grid
from tasks.months import month_range
from tasks.netcdf import open_netcdf
from tasks.steps.s7_publish.grids.variables import describe_file
from tasks.store.edition import Edition, is_preliminary
from tasks.store.releases import CHUNK_SIDE, CHUNK_TIMES

CHUNKS_PER_BLOCK = 10  # the width of the nation at 0.1°


@contextmanager
def create_dataset(
    path: Path, title: str, edition: Edition, grid: Grid, periods: Sequence[tuple[str, str]]
) -> Iterator[netCDF4.Dataset]:
    """Yield a file with everything but its maps. `periods` holds the first and last month, or day, of each step."""
    with open_netcdf(path, "w") as dataset:
        dataset.setncatts(
            {
                "Conventions": "CF-1.12",
                **describe_file(edition, title),
                "history": "Written by pm25; manifest.json beside this file lists the inputs, settings and versions",
                "references": "Nag, Sun and Reich (2023), Spatio-temporal DeepKriging for Interpolation and "
                "Probabilistic Forecasting, Spatial Statistics",
                "interval_probability": edition.interval,
                "resolution_degrees": grid.resolution,
            }
        )
        optional = {"region": grid.region, "missing_months": edition.missing_months}
        dataset.setncatts({name: " ".join(words) for name, words in optional.items() if words})
        dataset.createDimension("bounds", 2)
        _add_time(dataset, edition, periods)
        _add_space(dataset, grid)
        yield dataset


def add_map_variable(dataset: netCDF4.Dataset, name: str, chunk_times: int = CHUNK_TIMES, /, **attributes: str) -> None:
    dimensions = ("time", "lat", "lon")
    sizes = [len(dataset.dimensions[dimension]) for dimension in dimensions]
    chunks = np.minimum(sizes, (chunk_times, CHUNK_SIDE, CHUNK_SIDE)).tolist()
    variable = dataset.createVariable(
        name, "f4", dimensions, compression="zlib", complevel=1, chunksizes=chunks, fill_value=np.float32("nan")
    )
    variable.setncatts({**attributes, "grid_mapping": "crs"})
    variable.set_auto_maskandscale(False)
    # Whole chunks are written once, so a cache would only hold memory.
    variable.set_var_chunk_cache(size=1 << 20)


def split_into_blocks(grid: Grid) -> Iterator[tuple[tuple[slice, slice], np.ndarray, Grid]]:
    """As `Grid.split`, in whole chunks. Blocks without cells are left out, and read as missing."""
    return (each for each in grid.split(CHUNK_SIDE, CHUNKS_PER_BLOCK * CHUNK_SIDE) if len(each[1]))


def _add_time(dataset: netCDF4.Dataset, edition: Edition, periods: Sequence[tuple[str, str]]) -> None:
    # NumPy counts days from 1970.
    edges = (np.array(periods, dtype="datetime64") + np.array([0, 1])).astype("datetime64[D]").astype(float)
    _add_axis(
        dataset,
        "time",
        edges[:, 0],
        edges,
        standard_name="time",
        long_name="first day of the period",
        units="days since 1970-01-01",
        units_metadata="leap_seconds: none",
        calendar="standard",
        axis="T",
    )
    flag = dataset.createVariable("preliminary", "i1", ("time",))
    flag.long_name = "Whether the period rests on unvalidated or incomplete measurements"
    flag.setncatts({"flag_values": np.array([0, 1], dtype="i1"), "flag_meanings": "not_preliminary preliminary"})
    flag[:] = [any(is_preliminary(edition, month) for month in month_range(a[:7], b[:7])) for a, b in periods]


def _add_space(dataset: netCDF4.Dataset, grid: Grid) -> None:
    for name, centres, standard_name, units, axis in (
        ("lat", grid.lat, "latitude", "degrees_north", "Y"),
        ("lon", grid.lon, "longitude", "degrees_east", "X"),
    ):
        edges = np.round(centres[:, None] + np.array([-0.5, 0.5]) * grid.resolution, 9)
        _add_axis(
            dataset, name, centres, edges, standard_name=standard_name, long_name=standard_name, units=units, axis=axis
        )
    crs = dataset.createVariable("crs", "i4")
    crs.setncatts(CRS.from_epsg(4326).to_cf(wkt_version="WKT1_GDAL"))
    crs.horizontal_datum_name = "World Geodetic System 1984 ensemble"  # PROJ's name varies with what it did before
    crs.assignValue(4326)


def _add_axis(dataset: netCDF4.Dataset, name: str, values: np.ndarray, edges: np.ndarray, **attributes: Any) -> None:
    dataset.createDimension(name, len(values))
    axis = dataset.createVariable(name, "f8", (name,))
    axis.setncatts({**attributes, "bounds": f"{name}_bounds"})
    axis[:] = values
    dataset.createVariable(f"{name}_bounds", "f8", (name, "bounds"))[:] = edges
