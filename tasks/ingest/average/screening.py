"""Daily values that look like a faulty monitor, judged by its own record and by its neighbours.

The limits were chosen on the 88502 files of 2014, 2015, 2018 and 2019. A day is never judged by a later month.
"""

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from tasks.ingest.average.runs import STRIDE, find_starts, spread, to_month
from tasks.networks import NETWORKS

SPIKE, STUCK = "lone_spike", "stuck_value"
SPIKE_FLOOR_UG_M3 = 100.0
SPIKE_RATIO = 6.0  # real smoke days had a witness with a fifth of their value
NEIGHBOUR_KM = 200.0
LONGEST_GAP_DAYS = 6  # between the samples of the slowest filters
# The equal values in a row that count as stuck, by the value's size in µg/m³: clean air repeats itself by chance.
STUCK_RUNS = {0.0: 7, 2.0: 5, 35.0: 3}
_MOST_REPEATS = 2 / 3  # of a month's values; about 2% of real ones repeat the day before
_EARTH_RADIUS_KM = 6371.0
_COLUMNS = ["site_id", "network", "reason", "is_set_aside", "first_day", "last_day", "n_days", "pm25"]


def _to_space_km(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Points in three dimensions, whose distances hold in Alaska and on the islands too."""
    lon, lat = np.radians(lon), np.radians(lat)
    return _EARTH_RADIUS_KM * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _find_highest_neighbours(days: pd.DataFrame, high: np.ndarray) -> np.ndarray:
    """For the rows at `high`, the highest other value nearby on their day. An equal one is a failure code as well."""
    day, pm25, highest = days.day.to_numpy(), days.pm25.to_numpy(), np.full(len(high), np.nan)
    near = np.flatnonzero(np.isin(day, day[high]) & days.lon.notna().to_numpy())
    # Days lie so far apart on a fourth axis that one search serves them all.
    points = np.column_stack([_to_space_km(days.lon.to_numpy()[near], days.lat.to_numpy()[near]), day[near] * 1e4])
    placed = np.flatnonzero(np.isin(high, near))
    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    found = tree.query_ball_point(points[np.searchsorted(near, high[placed])], NEIGHBOUR_KM)
    for index, neighbours in zip(placed, found, strict=True):
        values = pm25[near[neighbours]]
        highest[index] = max(values[values != pm25[high[index]]], default=np.nan)
    return highest


def _find_spikes(days: pd.DataFrame, month: np.ndarray, run: np.ndarray, follows: np.ndarray) -> np.ndarray:
    pm25, is_spike = days.pm25.to_numpy(), np.zeros(len(days), bool)
    if not len(high := np.flatnonzero(pm25 > SPIKE_FLOOR_UG_M3)):
        return is_spike
    # A monitor's own witnesses are its values on either side of the run of equal ones.
    first, after = np.searchsorted(run, run[high]), np.searchsorted(run, run[high], "right")
    has_next = np.append(follows, False)[after] & (np.append(month, 0)[after] == month[high])
    own = np.fmax(np.where(follows[first], pm25[first - 1], np.nan), np.where(has_next, pm25[after % len(run)], np.nan))
    witness = np.fmax(own, _find_highest_neighbours(days, high))
    is_spike[high] = pm25[high] > SPIKE_RATIO * witness  # with no witness at all, the value stands
    return is_spike


def _find_stuck(days: pd.DataFrame, month: np.ndarray, run: np.ndarray, follows: np.ndarray) -> np.ndarray:
    nth = np.arange(len(run)) - find_starts(run)[run] + 1
    needed = np.array(list(STUCK_RUNS.values()))[np.searchsorted(list(STUCK_RUNS), days.pm25.abs(), "right") - 1]
    is_stuck = spread(np.maximum, nth, run * STRIDE + month) >= needed
    # Where most monitors repeat themselves, the source holds means of longer periods and no monitor is at fault.
    source = 2 * month + days.is_preliminary.to_numpy()
    return is_stuck & (np.bincount(source, nth > 1) < _MOST_REPEATS * np.bincount(source, follows))[source]


def find_faults(days: pd.DataFrame) -> dict[str, np.ndarray]:
    """Which rows are faults, by reason.

    `days` is sorted by `monitor` and `day`, and has `pm25`, `lon`, `lat` and `is_preliminary` too.
    """
    day = days.day.to_numpy()
    follows = (np.diff(days.monitor.to_numpy(), prepend=-1) == 0) & (np.diff(day, prepend=0) <= LONGEST_GAP_DAYS)
    run = np.cumsum(~follows | (np.diff(days.pm25.to_numpy(), prepend=np.nan) != 0)) - 1
    month = to_month(day)
    is_stuck = _find_stuck(days, month, run, follows)
    return {SPIKE: _find_spikes(days, month, run, follows) & ~is_stuck, STUCK: is_stuck}


def list_faults(faults: pd.DataFrame) -> list[dict]:
    """One entry for each month of each run of equal values, among the faulty rows in their order."""
    key = faults[["monitor", "reason", "is_set_aside", "pm25"]].assign(month=to_month(faults.day.to_numpy()))
    starts = (key != key.shift()).any(axis=1) | (faults.day.diff() > LONGEST_GAP_DAYS)
    dates = faults.day.to_numpy().astype("datetime64[D]").astype(str)
    runs = faults.assign(date=dates, network=np.array(NETWORKS)[faults.network]).groupby(starts.cumsum())
    listed = runs.first().assign(first_day=runs.date.first(), last_day=runs.date.last(), n_days=runs.size())
    return listed[_COLUMNS].astype({"site_id": str}).to_dict("records")
