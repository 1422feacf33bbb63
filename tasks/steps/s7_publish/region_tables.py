"""A release's county and state tables."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from stdk.copula import ErrorModel
from tasks.geography.boundaries import load_counties_and_planning_regions, load_states
from tasks.geography.census import count_people
from tasks.modelling.fields import Field
from tasks.products.area_means import Weights
from tasks.products.area_summary import summarise_areas, summarise_in_groups
from tasks.products.area_table import AreaTable
from tasks.products.years import list_whole_years
from tasks.store.edition import Edition

LAYERS = (("counties", "county", load_counties_and_planning_regions), ("states", "state", load_states))


def write_region_tables(
    out: Path, edition: Edition, monthly: Field, forecast: Field | None, errors: ErrorModel
) -> None:
    """Write `regions/`: every county and state of the region by month and by whole year, and their boundaries."""
    folder, grid = out / "regions", monthly.grid
    folder.mkdir(parents=True, exist_ok=True)
    fields = [monthly] if forecast is None else [monthly, forecast]
    months, years = [month for field in fields for month in field.months], list_whole_years(monthly.months)

    def summarise(weights: Weights, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        maps = (quantiles.take(cells, axis=0) for field in fields for quantiles in field.maps())
        return summarise_areas(weights, grid, months, maps, years, errors, cells)

    for name, level, load_areas in LAYERS:
        areas = load_areas(grid.region)
        # By code, since the simplified outlines would lose the people of the shore.
        people = count_people(level, areas["fips"].to_numpy(int))
        by_month, by_year, reaches_grid = summarise_in_groups(areas.geometry.to_numpy(), grid, people, summarise)
        described = pa.table({column: areas[column] for column in ("fips", "name", "state")})
        reasons = np.where(reaches_grid, "", "no cell nearby at this resolution")
        _write_table(folder / name, AreaTable(edition, described, "month", months, by_month, reasons))
        if years:
            _write_table(folder / f"{name}_annual", AreaTable(edition, described, "year", years, by_year, reasons))
        areas.to_parquet(folder / f"{name}_boundaries.parquet", compression="zstd")


def _write_table(stem: Path, table: AreaTable) -> None:
    table.write_parquet(stem.with_suffix(".parquet"))
    with stem.with_suffix(".csv").open("wb") as stream:
        table.write_csv(stream)
