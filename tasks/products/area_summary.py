"""Each area's means by month and by year, with intervals where the release has an error model."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy import sparse

from stdk.copula import ErrorModel
from stdk.copula.covariance import FieldLoadings, as_shares, thin
from tasks.geography.grid import Grid
from tasks.geography.projection import project_km
from tasks.modelling.error_model import MEAN_NAMES, count_days, summarise_means
from tasks.months import to_count
from tasks.products.area_means import (
    MEAN_COLUMNS,
    Weights,
    average_month,
    group_polygons,
    keep_used_cells,
    weigh_cells,
)
from tasks.products.years import average_year, times_of_year

INTERVAL_COLUMNS = tuple(f"{name}_{weight}_weighted" for weight in ("area", "population") for name in MEAN_NAMES)
QUANTILES = ([1, 0, 2], [5, 4, 6])  # where `MEAN_COLUMNS` has each weight's lower bound, median and upper bound
SHARES = [3, 7]
# An even sample of this many cells shows how far errors cancel in a larger area. The nation at 0.1° has fewer.
MOST_CELLS_PER_AREA = 100_000
CELLS_AT_ONCE = 32_768


def summarise_in_groups(
    polygons: np.ndarray,
    grid: Grid,
    people: sparse.csr_array | None,
    summarise: Callable[[Weights, np.ndarray], Sequence[np.ndarray]],
) -> list[np.ndarray]:
    """Join the tables of `summarise(weights, cells)` over groups of polygons, so that memory does not follow the grid.

    The weights are of those cells alone. After the tables comes whether each polygon reaches the grid.
    """
    joined: list[np.ndarray] = []
    for group in group_polygons(polygons, grid):
        cells, weights = weigh_cells(polygons[group], grid, None if people is None else people[group]).narrow()
        tables = [*summarise(weights, cells), weights.reaches_grid]
        if len(group) == len(polygons):
            return tables
        joined = joined or [np.empty((len(polygons), *each.shape[1:]), each.dtype) for each in tables]
        for whole, part in zip(joined, tables, strict=True):
            whole[group] = part
    return joined


def summarise_areas(
    weights: Weights,
    grid: Grid,
    months: Sequence[str],
    maps: Iterable[np.ndarray],
    years: Sequence[str],
    errors: ErrorModel | None,
    cells: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Turn each month's (cells, 3) quantiles into (areas, months, columns) and (areas, years, columns).

    The columns are `MEAN_COLUMNS` and, with `errors`, `INTERVAL_COLUMNS`. The weights and maps may be of `cells` alone.
    """
    cells = np.arange(grid.n_cells) if cells is None else cells
    n_areas, first = weights.area.shape[0], len(MEAN_COLUMNS)
    n_columns = first + (len(INTERVAL_COLUMNS) if errors else 0)
    by_month, by_year = (np.empty((n_areas, len(each), n_columns), np.float32) for each in (months, years))
    both = (weights.area, weights.population)
    reductions = [_VarianceReduction(errors, grid, cells, shares) for shares in both] if errors else []
    parts = np.empty((2, 12, n_areas, 2))
    for index, (month, quantiles) in enumerate(zip(months, maps, strict=True)):
        by_month[:, index, :first] = means = average_month(weights, quantiles)
        time = to_count(month)
        for weight, each in enumerate(reductions):
            parts[weight, time % 12] = each.find_parts(np.isfinite(quantiles[:, 1]))
            one = each.errors.mean_over_time(
                np.array([time]), means[None, :, QUANTILES[weight]], np.ones(1), parts[weight, time % 12]
            )
            by_month[:, index, first + 3 * weight :][:, :3] = summarise_means(each.errors, one)
        if month[:4] in years and month.endswith("-12"):
            twelve = by_month[:, index - 11 : index + 1, :first].swapaxes(0, 1)
            by_year[:, years.index(month[:4])] = _summarise_year(month[:4], twelve, parts, errors)
    return by_month, by_year


def _summarise_year(year: str, twelve: np.ndarray, parts: np.ndarray, errors: ErrorModel | None) -> np.ndarray:
    means = np.average(twelve, axis=0, weights=count_days(times_of_year(year)))
    means[:, SHARES] = twelve[..., SHARES].min(axis=0)
    if errors is None:
        return means
    annual = (average_year(errors, year, twelve[..., at], own) for at, own in zip(QUANTILES, parts, strict=True))
    return np.column_stack([means, *(summarise_means(errors, each) for each in annual)])


class _VarianceReduction:
    """How far errors cancel within each area, which is less in a month when only part of it has values."""

    def __init__(self, errors: ErrorModel, grid: Grid, cells: np.ndarray, shares: sparse.csr_array) -> None:
        if np.diff(shares.indptr).max(initial=0) > MOST_CELLS_PER_AREA:
            shares = thin(as_shares(shares), MOST_CELLS_PER_AREA)
        self.errors, (self._used, (self._shares,)) = errors, keep_used_cells(shares)
        xy = project_km(*grid.centres(cells[self._used]))
        chunks = np.array_split(xy, len(xy) // CELLS_AT_ONCE + 1)
        self._cells = FieldLoadings(xy, np.concatenate([errors.covariance.at(each).loadings for each in chunks]))
        self._has_value, self._parts = np.ones(len(xy), bool), self._merge(self._shares)

    def find_parts(self, has_value: np.ndarray) -> np.ndarray:
        has_value = has_value[self._used]
        changed = np.flatnonzero(self._shares @ (has_value != self._has_value))
        if len(changed):
            self._parts[changed] = self._merge(sparse.csr_array(self._shares[changed].multiply(has_value)))
        self._has_value = has_value
        return self._parts

    def _merge(self, shares: sparse.csr_array) -> np.ndarray:
        return self.errors.covariance.component_sd(self.errors.covariance.over_areas(self._cells, shares))
