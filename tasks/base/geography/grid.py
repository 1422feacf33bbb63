"""The longitude-latitude grid that maps are published on."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from tasks.base.geography.boundaries import load_states, within_region
from tasks.errors import InputError

# More than the region's margin anywhere in the contiguous US.
_SEARCH_MARGIN_DEGREES = 0.15


@dataclass(frozen=True, eq=False)
class Grid:
    """Square cells of `resolution` degrees. `lon` and `lat` are ascending centres; `mask` (ny, nx) marks the region."""

    resolution: float
    region: tuple[str, ...]
    lon: np.ndarray
    lat: np.ndarray
    mask: np.ndarray

    @property
    def n_cells(self) -> int:
        """The number of cells in the region."""
        return int(self.mask.sum())

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """The outer edges: west, south, east, north."""
        half = self.resolution / 2
        edges = (self.lon[0] - half, self.lat[0] - half, self.lon[-1] + half, self.lat[-1] + half)
        west, south, east, north = (round(float(edge), 9) for edge in edges)
        return west, south, east, north

    def centres(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the longitudes and latitudes of the region's cells, in row-major order."""
        rows, columns = np.nonzero(self.mask)
        return self.lon[columns], self.lat[rows]

    def cells_at(self, lon: ArrayLike, lat: ArrayLike) -> np.ndarray:
        """Return the position in `centres()` of the cell that holds each point, or -1 where there is none."""
        west, south, _, _ = self.bounds
        # A rim of -1 catches every point beyond the frame.
        numbers = np.pad(
            np.where(self.mask, self.mask.cumsum().reshape(self.mask.shape) - 1, -1), 1, constant_values=-1
        )
        rows = np.clip((np.asarray(lat) - south) / self.resolution + 1, 0, len(self.lat) + 1)
        columns = np.clip((np.asarray(lon) - west) / self.resolution + 1, 0, len(self.lon) + 1)
        return numbers[rows.astype(int), columns.astype(int)]

    def unpack(self, values: np.ndarray) -> np.ndarray:
        """Spread (..., n_cells) values over (..., ny, nx), with NaN outside the region."""
        values = np.asarray(values)
        maps = np.full(values.shape[:-1] + self.mask.shape, np.nan, dtype=np.result_type(values.dtype, np.float32))
        maps[..., self.mask] = values
        return maps


@lru_cache(4)
def build_grid(resolution: float, region: tuple[str, ...]) -> Grid:
    """Cover the region with cells whose edges are multiples of `resolution`; a cell counts if its centre is within."""
    west, south, east, north = load_states(region).total_bounds
    lon, lat = _centres_between(west, east, resolution), _centres_between(south, north, resolution)
    mask = np.array([within_region(lon, np.full_like(lon, row_lat), region) for row_lat in lat])
    if not mask.any():
        where = ", ".join(region) or "the contiguous US"
        raise InputError(f"No cell of {resolution:g} degrees has its centre in {where}. Use a finer --resolution.")
    # The frame holds the whole region, even a cape or an island that has no cell of its own.
    columns = _span(mask.any(axis=0) | ((lon + resolution / 2 > west) & (lon - resolution / 2 < east)))
    rows = _span(mask.any(axis=1) | ((lat + resolution / 2 > south) & (lat - resolution / 2 < north)))
    return Grid(resolution, tuple(region), lon[columns], lat[rows], mask[rows, columns])


def _centres_between(low: float, high: float, resolution: float) -> np.ndarray:
    first = math.floor((low - _SEARCH_MARGIN_DEGREES) / resolution)
    last = math.ceil((high + _SEARCH_MARGIN_DEGREES) / resolution)
    return np.round((np.arange(first, last) + 0.5) * resolution, 9)


def _span(wanted: np.ndarray) -> slice:
    indices = np.flatnonzero(wanted)
    return slice(indices[0], indices[-1] + 1)
