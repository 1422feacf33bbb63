"""The static layers that ship with the package; `scripts/build_layers.py` makes them."""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import map_coordinates

DATA_FOLDER = Path(__file__).parent / "data"
# West, south, east, north in EPSG:5070 km: the contiguous US and at least 100 km around it.
RASTER_EXTENT_KM = (-2560, 128, 2400, 3392)


@cache
def _load_raster(name: str) -> tuple[np.ndarray, float]:
    with np.load(DATA_FOLDER / "rasters.npz") as rasters:
        return rasters[name], float(rasters[f"{name}_unit"])


def sample_raster(name: str, xy_km: ArrayLike) -> np.ndarray:
    """Interpolate a raster bilinearly at (n, 2) EPSG:5070 kilometres. Beyond its edge, the edge's value holds."""
    levels, unit = _load_raster(name)
    west, south, east, _ = RASTER_EXTENT_KM
    step_km = (east - west) / (levels.shape[1] - 1)
    x, y = np.asarray(xy_km, dtype=float).reshape(-1, 2).T
    rows = np.clip((y - south) / step_km, 0, levels.shape[0] - 1)
    columns = np.clip((x - west) / step_km, 0, levels.shape[1] - 1)
    return map_coordinates(levels, [rows, columns], order=1, mode="nearest", output=np.float32) * unit
