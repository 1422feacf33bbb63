"""What the land is like at a place: terrain, population and the sea."""

import numpy as np
from numpy.typing import ArrayLike

from tasks.geography.layers import sample_raster

# Each log is log(1 + x): of people per km² smoothed at that scale, or of kilometres.
COVARIATE_NAMES = (
    "elevation_km",
    "height_above_terrain_km",
    "log_population_3km",
    "log_population_10km",
    "log_population_30km",
    "log_population_100km",
    "log_coast_distance",
)


def land_covariates(xy_km: ArrayLike) -> np.ndarray:
    """Return `COVARIATE_NAMES` at (n, 2) EPSG:5070 kilometres as (n, k) float32, continuous and finite everywhere."""
    return np.column_stack([sample_raster(name, xy_km) for name in COVARIATE_NAMES])
