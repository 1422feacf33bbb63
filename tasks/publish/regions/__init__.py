"""A release's county and state tables."""

from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa

from tasks.edition import Edition
from tasks.geography.boundaries import load_counties, load_states
from tasks.modelling.fields import Field
from tasks.publish.regions.area_means import average_months, weigh_cells
from tasks.publish.regions.area_table import AreaTable


def write_region_tables(out: Path, edition: Edition, monthly: Field, forecast: Field | None) -> None:
    """Write `regions/`: every county and state of the region by month, and their boundaries."""
    folder, grid = out / "regions", monthly.grid
    folder.mkdir(parents=True, exist_ok=True)
    fields = [monthly] if forecast is None else [monthly, forecast]
    months = [month for field in fields for month in field.months]
    for name, areas in (("counties", load_counties(grid.region)), ("states", load_states(grid.region))):
        weights = weigh_cells(areas.geometry.to_numpy(), grid)
        table = AreaTable(
            edition,
            pa.table({column: areas[column] for column in ("fips", "name", "state")}),
            months,
            average_months(weights, chain.from_iterable(field.quantiles for field in fields), len(months)),
            np.where(weights.reaches_grid, "", "no cell nearby at this resolution"),
        )
        table.write_parquet(folder / f"{name}.parquet")
        with (folder / f"{name}.csv").open("wb") as stream:
            table.write_csv(stream)
        areas.to_parquet(folder / f"{name}_boundaries.parquet", compression="zstd")
