"""From daily rows to monthly means of each series: the monitors of one network at one site.

Rows are sorted by their content first, so their order never changes a digit.
"""

from collections import Counter

import numpy as np
import pandas as pd

from tasks.base.monitors.networks import NETWORKS, REGULATORY
from tasks.steps.s1_ingest.average.runs import STRIDE, Rows, average, find_starts, spread, to_month
from tasks.steps.s1_ingest.average.screening import find_faults, list_faults
from tasks.steps.s1_ingest.read.readings import NETWORK_CODES, Origin

UNCORRECTED_T640 = (236, 238)  # these read about 20% high
ALIGNED_T640 = (636, 638, 736, 738)


def _sort_rows(days: pd.DataFrame) -> Rows:
    rows = {name: days[name].to_numpy() for name in ("pm25", "origin", "method", "changed")}
    series = days.site_id.cat.codes.to_numpy(np.int64) * len(NETWORKS) + days.network.to_numpy()
    rows["series_day"] = series * STRIDE + days.day.to_numpy()
    rows["monitor_day"] = (rows["series_day"] << 16) + days.poc.to_numpy().astype(np.uint16)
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


def _choose_rows(days: pd.DataFrame, dropped: Counter[str]) -> Rows:
    """Apply the rules that compare rows."""
    rows = _sort_rows(days)

    def drop(is_dropped: np.ndarray, reason: str) -> None:
        if is_dropped.any():
            dropped[reason] += int(is_dropped.sum())
            rows.update({name: values[~is_dropped] for name, values in rows.items()})

    def is_beaten(rank: np.ndarray, key: str) -> np.ndarray:
        return rank < spread(np.maximum, rank, rows[key])

    drop(is_beaten(rows["origin"] == Origin.AQS, "series_day"), "airnow_replaced_by_aqs")
    drop(is_beaten(-rows["origin"], "series_day"), "duplicate")
    is_uncorrected = np.isin(rows["method"], UNCORRECTED_T640)
    # An export without methods may repeat a row whose method another file gives.
    is_uncorrected |= (rows["method"] == 0) & spread(np.maximum, is_uncorrected, rows["monitor_day"])
    has_aligned = spread(np.maximum, np.isin(rows["method"], ALIGNED_T640), rows["series_day"])
    drop(is_uncorrected & has_aligned, "t640_replaced_by_aligned")
    drop(is_beaten(rows["changed"], "monitor_day"), "replaced_by_later_revision")
    drop((np.diff(rows["monitor_day"], prepend=-1) == 0) & (np.diff(rows["pm25"], prepend=np.nan) == 0), "duplicate")
    return rows


def _screen_rows(days: pd.DataFrame, rows: Rows, keeps_zeros: bool, dropped: Counter[str]) -> tuple[Rows, list[dict]]:
    """The rows without their faults, and a list of those. Validated regulatory values are listed, but stay."""
    monitor = (rows["series_day"] // STRIDE << 16) + (rows["monitor_day"] & 0xFFFF)
    order = np.argsort(monitor, kind="stable")
    shown = days[["site_id", "network", "day", "pm25", "lon", "lat"]].take(rows["position"][order])
    shown = shown.assign(monitor=monitor[order], is_preliminary=rows["origin"][order] != Origin.AQS)
    if shown.lon.isna().any():  # as in AirNow's older files
        shown = shown.fillna(shown.groupby("site_id", observed=True)[["lon", "lat"]].transform("first"))
    is_trusted = (shown.network == NETWORK_CODES[REGULATORY]) | (keeps_zeros & (shown.pm25 == 0))
    is_droppable = (shown.is_preliminary | ~is_trusted).to_numpy()
    is_kept, faults = np.ones(len(order), bool), []
    for reason, is_fault in find_faults(shown).items():
        is_kept[order[is_fault & is_droppable]] = False
        dropped[reason] += int((is_fault & is_droppable).sum())
        faults += list_faults(shown[is_fault].assign(reason=reason, set_aside=is_droppable[is_fault]))
    faults.sort(key=lambda fault: (fault["first_day"], fault["site_id"]))
    return {name: values[is_kept] for name, values in rows.items()}, faults


def average_days(
    days: pd.DataFrame, keeps_zeros: bool, dropped: Counter[str], counted: Counter[str]
) -> tuple[pd.DataFrame, list[dict]]:
    """Average by monitor and day, then across monitors, then across days. Adds to `dropped` and `counted`.

    Returns the means, and the faults that screening found.
    """
    rows, faults = _screen_rows(days, _choose_rows(days, dropped), keeps_zeros, dropped)
    is_preliminary = rows["origin"] != Origin.AQS
    counted["uncorrected_t640_rows"] += int(np.isin(rows["method"], UNCORRECTED_T640).sum())
    counted["airnow_rows"] += int(is_preliminary.sum())

    series, day = np.divmod(rows["series_day"], STRIDE)
    series_month = series * STRIDE + to_month(day)
    by_monitor, monitor_starts = average(rows["pm25"], rows["monitor_day"])
    by_day, day_starts = average(by_monitor, rows["series_day"][monitor_starts])
    by_month, month_starts = average(by_day, series_month[monitor_starts[day_starts]])
    starts = find_starts(series_month)

    def take_last(has_value: np.ndarray) -> np.ndarray:
        """The position in `days` of each month's last row with a value, from AQS where there is one."""
        n_rows = len(is_preliminary)
        rank = has_value[rows["position"]] * (2 - is_preliminary) * n_rows + np.arange(n_rows)
        return rows["position"][np.maximum.reduceat(rank, starts) % max(n_rows, 1)]

    placed, named = take_last(days.lon.notna().to_numpy()), take_last((days.site_name != "").to_numpy())
    means = pd.DataFrame(
        {
            "site_id": days.site_id.array.take(placed),
            "month": series_month[starts] % STRIDE,
            "pm25": by_month,
            "lon": days.lon.to_numpy()[placed],
            "lat": days.lat.to_numpy()[placed],
            "site_name": days.site_name.array.take(named),
            "n_days": np.diff(month_starts, append=len(by_day)),
            "preliminary": np.maximum.reduceat(is_preliminary, starts),
            "network": series[starts] % len(NETWORKS),
            "n_rows": np.diff(starts, append=len(series_month)),
        }
    )
    return means, faults
