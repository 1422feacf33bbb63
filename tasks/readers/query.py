"""Monthly values at exact places: for rows of places and periods, or for every month of one place."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tasks.errors import InputError
from tasks.files import expand_home
from tasks.geography.boundaries import within_region
from tasks.geography.projection import project_km
from tasks.modelling.error_model import count_days
from tasks.modelling.scores import QUANTILE_COLUMNS
from tasks.modelling.site_months import places_km
from tasks.months import month_range, to_count
from tasks.readers.predictor import Predictor
from tasks.store.releases import Release, find_release
from tasks.store.workspace import Workspace
from tasks.tables.hints import Hints
from tasks.tables.points import Points, read_points
from tasks.tables.table import attach_variables

BLOCK_ROW_MONTHS = 1_000_000
DECIMALS = 4
logger = logging.getLogger("pm25")


def query(
    points: pd.DataFrame | Path | str,
    workspace: Path | str = "workspace",
    release: Path | str | None = None,
    **hints: Any,
) -> pd.DataFrame:
    """Answer rows of `lon`, `lat` and either `month` or `start` and `end`, keeping their order and other columns.

    Each answer is from the release's models at the exact point, and at a cell's centre it equals the grid. A period
    covers whole months, both ends included, weighted by their days. It is answered only if all of its months are.

    Parameters
    ----------
    points
        A table, or a file in any form that `pm25 query` reads.
    workspace
        The folder that holds `releases/`, and what is downloaded.
    release
        A month, a revision such as `2015-12/r1`, a folder or a web address. Default: the latest.
    **hints
        The flags that say how to read the table: `columns`, such as `{"lon": "home_x"}`, `date_order`,
        `date_origin`, `crs` and `layer`.

    Returns
    -------
    pandas.DataFrame
        The rows, with the columns below added. A column of yours with one of these names gets the prefix `input_`.

        - `pm25`, `pm25_lower`, `pm25_upper`: the median and its interval, in µg/m³.
        - `kind`: `estimate`, `forecast` (also a period that reaches into it), or why there is no answer:
          `outside_region`, `outside_period`, `month_without_data`, `too_far_from_monitors`, `invalid_coordinates`,
          `swapped_coordinates`, `invalid_month` or `invalid_period`.
        - `bounds`, only when a row spans several months: `monthly_interval` or `mean_of_monthly_bounds`. The latter
          is wider than an interval for the mean, since monthly errors partly cancel.
        - `preliminary`, `synthetic`: only when the release holds such data.

    Raises
    ------
    InputError
        When the table or the release is unusable as a whole.
    """
    rows = read_points(points, Hints(**hints))
    found = find_release(Workspace(expand_home(workspace)).releases, str(release) if release else None)
    _warn_of_dates(rows, found)
    return answer_points(rows, found, Predictor(found))


def _warn_of_dates(points: Points, release: Release) -> None:
    opens, after = points.first_day, points.last_day + 1
    is_whole = (opens == opens.astype("datetime64[M]")) & (after == after.astype("datetime64[M]"))
    if count := np.count_nonzero(~is_whole & (points.problem == "")):
        logger.warning(
            "%s rows give dates, but each value is that of their whole months, and its interval is too narrow for a "
            "day or a week. For values by day, use `pm25 exposure`%s.",
            f"{count:,}",
            "" if release.manifest["format_version"] >= 3 else " on a release in format 3 or later",
        )


def answer_points(points: Points, release: Release, predictor: Predictor) -> pd.DataFrame:
    start, end = _to_counts(points.start), _to_counts(points.end)
    kind = _find_obstacles(points, start, end, release, predictor.region)
    asked = np.flatnonzero(kind == "")
    quantiles = np.full((len(kind), 3), np.nan)
    blocks = np.cumsum(end[asked] - start[asked] + 1) // BLOCK_ROW_MONTHS
    for block in np.unique(blocks):
        rows = asked[blocks == block]
        quantiles[rows] = _mean_over_periods(predictor, points.lon[rows], points.lat[rows], start[rows], end[rows])
    kind[asked] = np.where(end[asked] > predictor.origin, "forecast", "estimate")
    kind[asked[np.isnan(quantiles[asked, 1])]] = "too_far_from_monitors"

    lower, median, upper = quantiles.round(DECIMALS).T
    added = {"pm25": median, "pm25_lower": lower, "pm25_upper": upper, "kind": kind}
    is_answered, edition = ~np.isnan(median), release.edition
    if (end > start).any():
        added["bounds"] = np.select([~is_answered, end > start], ["", "mean_of_monthly_bounds"], "monthly_interval")
    if edition.preliminary_months:
        added["preliminary"] = is_answered & periods_holding(edition.preliminary_months, start, end)
    if edition.synthetic:
        added["synthetic"] = np.ones(len(kind), bool)
    return attach_variables(append_columns(points.columns, added), points.columns.columns, points.variables)


def _to_counts(months: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(months)
    return np.array([to_count(month) if month else 0 for month in distinct], dtype=int)[codes]


def periods_holding(months: tuple[str, ...], start: np.ndarray, end: np.ndarray) -> np.ndarray:
    counts = sorted(map(to_count, months))
    return np.searchsorted(counts, end, "right") > np.searchsorted(counts, start, "left")


def find_unmapped_periods(release: Release, start: np.ndarray, end: np.ndarray) -> dict[str, np.ndarray]:
    """By reason. A period needs every month: a partial mean would mislead."""
    months = release.manifest["months"] + release.manifest["forecast_months"]
    return {
        "outside_period": (start < to_count(months[0])) | (end > to_count(months[-1])),
        "month_without_data": periods_holding(release.edition.missing_months, start, end),
    }


def _find_obstacles(
    points: Points, start: np.ndarray, end: np.ndarray, release: Release, region: tuple[str, ...]
) -> np.ndarray:
    """Why each row has no answer, or empty text."""
    obstacles = {"outside_region": ~within_region(points.lon, points.lat, region)}
    obstacles |= find_unmapped_periods(release, start, end)
    found = np.select(list(obstacles.values()), list(obstacles), "").astype(object)
    return np.where(points.problem == "", found, points.problem)


def _mean_over_periods(
    predictor: Predictor, lon: np.ndarray, lat: np.ndarray, start: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """Months count by their days, as in the annual means."""
    xy, place_of_row = np.unique(project_km(lon, lat), axis=0, return_inverse=True)
    lengths = end - start + 1
    firsts = np.cumsum(lengths) - lengths
    times = np.repeat(start - firsts, lengths) + np.arange(lengths.sum())
    days = count_days(times)[:, None]
    quantiles = predictor.predict(xy, np.repeat(place_of_row, lengths), times)
    return np.add.reduceat(quantiles * days, firsts) / np.add.reduceat(days, firsts)


def append_columns(own: pd.DataFrame, added: dict[str, Any]) -> pd.DataFrame:
    """A column of the user's that has an answer's name stays, as `input_` + its name."""
    renamed = {}
    for name in added.keys() & set(own.columns):
        renamed[name] = f"input_{name}"
        while renamed[name] in own.columns:
            renamed[name] = f"input_{renamed[name]}"
    kept = own.rename(columns=renamed)
    return pd.concat([kept, pd.DataFrame(added, copy=False).set_axis(kept.index)], axis="columns")


def query_series(release: Release, lon: float, lat: float, plot: Path | None) -> pd.DataFrame:
    months = release.manifest["months"] + release.manifest["forecast_months"]
    points = read_points(pd.DataFrame({"lon": lon, "lat": lat, "month": month_range(months[0], months[-1])}))
    predictor = Predictor(release)
    series = answer_points(points, release, predictor)
    if series["pm25"].isna().all():
        reason = series["kind"].iloc[0].replace("_", " ")
        raise InputError(f"{release.name} has no values at longitude {lon:g}, latitude {lat:g}: {reason}.")
    if plot:
        _draw(plot, release, series, predictor.site_months)
    return series


def _draw(path: Path, release: Release, series: pd.DataFrame, site_months: pd.DataFrame) -> None:
    from tasks.products.figures import draw_series

    lon, lat = series["lon"].iloc[0], series["lat"].iloc[0]
    distance_km = np.linalg.norm(places_km(site_months) - project_km(lon, lat), axis=1)
    site = site_months["site_id"].iloc[distance_km.argmin()]
    observed = site_months[site_months["site_id"] == site].set_index("month")["pm25"]
    draw_series(
        path,
        release.edition,
        f"{lat:g}°N, {-lon:g}°W",
        series["month"].tolist(),
        series[QUANTILE_COLUMNS].to_numpy(),
        observed,
        f"Nearest monitor, {site} ({distance_km.min():.0f} km)",
    )
