"""Quantiles on the grid by month: what the models hand to the products."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from tasks.files import read_json, write_json
from tasks.geography.grid import Grid, build_grid
from tasks.geography.projection import project_km
from tasks.modelling.site_months import Monitors
from tasks.months import from_count
from tasks.progress import track_progress
from tasks.settings import MapArea

MONTHS_AT_ONCE = 24
VALUE_SHAPES = {"quantiles": (3,), "distance_km": ()}
CHUNK_CELLS = 8192


@dataclass(frozen=True)
class Field:
    """Cells are in the order of `grid.centres()`.

    A stored field may be larger than memory. Each use of an array maps its file anew, and what was read through it
    leaves memory with it. So index `field.quantiles` for each block, and do not keep it or loop over it.
    """

    grid: Grid
    months: tuple[str, ...]
    quantiles: np.ndarray
    """(months, cells, 3) float32: lower, median and upper in µg/m³; NaN where no monitor is near enough."""
    distance_km: np.ndarray
    """(months, cells) float32, to the nearest monitor of that month; for forecasts, of the last month of data."""

    @classmethod
    def create(cls, folder: Path, grid: Grid, months: tuple[str, ...]) -> "Field":
        """An unfilled field whose arrays write through to the folder."""
        about = {"resolution": grid.resolution, "region": grid.region, "bounds": grid.bounds, "months": months}
        write_json(folder / "field.json", about)
        for name, shape in VALUE_SHAPES.items():
            _reserve_space(folder / f"{name}.f32", 4 * len(months) * grid.n_cells * math.prod(shape))
        return _StoredField(grid, months, folder, "r+")

    @classmethod
    def open(cls, folder: Path) -> "Field":
        about = read_json(folder / "field.json")
        grid = build_grid(about["resolution"], tuple(about["region"]))
        return _StoredField(grid, tuple(about["months"]), folder, "r")

    def maps(self) -> Iterator[np.ndarray]:
        """Each month's (cells, 3) quantiles."""
        return (self.quantiles[index] for index in range(len(self.months)))

    def take(self, months: slice, cells: np.ndarray, name: str = "quantiles") -> np.ndarray:
        """A copy of the quantiles, or the distances, of some months at some cells."""
        indices = range(len(self.months))[months]
        # Reading one page of a mapped file can bring in 2 MB, which adds up over hundreds of months.
        spans = (slice(first, min(first + MONTHS_AT_ONCE, indices.stop)) for first in indices[::MONTHS_AT_ONCE])
        return np.concatenate([getattr(self, name)[span].take(cells, axis=1) for span in spans])


class _StoredField(Field):
    _folder: Path
    _mode: Literal["r", "r+"]

    def __init__(self, grid: Grid, months: tuple[str, ...], folder: Path, mode: Literal["r", "r+"]) -> None:
        vars(self).update(grid=grid, months=months, _folder=folder, _mode=mode)

    def __getattr__(self, name: str) -> np.ndarray:
        if name not in VALUE_SHAPES:
            raise AttributeError(name)
        # Not .npy: NumPy reads its header with `ast.parse`, which fails in threads before Python 3.11.8 and 3.12.2.
        shape = (len(self.months), self.grid.n_cells, *VALUE_SHAPES[name])
        return np.asarray(np.memmap(self._folder / f"{name}.f32", np.float32, self._mode, shape=shape))


def _reserve_space(path: Path, n_bytes: int) -> None:
    """On a full disk, a write to a sparse mapped file kills the process; writing the file out raises an error."""
    zeros = memoryview(bytes(1 << 22))
    with path.open("wb") as stream:
        for start in range(0, n_bytes, len(zeros)):
            stream.write(zeros[: n_bytes - start])


def write_field(
    out: Path,
    description: str,
    predict: Callable[[np.ndarray, np.ndarray], np.ndarray],
    times: Sequence[int],
    monitors: Monitors,
    area: MapArea,
) -> None:
    """Store `predict(xy, cells) -> (places, times, 3)` as a Field, without cells too far from the month's monitors."""
    grid = build_grid(area.resolution, area.region)
    field = Field.create(out, grid, tuple(from_count(time) for time in times))
    with track_progress(description) as report:
        for start in range(0, grid.n_cells, CHUNK_CELLS):
            stop = min(start + CHUNK_CELLS, grid.n_cells)
            xy = project_km(*grid.centres(np.arange(start, stop)))
            distance_km = monitors.distance_km(xy, times).astype(np.float32)
            is_near = distance_km <= area.max_distance_km
            reached = is_near.any(axis=0)
            quantiles = np.full((*is_near.shape, 3), np.nan, np.float32)
            if reached.any():
                quantiles[:, reached] = predict(xy[reached], start + np.flatnonzero(reached)).swapaxes(0, 1)
            quantiles[~is_near] = np.nan
            field.quantiles[:, start:stop], field.distance_km[:, start:stop] = quantiles, distance_km
            report(stop, grid.n_cells)
