"""From daily rows to site-months. Rows are sorted by their content first, so their order never changes a digit."""

from collections import Counter

import numpy as np
import pandas as pd

from tasks.ingest.read.readings import Origin
from tasks.settings.ingest import PM25_PARAMETERS

UNCORRECTED_T640 = (236, 238)  # these read about 20% high
ALIGNED_T640 = (636, 638, 736, 738)
# A year before AQS thins out, and the half year over which it does.
RECENT_AQS_MONTHS = 18
SITE_STRIDE = 1 << 16  # more days, and so more months, than lie between 1970 and 2100

Rows = dict[str, np.ndarray]


def to_month(day: np.ndarray) -> np.ndarray:
    months_by_day = np.arange(SITE_STRIDE).astype("datetime64[D]").astype("datetime64[M]").astype(np.int32)
    return months_by_day[day]


def _find_starts(key: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(key, prepend=-1))


def _spread(reduce: np.ufunc, values: np.ndarray, key: np.ndarray) -> np.ndarray:
    """Give each row the reduction over its run of equal keys."""
    starts = _find_starts(key)
    return np.repeat(reduce.reduceat(values, starts), np.diff(starts, append=len(key)))


def _average(values: np.ndarray, key: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over each run of equal keys, and where the runs start."""
    starts = _find_starts(key)
    return np.add.reduceat(values, starts) / np.diff(starts, append=len(key)), starts


def _find_lapsed_sites(days: pd.DataFrame, reported: pd.DataFrame) -> np.ndarray:
    """AirNow file rows at sites that had not recently reported to AQS, as of the row's own month."""
    is_lapsed = np.zeros(len(days), bool)
    is_feed = days.origin.to_numpy() == Origin.AIRNOW_FILE
    if not is_feed.any():
        return is_lapsed
    sites, months = days.site_id.cat.codes.to_numpy(), to_month(days.day.to_numpy())
    is_aqs = days.origin.to_numpy() == Origin.AQS
    aqs_months = np.concatenate([months[is_aqs], reported.month])
    aqs_sites = np.concatenate([sites[is_aqs], days.site_id.cat.categories.get_indexer(reported.site_id)])
    with_aqs = np.flatnonzero(np.bincount(aqs_months))
    for month in np.unique(months[is_feed]):
        if len(recent := with_aqs[with_aqs <= month][-RECENT_AQS_MONTHS:]):
            rows = is_feed & (months == month)
            is_lapsed[rows] = ~np.isin(sites[rows], aqs_sites[(aqs_months >= recent[0]) & (aqs_months <= month)])
    return is_lapsed


def _sort_rows(days: pd.DataFrame) -> Rows:
    rows = {name: days[name].to_numpy() for name in ("pm25", "origin", "parameter", "method", "changed")}
    rows["site_day"] = days.site_id.cat.codes.to_numpy(np.int64) * SITE_STRIDE + days.day.to_numpy()
    rows["monitor_day"] = (rows["site_day"] << 16) + days.poc.to_numpy().astype(np.uint16)
    rows["position"] = np.arange(len(days))
    order = np.argsort(rows["monitor_day"], kind="stable")
    key = rows["monitor_day"][order]
    is_tied = np.diff(key, prepend=-1) == 0
    is_tied[:-1] |= is_tied[1:].copy()
    tied = order[is_tied]  # usually none, which saves a slow sort on many keys
    names = days.site_name.cat.codes.to_numpy()
    ties = (-names[tied], days.lat.to_numpy()[tied], days.lon.to_numpy()[tied], -rows["method"][tied])
    order[is_tied] = tied[np.lexsort((*ties, rows["pm25"][tied], key[is_tied]))]
    return {name: values[order] for name, values in rows.items()}


def _choose_rows(days: pd.DataFrame, reported: pd.DataFrame, dropped: Counter[str]) -> Rows:
    """Apply the rules that compare rows."""
    rows = _sort_rows(days)

    def drop(is_dropped: np.ndarray, reason: str) -> None:
        if is_dropped.any():
            dropped[reason] += int(is_dropped.sum())
            rows.update({name: values[~is_dropped] for name, values in rows.items()})

    def is_beaten(rank: np.ndarray, key: str) -> np.ndarray:
        return rank < _spread(np.maximum, rank, rows[key])

    drop(_find_lapsed_sites(days, reported)[rows["position"]], "airnow_site_not_recently_in_aqs")
    drop(is_beaten(rows["origin"] == Origin.AQS, "site_day"), "airnow_replaced_by_aqs")
    drop(is_beaten(-rows["origin"], "site_day"), "duplicate")
    drop(is_beaten(rows["parameter"] == PM25_PARAMETERS[0], "site_day"), "88502_replaced_by_88101")
    is_uncorrected = np.isin(rows["method"], UNCORRECTED_T640)
    # An export without methods may repeat a row whose method another file gives.
    is_uncorrected |= (rows["method"] == 0) & _spread(np.maximum, is_uncorrected, rows["monitor_day"])
    has_aligned = _spread(np.maximum, np.isin(rows["method"], ALIGNED_T640), rows["site_day"])
    drop(is_uncorrected & has_aligned, "t640_replaced_by_aligned")
    drop(is_beaten(rows["changed"], "monitor_day"), "replaced_by_later_revision")
    drop((np.diff(rows["monitor_day"], prepend=-1) == 0) & (np.diff(rows["pm25"], prepend=np.nan) == 0), "duplicate")
    return rows


def average_days(
    days: pd.DataFrame, reported: pd.DataFrame, dropped: Counter[str], counted: Counter[str]
) -> pd.DataFrame:
    """Average by monitor and day, then across monitors, then across days. Adds to `dropped` and `counted`.

    `reported` has the `site_id` and `month` of validated values that are known from elsewhere.
    """
    rows = _choose_rows(days, reported, dropped)
    is_preliminary = rows["origin"] != Origin.AQS
    counted["uncorrected_t640_rows"] += int(np.isin(rows["method"], UNCORRECTED_T640).sum())
    counted["airnow_rows"] += int(is_preliminary.sum())

    sites, day = np.divmod(rows["site_day"], SITE_STRIDE)
    site_month = sites * SITE_STRIDE + to_month(day)
    by_monitor, monitor_starts = _average(rows["pm25"], rows["monitor_day"])
    by_day, day_starts = _average(by_monitor, rows["site_day"][monitor_starts])
    by_month, month_starts = _average(by_day, site_month[monitor_starts[day_starts]])
    starts = _find_starts(site_month)

    def take_last(has_value: np.ndarray) -> np.ndarray:
        """The position in `days` of each month's last row with a value, from AQS where there is one."""
        n_rows = len(is_preliminary)
        rank = has_value[rows["position"]] * (2 - is_preliminary) * n_rows + np.arange(n_rows)
        return rows["position"][np.maximum.reduceat(rank, starts) % max(n_rows, 1)]

    placed, named = take_last(days.lon.notna().to_numpy()), take_last((days.site_name != "").to_numpy())
    return pd.DataFrame(
        {
            "site_id": days.site_id.array.take(placed),
            "month": site_month[starts] % SITE_STRIDE,
            "pm25": by_month,
            "lon": days.lon.to_numpy()[placed],
            "lat": days.lat.to_numpy()[placed],
            "site_name": days.site_name.array.take(named),
            "n_days": np.diff(month_starts, append=len(by_day)),
            "preliminary": np.maximum.reduceat(is_preliminary, starts),
            "n_rows": np.diff(starts, append=len(site_month)),
        }
    )
