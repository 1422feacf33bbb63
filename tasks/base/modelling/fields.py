"""Quantiles on the grid by month: what the models hand to the products."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tasks.base.files import read_json, write_json
from tasks.base.geography.grid import Grid, build_grid


@dataclass(frozen=True)
class Field:
    """Cells are in the order of `grid.centres()`. The arrays may be memory-mapped and larger than memory."""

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
        shape = (len(months), grid.n_cells)
        quantiles = np.lib.format.open_memmap(folder / "quantiles.npy", "w+", np.float32, (*shape, 3))
        distance_km = np.lib.format.open_memmap(folder / "distance_km.npy", "w+", np.float32, shape)
        for name in ("quantiles.npy", "distance_km.npy"):
            _reserve_space(folder / name)
        return cls(grid, months, quantiles, distance_km)

    @classmethod
    def open(cls, folder: Path) -> "Field":
        about = read_json(folder / "field.json")
        return cls(
            build_grid(about["resolution"], tuple(about["region"])),
            tuple(about["months"]),
            np.load(folder / "quantiles.npy", mmap_mode="r"),
            np.load(folder / "distance_km.npy", mmap_mode="r"),
        )


def _reserve_space(path: Path) -> None:
    """On a full disk, a write to a sparse mapped file kills the process; writing the file out raises an error."""
    with path.open("r+b") as stream:
        while block := stream.read(1 << 24):
            stream.seek(-len(block), 1)
            stream.write(block)
