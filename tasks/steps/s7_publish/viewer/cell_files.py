"""The grid's values, stored twice: by month for the map, and by square tile for a place's series."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from tasks.modelling.fields import Field
from tasks.steps.s7_publish.grids.variables import split_quantiles
from tasks.steps.s7_publish.viewer.packing import list_bands, to_hundredths, write_packed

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
