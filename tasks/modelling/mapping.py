"""Evaluating a model on every cell of the grid."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from tasks.geography.grid import build_grid
from tasks.geography.projection import project_km
from tasks.modelling.fields import Field
from tasks.modelling.site_months import Monitors
from tasks.months import from_count
from tasks.progress import track_progress
from tasks.settings import MapArea

CHUNK_CELLS = 8192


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
