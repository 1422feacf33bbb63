"""Maps of one grid on the Albers equal-area projection."""

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.patches import PathPatch
from shapely.plotting import patch_from_polygon

from tasks.geography.boundaries import load_states, project_shapes_km
from tasks.geography.grid import Grid
from tasks.geography.projection import project_km, unproject_km
from tasks.steps.s7_publish.colours import MEDIAN_SCALE, NO_ESTIMATE_COLOUR, ColourScale

PIXELS_ALONG_LONGER_SIDE = 900
BORDER_COLOUR = "#4a4a4a"


class MapPainter:
    """Projects the grid and the state lines once, for any number of panels."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        states = shapely.get_parts(project_shapes_km(load_states(grid.region).geometry.to_numpy()))
        self._land = shapely.orient_polygons(shapely.union_all(states))
        self._borders = [shapely.get_coordinates(ring) for ring in shapely.get_rings(states)]
        west, south, east, north = self._land.bounds
        margin = 0.015 * max(east - west, north - south)
        self._extent = (west - margin, east + margin, south - margin, north + margin)
        self.height_per_width = (north - south + 2 * margin) / (east - west + 2 * margin)
        # A fine grid has far more cells than there are pixels, so only those that show are coloured.
        self._cells, self._pixel_cells = np.unique(self._find_pixel_cells(), return_inverse=True)

    def draw_cells(self, axes: Axes, values: np.ndarray, scale: ColourScale) -> None:
        """Draw one value per cell of the grid. Land without a value is grey."""
        land = self._draw_land(axes, NO_ESTIMATE_COLOUR)
        colours = _colour_map(scale)(
            np.where(self._cells >= 0, scale.position(values[self._cells]), np.nan), bytes=True
        )
        image = axes.imshow(colours[self._pixel_cells], origin="lower", extent=self._extent, interpolation="none")
        image.set_clip_path(land)
        image.set_zorder(land.zorder + 0.5)

    def draw_monitors(self, axes: Axes, sites: pd.DataFrame) -> None:
        """Draw `pm25` at `lon` and `lat`, the highest on top."""
        self._draw_land(axes, "#f6f6f6")
        sites = sites.sort_values("pm25", kind="stable")
        x, y = project_km(sites["lon"], sites["lat"]).T
        colours = _colour_map(MEDIAN_SCALE)(MEDIAN_SCALE.position(sites["pm25"]))
        size = 12 if len(sites) > 200 else 36
        axes.scatter(x, y, s=size, color=colours, edgecolors=BORDER_COLOUR, linewidths=0.25, zorder=3)

    def _draw_land(self, axes: Axes, colour: str) -> PathPatch:
        land = patch_from_polygon(self._land, facecolor=colour, edgecolor="none")
        axes.add_artist(land)
        axes.add_collection(LineCollection(self._borders, colors=BORDER_COLOUR, linewidths=0.35), autolim=False)
        axes.set(xlim=self._extent[:2], ylim=self._extent[2:], aspect="equal")
        axes.set_axis_off()
        return land

    def _find_pixel_cells(self) -> np.ndarray:
        """The cell under each pixel, or -1."""
        left, right, bottom, top = self._extent
        pixel_km = max(right - left, top - bottom) / PIXELS_ALONG_LONGER_SIDE
        x, y = np.meshgrid(_pixel_centres(left, right, pixel_km), _pixel_centres(bottom, top, pixel_km))
        return self._grid.cells_at(*unproject_km(np.column_stack([x.ravel(), y.ravel()]))).reshape(x.shape)


def draw_legend(axes: Axes, scale: ColourScale) -> None:
    """Fill `axes` with the scale's colour bar."""
    colours = ScalarMappable(Normalize(0, 1), _colour_map(scale))
    bar = axes.figure.colorbar(colours, cax=axes, orientation="horizontal", extend="max", extendfrac=0.025)
    bar.set_ticks(list(scale.position(scale.stops)), labels=[f"{stop:g}" for stop in scale.stops])
    bar.set_label(scale.label, size=9)
    axes.tick_params(labelsize=8, length=2)


def _colour_map(scale: ColourScale) -> LinearSegmentedColormap:
    return LinearSegmentedColormap.from_list(scale.label, scale.colours)


def _pixel_centres(low: float, high: float, pixel_km: float) -> np.ndarray:
    count = round((high - low) / pixel_km)
    return low + (np.arange(count) + 0.5) * (high - low) / count
