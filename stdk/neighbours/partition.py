"""Overlapping tiles, each small enough for a dense solve, with weights that sum to one and change smoothly."""

from typing import NamedTuple

import numpy as np

from stdk.observations import find_sites

MAX_UNSPLIT_SITES = 2500
MAX_TILE_SITES = 800  # once tiles are needed, smaller ones repay their overlap
MAX_SITES_PER_REPORTER = 4  # beyond this a table of sites by steps is mostly empty
# Cuts run obliquely, so that sites on a lattice or along a meridian do not tie and defeat the halving.
AXES = np.array([[np.cos(0.1), np.sin(0.1)], [-np.sin(0.1), np.cos(0.1)]])


class Cut(NamedTuple):
    """A tile's weight rises from 0 at ``start`` to 1 at ``end`` along one of the `AXES`."""

    axis: int
    start: float
    end: float


class Tile(NamedTuple):
    rows: np.ndarray  # the observations it is fitted to, which reach beyond where it has weight
    steps: range
    cuts: tuple[Cut, ...] = ()

    def weight(self, xy: np.ndarray) -> np.ndarray:
        weight = np.ones(len(xy))
        for axis, start, end in self.cuts:
            rise = np.clip((xy @ AXES[axis] - start) / (end - start), 0, 1)
            weight *= rise * rise * (3 - 2 * rise)
        return weight

    def covers(self, steps: np.ndarray) -> np.ndarray:
        return (steps >= self.steps.start) & (steps < self.steps.stop)


def partition(xy: np.ndarray, step: np.ndarray) -> list[Tile]:
    """Halve the data in space, or in time where sites come and go, until every tile is small."""
    sites, site = find_sites(xy)
    limit = MAX_UNSPLIT_SITES if len(sites) <= MAX_UNSPLIT_SITES else MAX_TILE_SITES

    def split(tile: Tile) -> list[Tile]:
        places = sites[np.unique(site[tile.rows])]
        if len(places) <= limit:
            return [tile]
        mostly_empty = len(places) > MAX_SITES_PER_REPORTER * np.bincount(step[tile.rows]).max()
        halves = (mostly_empty and _halve_time(tile, step[tile.rows])) or _halve_space(tile, xy, places)
        return [leaf for half in halves for leaf in split(half)]

    return split(Tile(np.arange(len(xy)), range(step.max() + 1)))


def _halve_time(tile: Tile, steps: np.ndarray) -> list[Tile]:
    """Split among the steps that the tile's rows have, so that neither half is empty; no halves if there is one."""
    observed = np.unique(steps[tile.covers(steps)])
    if len(observed) < 2:
        return []
    middle = observed[len(observed) // 2]
    return [
        Tile(tile.rows[(steps >= half.start - 1) & (steps <= half.stop)], half, tile.cuts)
        for half in (range(tile.steps.start, middle), range(middle, tile.steps.stop))
    ]


def _halve_space(tile: Tile, xy: np.ndarray, places: np.ndarray) -> list[Tile]:
    """Blend over a band about three sites wide, and keep about two more sites' width beyond it."""
    axis = int((places @ AXES.T).std(axis=0).argmax())
    shares = 0.5 + np.array([-3.5, -1.5, 1.5, 3.5]) / np.sqrt(len(places))
    lowest, low, high, highest = np.quantile(places @ AXES[axis], shares)
    along = xy[tile.rows] @ AXES[axis]
    return [
        Tile(tile.rows[along <= highest], tile.steps, (*tile.cuts, Cut(axis, high, low))),
        Tile(tile.rows[along >= lowest], tile.steps, (*tile.cuts, Cut(axis, low, high))),
    ]
