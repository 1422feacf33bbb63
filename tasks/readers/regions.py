"""A published release summarised over a user's own polygons."""

import logging
from collections.abc import Callable, Iterator
from itertools import pairwise, starmap
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import shapely

from stdk.copula import ErrorModel
from tasks.errors import InputError
from tasks.geography.grid import Grid
from tasks.geography.layers import Layers
from tasks.geography.projection import project_km
from tasks.modelling.error_model import load_release_errors
from tasks.months import to_count
from tasks.netcdf import open_netcdf
from tasks.products.area_means import Weights, find_people_within
from tasks.products.area_summary import summarise_areas, summarise_in_groups
from tasks.products.area_table import ADDED_COLUMNS, AreaTable
from tasks.products.years import list_whole_years
from tasks.progress import track_progress
from tasks.store.edition import list_days
from tasks.store.releases import CHUNK_SIDE, CHUNK_TIMES, FORECAST_FILE, MONTHLY_FILE, Release
from tasks.tables.hints import Hints
from tasks.tables.polygons import read_polygons
from tasks.tables.values.dates import parse_span

ROW_COLUMN = "polygon_number"
MOST_DAILY_ROWS = 20_000_000  # about 1 GB
MOST_CELL_MONTHS = 10_000_000  # read at once: 120 MB
logger = logging.getLogger("pm25")


def summarise_polygons(
    release: Release, polygons: Path, by: str = "month", first: str | None = None, last: str | None = None, **hints: Any
) -> AreaTable:
    """One row per polygon and `month`, whole `year` or `day`. Days may be limited to those from `first` to `last`.

    `hints` may choose a `layer`, a `crs` or `columns`.
    """
    if (first or last) and by != "day":
        raise InputError("--from and --to choose the days of --by day. Add that, or leave them out.")
    columns, shapes = read_polygons(polygons, Hints(**hints))
    release.require_whole((MONTHLY_FILE, FORECAST_FILE))
    months, forecast_months = release.manifest["months"], release.manifest["forecast_months"]
    years = list_whole_years(months) if by == "year" else []
    if by == "year" and not years:
        raise InputError(f"{release.name} has no year with maps for all twelve months. Leave out --by year.")
    files = [release.folder / MONTHLY_FILE] + ([release.folder / FORECAST_FILE] if forecast_months else [])
    grid, errors, months = _read_grid(files[0]), load_release_errors(release), months + forecast_months
    periods = _choose_days(release, months, first, last, len(shapes)) if by == "day" else years or months
    summarise_days = _prepare_days(release, errors, periods) if by == "day" else None

    def summarise(weights: Weights, cells: np.ndarray) -> list[np.ndarray]:
        maps = _read_quantiles(files, grid, cells)
        if summarise_days:
            return [summarise_days(weights, project_km(*grid.centres(cells)), zip(months, maps, strict=True))]
        by_month, by_year = summarise_areas(weights, grid, months, maps, years, errors, cells)
        return [by_year if by == "year" else by_month]

    means, reaches_grid = summarise_in_groups(shapes, grid, find_people_within(shapes) if errors else None, summarise)
    reasons = np.select([shapely.is_empty(shapes), ~reaches_grid], ["not a polygon", "outside the region"], "")
    return AreaTable(release.edition, _describe_rows(columns, len(shapes), by), by, periods, means, reasons)


def _choose_days(release: Release, months: list[str], first: str | None, last: str | None, n_areas: int) -> list[str]:
    mapped = [day for month in months for day in list_days(month)]
    start, end = (str(parse_span(text)[side]) if text else mapped[-side] for side, text in enumerate((first, last)))
    if not (days := [day for day in mapped if start <= day <= end]):
        raise InputError(f"{release.name} has no days from {start} to {end}. It runs from {mapped[0]} to {mapped[-1]}.")
    if start < mapped[0] or end > mapped[-1]:
        logger.warning("%s has only the days from %s to %s.", release.name, mapped[0], mapped[-1])
    if n_areas * len(days) > MOST_DAILY_ROWS:
        raise InputError(
            f"{n_areas:,} polygons on {len(days):,} days would make over {MOST_DAILY_ROWS:,} rows. "
            "Ask for fewer days at a time with --from and --to."
        )
    return days


def _prepare_days(release: Release, errors: ErrorModel | None, days: list[str]) -> Callable[..., np.ndarray]:
    # These load PyTorch and Prefect, which months and years do not need.
    from tasks.modelling.daily_model import explain_missing_days, load_release_days
    from tasks.products.area_days import summarise_areas_by_day

    if not (daily := errors and load_release_days(release, errors)):
        raise InputError(explain_missing_days(release))
    wanted, layers = {day[:7] for day in days}, Layers(**release.manifest["layers"])
    if lacking := sorted(
        month for month in wanted if month <= release.month and to_count(month) not in daily.solutions
    ):
        logger.warning(
            "%s months, from %s, came only as monthly means: each day has its month's value.", len(lacking), lacking[0]
        )

    def summarise(weights: Weights, xy: np.ndarray, maps: Iterator[tuple[str, np.ndarray]]) -> np.ndarray:
        with track_progress("Averaging days") as report:
            own = ((month, quantiles) for month, quantiles in maps if month in wanted)
            return summarise_areas_by_day(weights, xy, own, days, daily, layers, report)

    return summarise


def _read_grid(path: Path) -> Grid:
    with open_netcdf(path) as dataset:
        dataset.set_auto_mask(False)
        # Cells too far from a monitor have no PM2.5, but they do have a distance.
        mask = ~np.isnan(dataset["monitor_distance_km"][0])
        region = tuple(getattr(dataset, "region", "").split())
        return Grid(float(dataset.resolution_degrees), region, dataset["lon"][:], dataset["lat"][:], mask)


def _read_quantiles(files: list[Path], grid: Grid, cells: np.ndarray) -> Iterator[np.ndarray]:
    """Each month's (cells, 3), from only the chunks around those cells."""
    rows, columns = grid.locate(cells)
    edges = np.flatnonzero(np.diff(rows // CHUNK_SIDE, prepend=-1, append=-1))
    step = min(max(MOST_CELL_MONTHS // max(len(cells), 1), 1), CHUNK_TIMES)
    for path in files:
        with open_netcdf(path) as dataset:
            dataset.set_auto_mask(False)
            for first in range(0, len(dataset["time"]), step):
                maps = np.empty((min(step, len(dataset["time"]) - first), len(cells), 3), np.float32)
                for band in starmap(slice, pairwise(edges)):
                    south, west = rows[band].min(), columns[band].min()
                    window = np.s_[first : first + step, south : rows[band].max() + 1, west : columns[band].max() + 1]
                    for index, name in enumerate(("pm25_lower", "pm25", "pm25_upper")):
                        maps[:, band, index] = dataset[name][window][:, rows[band] - south, columns[band] - west]
                yield from maps


def _describe_rows(columns: pa.Table, n_rows: int, by: str) -> pa.Table:
    """Number the rows from 1, and keep a user's column whose name is taken under `input_` and that name."""
    names = [ROW_COLUMN]
    for name in columns.column_names:
        unique = name
        while unique in (*names, by, *ADDED_COLUMNS) or (unique != name and unique in columns.column_names):
            unique = f"input_{unique}"
        names.append(unique)
    return pa.table([np.arange(1, n_rows + 1), *columns.columns], names=names)
