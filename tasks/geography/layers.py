"""The rasters that ship with the package. A release names those it was made with, and answers from no others."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from threading import Lock

import numpy as np
from numpy.typing import ArrayLike

from tasks.errors import InputError
from tasks.files import hash_file

DATA_FOLDER = Path(__file__).parent / "data"
# West, south, east, north in EPSG:5070 km: the contiguous US and at least 100 km around it.
RASTER_EXTENT_KM = (-2560, 128, 2400, 3392)
TOWN_PEOPLE_PER_KM2 = 100
_loading = Lock()  # NumPy reads headers with `ast.parse`, which fails in threads before Python 3.11.8 and 3.12.2


@dataclass(frozen=True)
class Layers:
    """A file of rasters, which are a model's covariates in the order that the file holds them."""

    file: str
    sha256: str

    def sample(self, name: str, xy_km: ArrayLike) -> np.ndarray:
        """Interpolate a raster bilinearly at (n, 2) EPSG:5070 kilometres. Beyond its edge, the edge's value holds."""
        from scipy.ndimage import map_coordinates  # slow to import, and a cached run needs only the checksum

        levels, unit = _read_rasters(self)[name]
        west, south, east, _ = RASTER_EXTENT_KM
        step_km = (east - west) / (levels.shape[1] - 1)
        x, y = np.asarray(xy_km, dtype=float).reshape(-1, 2).T
        rows = np.clip((y - south) / step_km, 0, levels.shape[0] - 1)
        columns = np.clip((x - west) / step_km, 0, levels.shape[1] - 1)
        return map_coordinates(levels, [rows, columns], order=1, mode="nearest", output=np.float32) * unit

    def covariates(self, xy_km: ArrayLike) -> np.ndarray:
        """Every raster at (n, 2) kilometres, as (n, k) float32, continuous and finite everywhere."""
        return np.column_stack([self.sample(name, xy_km) for name in _read_rasters(self)])


# A file that a release may name never changes: new layers go into a new file.
FORMAT_1_LAYERS = Layers("rasters.npz", "fc6b6ce17457d206c2ac5c36e3a9ee890aa059daf9e93404124bf32dbc8143f1")
CURRENT_LAYERS = Layers("land_2.npz", "cb7e8fa82274e6355de2102013f8f397cfe079c0a8b70a55502ff215b94c05d0")


def is_country(xy_km: ArrayLike) -> np.ndarray:
    """Whether too few people live within a few kilometres to call the place a town."""
    return CURRENT_LAYERS.sample("log_population_near", xy_km) < np.log1p(TOWN_PEOPLE_PER_KM2)


@cache
def _read_rasters(layers: Layers) -> dict[str, tuple[np.ndarray, float]]:
    path = DATA_FOLDER / Path(layers.file).name
    if not path.is_file() or hash_file(path) != layers.sha256:
        raise InputError(
            f"{path} is missing or has changed: the models need the land layers with SHA-256 {layers.sha256}, and "
            "would answer wrongly from others. Reinstall pm25, in the version that made the release or a later one."
        )
    with _loading, np.load(path) as rasters:
        names = [name for name in rasters.files if not name.endswith("_unit")]
        return {name: (rasters[name], float(rasters[f"{name}_unit"])) for name in names}
