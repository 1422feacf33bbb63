"""The grid's values: by day, month and year for the map, and by square tile for a place's series.

Days and years are taken from the release's own NetCDF files, so that the page shows the same numbers.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd

from tasks.modelling.error_model import MEAN_NAMES, count_days
from tasks.modelling.fields import Field
from tasks.months import to_count
from tasks.netcdf import open_netcdf
from tasks.steps.s7_publish.grids import PROBABILITY
from tasks.steps.s7_publish.grids.variables import split_quantiles
from tasks.steps.s7_publish.viewer.packing import list_bands, to_hundredths, write_packed
from tasks.store.edition import list_days

# A tile of 27 years is under 1 MB, and the national grid at 0.1° needs under 200 of them.
TILE_CELLS = 24
# Finer grids take larger tiles, to keep the files few, as far as this many cell-months in one allows.
CELLS_IN_SMALL_TILES, MOST_TILE_VALUES = 100_000, 400_000


def choose_tile_side(fields: Sequence[Field]) -> int:
    n_months = sum(len(field.months) for field in fields)
    growth = min(fields[0].grid.n_cells / CELLS_IN_SMALL_TILES, MOST_TILE_VALUES / (n_months * TILE_CELLS**2))
    return TILE_CELLS * max(int(growth**0.5), 1)


def write_month_maps(folder: Path, fields: Sequence[Field], monitors_by_month: Mapping[str, list]) -> None:
    """One file per month, holding the whole grid and that month's monitors."""
    masks = split_mask(fields[0].grid.mask)
    edges = np.cumsum([0, *map(np.count_nonzero, masks)])
    for field in fields:
        for index, month in enumerate(field.months):
            parts = zip(pairwise(edges), masks, strict=True)
            bands = (to_block(field.quantiles[index, first:stop], mask) for (first, stop), mask in parts)
            write_packed(folder / f"{month}.js", monitors_by_month.get(month, []), bands)


def write_series_tiles(folder: Path, fields: Sequence[Field]) -> None:
    """One file per tile that has cells, holding every month."""
    side = choose_tile_side(fields)
    for (rows, columns), cells, tile in fields[0].grid.split(side, side):
        if len(cells):
            block = to_block(np.concatenate([field.take(slice(None), cells) for field in fields]), tile.mask)
            write_packed(folder / f"{rows.start // side}-{columns.start // side}.js", bands=[block])


def split_mask(mask: np.ndarray) -> list[np.ndarray]:
    return [mask[rows] for rows in list_bands(*mask.shape)]


def to_block(quantiles: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Spread (..., cells, 3) quantiles over (4, ..., rows, columns) hundredths of a µg/m³.

    The planes are the median (-1 where missing), its distance to each bound, and the amount by which the rounded
    width differs from the gap between the rounded bounds: the page must show the same width as the NetCDF.
    """
    missing = ~np.isfinite(quantiles[..., 0] + quantiles[..., 1] + quantiles[..., 2])
    published = split_quantiles(np.nan_to_num(quantiles, posinf=0, neginf=0) if missing.any() else quantiles)
    median, lower, upper, width = (
        to_hundredths(published[name]) for name in ("pm25", "pm25_lower", "pm25_upper", "interval_width")
    )
    block = np.zeros((4, *missing.shape[:-1], *mask.shape), np.int32)
    block[0] = -1
    planes = (np.where(missing, -1, median), median - lower, upper - median, width - (upper - lower))
    for target, plane in zip(block, planes, strict=True):
        target[np.broadcast_to(mask, target.shape)] = plane.ravel()
    return block


def write_day_maps(
    folder: Path, daily: Path, month: str, mask: np.ndarray, readings: pd.DataFrame, values: np.ndarray
) -> list[dict[str, Any]]:
    """One file per day, like a month's. `values` (site-months, 31) is indexed as `readings` is.

    Returns each day and its number of monitors, or nothing if the month has no daily values to tell its days apart.
    """
    days, readings = list_days(month), readings[readings["month"] == month]
    with open_netcdf(daily) as dataset:
        dataset.set_auto_mask(False)
        counts = dataset["monitors"][-len(days) :].tolist()
        if not any(counts):
            return []
        for index, day in enumerate(days):
            bands = (_read_day_band(dataset, index - len(days), rows, mask[rows]) for rows in list_bands(*mask.shape))
            measured = readings.assign(value=values[readings.index, index]).dropna(subset="value")
            monitors = measured.assign(value=to_hundredths(measured["value"]))[["monitor", "value", "network"]]
            write_packed(folder / f"{day}.js", monitors.to_numpy().tolist(), bands)
    return [{"id": day, "monitors": count} for day, count in zip(days, counts, strict=True)]


def _read_day_band(dataset: netCDF4.Dataset, index: int, rows: slice, mask: np.ndarray) -> np.ndarray:
    maps = [dataset[name][index, rows][mask] for name in ("pm25_lower", "pm25", "pm25_upper")]
    return to_block(np.column_stack(maps), mask)


def write_year_maps(folder: Path, annual: Path, years: list[str], readings: pd.DataFrame) -> None:
    """One file per year: its monitors, and the mean (-1 where missing), its distance to each bound, and the percent."""
    with open_netcdf(annual) as dataset:
        dataset.set_auto_mask(False)
        for index, year in enumerate(years):
            bands = (_read_year_band(dataset, index, rows) for rows in list_bands(*dataset[PROBABILITY].shape[1:]))
            write_packed(folder / f"{year}.js", _average_monitors(readings[readings["month"].str[:4] == year]), bands)


def _read_year_band(dataset: netCDF4.Dataset, index: int, rows: slice) -> np.ndarray:
    maps = np.stack([dataset[name][index, rows] for name in (*MEAN_NAMES, PROBABILITY)])
    mean, lower, upper, percent = to_hundredths(np.nan_to_num(maps))
    return np.stack([np.where(np.isnan(maps[0]), -1, mean), mean - lower, upper - mean, percent])


def _average_monitors(readings: pd.DataFrame) -> list[list]:
    """`[monitor, mean, network]`; a monitor that lacks a month has no mean."""
    days = count_days(readings["month"].map(to_count).to_numpy(int))
    monitors = readings.assign(days=days, dose=days * readings["pm25"]).groupby("monitor")
    means = to_hundredths(monitors["dose"].sum() / monitors["days"].sum()).tolist()
    return [
        [monitor, mean if months == 12 else None, network]
        for (monitor, network), mean, months in zip(
            monitors["network"].last().items(), means, monitors.size(), strict=True
        )
    ]
