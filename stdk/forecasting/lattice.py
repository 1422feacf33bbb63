"""A square lattice over the sites, from which values are read smoothly at any point."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter

NODES_PER_SITE = 3
NODE_LIMITS = (144, 2500)
MARGIN_NODES = 2  # the reach of a cubic spline


@dataclass(frozen=True)
class Lattice:
    """Nodes `spacing` apart from the corner (`x0`, `y0`), numbered row by row."""

    x0: float
    y0: float
    spacing: float
    rows: int
    columns: int

    @classmethod
    def around(cls, sites: np.ndarray) -> "Lattice":
        low, extent = sites.min(axis=0), np.ptp(sites, axis=0)
        longest = float(extent.max()) or 1.0
        area = np.maximum(extent, longest / 10).prod()  # sites along a line still get a usable spacing
        spacing = float(np.sqrt(area / np.clip(NODES_PER_SITE * len(sites), *NODE_LIMITS)))
        columns, rows = np.ceil(extent / spacing).astype(int) + 1 + 2 * MARGIN_NODES
        x0, y0 = low - MARGIN_NODES * spacing
        return cls(float(x0), float(y0), spacing, int(rows), int(columns))

    def nodes(self) -> np.ndarray:
        row, column = np.divmod(np.arange(self.rows * self.columns), self.columns)
        return np.column_stack([self.x0 + column * self.spacing, self.y0 + row * self.spacing])

    def reader(self, xy: np.ndarray) -> sparse.csr_array:
        """Return the (points, nodes) matrix of cubic B-spline weights, which leave no creases along lattice lines.

        Points beyond the lattice read its edge.
        """
        columns, x_weights = _spline((xy[:, 0] - self.x0) / self.spacing, self.columns)
        rows, y_weights = _spline((xy[:, 1] - self.y0) / self.spacing, self.rows)
        nodes = rows[:, :, None] * self.columns + columns[:, None, :]
        weights = (y_weights[:, :, None] * x_weights[:, None, :]).astype(np.float32)
        row_starts = np.arange(0, nodes.size + 1, 16)
        return sparse.csr_array((weights.ravel(), nodes.ravel(), row_starts), (len(xy), self.rows * self.columns))

    def smooth(self, series: np.ndarray, weights: np.ndarray, sigma_nodes: float) -> np.ndarray:
        """Return the weighted Gaussian average of (nodes, steps) series around each node."""

        def blur(values: np.ndarray) -> np.ndarray:
            frames = values.reshape(self.rows, self.columns, -1)
            return gaussian_filter(frames, sigma_nodes, mode="constant", axes=(0, 1)).reshape(values.shape)

        return (blur(series * weights[:, None]) / blur(weights[:, None])).astype(np.float32)


def _spline(position: np.ndarray, n_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    position = position.clip(-1, n_nodes)
    nodes = np.floor(position).astype(int)[:, None] + np.arange(-1, 3)
    distance = np.abs(position[:, None] - nodes)
    weights = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
    return nodes.clip(0, n_nodes - 1), weights
