"""The kriging stage. Large networks are split into overlapping tiles, blended by smooth weights that sum to one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stdk.kriging.climatology import FeatureOptions, Panel, ScaledRows
from stdk.kriging.covariance import Covariance, fit_covariance
from stdk.kriging.leave_one_out import DualKriging, solve_kriging
from stdk.kriging.neighbours import NeighbourFeatures, PanelKriging
from stdk.observations import find_sites
from stdk.parallel import Progress, progress_counter
from stdk.storage import Arrays, nested, unnested

PLACES_PER_KERNEL = 256  # keeps a kernel matrix in the processor's cache
MAX_UNSPLIT_SITES = 2500
MAX_TILE_SITES = 800  # once tiles are needed, smaller ones repay their overlap
MAX_SPARSITY = 4  # sites over the most that report at one step; beyond it a panel is mostly empty
# Cuts run obliquely, so that sites on a lattice or along a meridian do not tie and defeat the halving.
AXES = np.array([[np.cos(0.1), np.sin(0.1)], [-np.sin(0.1), np.cos(0.1)]])


class TiledKriging:
    """Neighbour features anywhere. Fitted to ``rows``, or rebuilt from the ``arrays`` of an earlier fit to them."""

    def __init__(
        self,
        rows: ScaledRows,
        step_times: np.ndarray,
        period: float | None,
        feature_options: FeatureOptions,
        seed: int,
        arrays: Arrays | None,
        progress: Progress | None,
    ) -> None:
        self.tiles = partition(rows.xy, rows.step)
        panels = [Panel(rows.take(tile.rows), step_times, period, tile.steps, feature_options) for tile in self.tiles]
        self.arrays = arrays or _fit(panels, np.random.default_rng(seed), progress)
        self.covariances = {
            name: Covariance.from_logs(log_parameters, rows.covariates.shape[1])
            for name, log_parameters in sorted(unnested("covariance", self.arrays).items())
        }
        self.parts = []
        for index, panel in enumerate(panels):
            stored = {name: self.arrays[f"{index}.{name}"] for name in self.covariances}
            n_tables = len(DualKriging._fields)
            solved = {name: DualKriging(*tables[:n_tables]) for name, tables in stored.items()}
            drift = [solved["anomalies"]._replace(dual_weights=each) for each in stored["anomalies"][n_tables:]]
            self.parts.append(PanelKriging(panel, self.covariances, solved, drift))
        row, part = rows.take(self.tiles[0].rows[:1]), self.parts[0]
        self.names, self.history_names = part.scattered(row.xy, row.covariates, row.step).names, part.history_names

    def series(self, xy: np.ndarray, covariates: np.ndarray, steps: np.ndarray, own_site: bool) -> NeighbourFeatures:
        """Features (m, T, f) of every place at each of the rising ``steps``."""
        if len(self.tiles) == 1 and len(xy) <= PLACES_PER_KERNEL:
            return self.parts[0].series(xy, covariates, steps, own_site)
        total = np.zeros((len(xy), len(steps), len(self.names)), np.float32)
        for tile, part in zip(self.tiles, self.parts, strict=True):
            first, last = np.searchsorted(steps, [tile.steps.start, tile.steps.stop])
            for places, weight in _weighted_chunks(tile, xy, np.arange(len(xy) if last > first else 0)):
                features = part.series(xy[places], covariates[places], steps[first:last], own_site)
                total[places, first:last] += weight * features.values
        return NeighbourFeatures(total, self.names)

    def scattered(self, xy: np.ndarray, covariates: np.ndarray, steps: np.ndarray) -> NeighbourFeatures:
        """Features (m, f) of each place at its own step."""
        total, order = np.zeros((len(xy), 1, len(self.names)), np.float32), np.argsort(steps, kind="stable")
        for tile, part in zip(self.tiles, self.parts, strict=True):
            for rows, weight in _weighted_chunks(tile, xy, order[tile.covers(steps[order])]):
                total[rows] += weight * part.scattered(xy[rows], covariates[rows], steps[rows]).values
        return NeighbourFeatures(total[:, 0], self.names)

    def leave_site_out(self, rows: ScaledRows) -> tuple[NeighbourFeatures, np.ndarray]:
        """The training rows' features (n, f) without their own site, and `PanelKriging.site_histories` (2, n, h)."""
        total = np.zeros((len(rows.y), len(self.names)), np.float32)
        histories = np.zeros((2, len(rows.y), len(self.history_names)), np.float32)
        for tile, part in zip(self.tiles, self.parts, strict=True):
            inside = tile.rows[tile.covers(rows.step[tile.rows])]
            xy, step = rows.xy[inside], rows.step[inside]
            sites, site = find_sites(xy)
            covariates = rows.covariates[inside[np.unique(site, return_index=True)[1]]]
            if len(inside):
                weight = tile.weight(xy).astype(np.float32)[:, None]
                table = part.series(sites, covariates, np.array(tile.steps), own_site=False).values
                total[inside] += weight * table[site, step - tile.steps.start]
                histories[:, inside] += weight * part.site_histories(xy, step)
        return NeighbourFeatures(total, self.names), histories

    def variance_factor(self, name: str) -> float:
        """What the named covariance is multiplied by to fit its table: the estimate ``y' inv(K) y / n``."""
        tables = [(part.solved[name].dual_weights, part.panel.tables[name]) for part in self.parts]
        quadratic_form = sum(float((dual_weights * table.values).sum()) for dual_weights, table in tables)
        return max(quadratic_form, 0) / sum(int(np.count_nonzero(table.counts)) for _, table in tables)


def _fit(panels: list[Panel], rng: np.random.Generator, progress: Progress | None) -> Arrays:
    arrays: Arrays = {}
    advance = progress_counter(progress, len(panels[0].tables) * (len(panels) + 1))
    for name in panels[0].tables:
        tables = [panel.tables[name] for panel in panels]
        log_parameters = fit_covariance(tables, rng)
        arrays |= nested("covariance", {name: log_parameters})
        advance()
        for index, table in enumerate(tables):
            covariance = Covariance.from_logs(log_parameters, table.covariates.shape[1])
            arrays[f"{index}.{name}"] = solve_kriging(
                table, covariance, panels[index].drift if name == "anomalies" else ()
            )
            advance()
    return arrays


class Cut(NamedTuple):
    """A tile's weight rises from 0 at ``start`` to 1 at ``end`` along one of the `AXES`."""

    axis: int
    start: float
    end: float


class Tile(NamedTuple):
    rows: np.ndarray  # the observations it is fitted to, which extend beyond where it has weight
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
        mostly_empty = len(places) > MAX_SPARSITY * np.bincount(step[tile.rows]).max()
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


def _weighted_chunks(tile: Tile, xy: np.ndarray, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    weight = tile.weight(xy[rows])
    rows, weight = rows[weight > 0], weight[weight > 0]
    for start in range(0, len(rows), PLACES_PER_KERNEL):
        chunk = slice(start, start + PLACES_PER_KERNEL)
        yield rows[chunk], weight[chunk].astype(np.float32)[:, None, None]
