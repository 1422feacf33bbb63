"""Neighbour covariates anywhere: the patches of a partition, blended."""

from collections.abc import Iterator

import numpy as np
import torch

from stdk.neighbours.covariance import Covariance
from stdk.neighbours.kriging import Solution, solve
from stdk.neighbours.likelihood import fit_covariance
from stdk.neighbours.panel import Panel, Rows
from stdk.neighbours.partition import Tile, partition
from stdk.neighbours.patch import HISTORY, Patch
from stdk.neighbours.recipe import Recipe
from stdk.observations import find_sites
from stdk.progress import Progress, ticker
from stdk.storage import Arrays, nested, under

PLACES_PER_KERNEL = 256  # keeps a kernel matrix in the processor's cache


class Neighbourhood:
    """Fitted to ``rows``, or rebuilt from the ``arrays`` of an earlier fit to them."""

    def __init__(
        self,
        rows: Rows,
        step_times: np.ndarray,
        period: float | None,
        seed: int,
        arrays: Arrays | None,
        progress: Progress | None,
        recipe: Recipe,
    ) -> None:
        self.tiles = partition(rows.xy, rows.step)
        panels = [Panel(rows.take(tile.rows), step_times, period, tile.steps, recipe) for tile in self.tiles]
        self.arrays = arrays or _fit(panels, np.random.default_rng(seed), progress)
        covariances = {
            name: Covariance(p, rows.traits.shape[1]) for name, p in sorted(under("covariance", self.arrays).items())
        }
        self.patches = [
            Patch(
                panel, covariances, {name: Solution(*torch.tensor(self.arrays[f"{i}.{name}"])) for name in covariances}
            )
            for i, panel in enumerate(panels)
        ]
        first = rows.take(self.tiles[0].rows[:1])
        self.n_columns = self.patches[0].scattered(first.xy, first.traits, first.step).shape[-1]
        self.history_columns = slice(HISTORY, HISTORY + self.patches[0].history.shape[1])

    def series(self, xy: np.ndarray, traits: np.ndarray, steps: np.ndarray, own_site: bool) -> torch.Tensor:
        """Covariates (m, T, f) of every place at each of the rising ``steps``."""
        if len(self.tiles) == 1 and len(xy) <= PLACES_PER_KERNEL:
            return self.patches[0].series(xy, traits, steps, own_site)
        total = torch.zeros(len(xy), len(steps), self.n_columns)
        for tile, patch in zip(self.tiles, self.patches, strict=True):
            first, last = np.searchsorted(steps, [tile.steps.start, tile.steps.stop])
            for places, weight in _weighted_chunks(tile, xy, np.arange(len(xy) if last > first else 0)):
                total[places, first:last] += weight * patch.series(
                    xy[places], traits[places], steps[first:last], own_site
                )
        return total

    def scattered(self, xy: np.ndarray, traits: np.ndarray, steps: np.ndarray) -> torch.Tensor:
        """Covariates (m, 1, f) of each place at its own step."""
        total, order = torch.zeros(len(xy), 1, self.n_columns), np.argsort(steps, kind="stable")
        for tile, patch in zip(self.tiles, self.patches, strict=True):
            for rows, weight in _weighted_chunks(tile, xy, order[tile.covers(steps[order])]):
                total[rows] += weight * patch.scattered(xy[rows], traits[rows], steps[rows])
        return total

    def left_out(self, rows: Rows) -> tuple[torch.Tensor, torch.Tensor]:
        """For the training rows: covariates (n, f) as if the site had never reported, and its histories (2, n, h)."""
        total = torch.zeros(len(rows.y), self.n_columns)
        history = total[:, self.history_columns].repeat(2, 1, 1)
        for tile, patch in zip(self.tiles, self.patches, strict=True):
            inside = tile.rows[tile.covers(rows.step[tile.rows])]
            xy, step = rows.xy[inside], rows.step[inside]
            sites, site = find_sites(xy)
            traits = rows.traits[inside[np.unique(site, return_index=True)[1]]]
            if len(inside):
                weight = torch.tensor(tile.weight(xy)).float()[:, None]
                table = patch.series(sites, traits, np.array(tile.steps), own_site=False)
                total[inside] += weight * table[site, step - tile.steps.start]
                history[:, inside] += weight * patch.own_history(xy, step)
        return total, history


def _fit(panels: list[Panel], rng: np.random.Generator, progress: Progress | None) -> Arrays:
    arrays: Arrays = {}
    tick = ticker(progress, len(panels[0].layers) * (len(panels) + 1))
    for name in panels[0].layers:
        layers = [panel.layers[name] for panel in panels]
        parameters = fit_covariance(layers, rng)
        arrays |= nested("covariance", {name: parameters})
        tick()
        for index, layer in enumerate(layers):
            arrays[f"{index}.{name}"] = solve(layer, Covariance(parameters, layer.traits.shape[1]))
            tick()
    return arrays


def _weighted_chunks(tile: Tile, xy: np.ndarray, rows: np.ndarray) -> Iterator[tuple[np.ndarray, torch.Tensor]]:
    weight = tile.weight(xy[rows])
    rows, weight = rows[weight > 0], weight[weight > 0]
    for start in range(0, len(rows), PLACES_PER_KERNEL):
        chunk = slice(start, start + PLACES_PER_KERNEL)
        yield rows[chunk], torch.tensor(weight[chunk]).float()[:, None, None]
