"""One row for each site and month, from all the versions that were read, and the account of every row."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tasks.errors import InputError
from tasks.monitors.networks import BESIDE_COLUMNS, FEWEST_DAYS, NETWORKS
from tasks.steps.s1_ingest.average.affiliation import Wanted
from tasks.steps.s1_ingest.average.averaging import MEAN_COLUMNS
from tasks.steps.s1_ingest.average.years import YearMeans
from tasks.steps.s1_ingest.read.readings import MONTH_COLUMNS, NETWORK_CODES, SITE_MONTH_TABLE, Reading, join_rows
from tasks.store.workspace import FORMAT_VERSION

_KEY = ["site_id", "month"]
_SERIES_KEY = [*_KEY, "network"]
_BESIDE = list(BESIDE_COLUMNS.values())
_ROUNDING_UG_M3 = 0.051  # two copies of a table may differ by this much through rounding alone
SITE_MONTH_COLUMNS = [
    *("site_id", "lon", "lat", "month", "pm25", "n_days", "preliminary", "site_name"),
    *("network", *BESIDE_COLUMNS.values()),
]


def _name_month(count: int) -> str:
    return str(np.datetime64(int(count), "M"))


def _refuse_conflicts(ordered: pd.DataFrame, inputs: list[dict]) -> None:
    """Rows that no rule can rank must agree."""
    rivals = ordered[~ordered.from_days & ordered.duplicated(_SERIES_KEY, keep=False)]
    values = rivals.groupby([*_SERIES_KEY, "preliminary", "n_days"], observed=True).pm25.agg(["min", "max"])
    for (site_id, month, *_), (low, high) in values[values["max"] - values["min"] > _ROUNDING_UG_M3].iterrows():
        names = ", ".join(entry["name"] for entry in inputs if SITE_MONTH_TABLE in entry["format"])
        raise InputError(
            f"{names}: site {site_id} has two values for {_name_month(month)} ({low:g} and {high:g}). "
            "Keep one row for each site and month."
        )


def _keep_wanted(saved: pd.DataFrame, wanted: Wanted, dropped: Counter[str]) -> pd.DataFrame:
    """A table that names no networks may be of either parameter, so it stays whole."""
    unwanted = wanted.unwanted_networks
    is_unwanted = saved.is_network_stated & saved.network.isin([NETWORK_CODES[name] for name in unwanted])
    dropped["other_parameter"] += int(is_unwanted.sum())
    return saved[~is_unwanted].assign(**{BESIDE_COLUMNS[name]: np.nan for name in unwanted if name in BESIDE_COLUMNS})


def _choose_versions(rows: pd.DataFrame, inputs: list[dict], dropped: Counter[str]) -> pd.DataFrame:
    """A table does not say which days it holds, so one version of a network's site-month wins whole."""
    ranking = {"preliminary": True, "n_days": False, "from_days": False, "pm25": True, "lon": True, "lat": True}
    order = dict.fromkeys(_SERIES_KEY, True) | ranking | {"site_name": False} | dict.fromkeys(_BESIDE, True)
    rows = rows.sort_values(list(order), ascending=list(order.values()))
    _refuse_conflicts(rows, inputs)
    rows[_BESIDE] = rows.groupby(_KEY, observed=True)[_BESIDE].transform("first")
    is_repeat = rows.duplicated(_SERIES_KEY)
    dropped["duplicate"] += int(rows.n_rows[is_repeat].sum())
    return rows[~is_repeat]


def _choose_networks(rows: pd.DataFrame, dropped: Counter[str], counted: Counter[str]) -> pd.DataFrame:
    """The best network has the row. What the others read stays beside it, and their rows count as kept."""
    rows = rows.assign(is_short=rows.n_days < FEWEST_DAYS).sort_values([*_KEY, "is_short", "network"])
    is_beaten = rows.duplicated(_KEY)
    site_month = (~is_beaten).cumsum()
    is_beside = is_beaten & ~rows.is_short & ~rows.preliminary
    is_beside &= rows.network.isin([NETWORK_CODES[network] for network in BESIDE_COLUMNS])
    for network, column in BESIDE_COLUMNS.items():
        is_own = rows.network == NETWORK_CODES[network]
        measured = rows.pm25.where(is_beside & is_own).groupby(site_month).transform("first")
        rows[column] = measured.fillna(rows[column]).mask(is_own)
    counted["rows_beside_a_better_network"] += int(rows.n_rows[is_beside].sum())
    dropped["another_network_has_the_month"] += int(rows.n_rows[is_beaten & ~is_beside].sum())
    rows["n_rows"] = rows.n_rows.where(~is_beaten | is_beside, 0).groupby(site_month).transform("sum")
    return rows[~is_beaten].reset_index(drop=True)


def merge_months(
    averaged: pd.DataFrame, reading: Reading, wanted: Wanted, dropped: Counter[str], counted: Counter[str]
) -> pd.DataFrame:
    """The means of daily rows and the rows of saved tables, sorted by site and month. Adds to the counters."""
    saved = _keep_wanted(reading.months, wanted, dropped)
    averaged = averaged.assign(from_days=True, is_network_stated=True, **dict.fromkeys(_BESIDE, np.nan))
    columns = MONTH_COLUMNS | {"n_rows": "int64", "from_days": "bool"}
    rows = join_rows([averaged, saved.assign(n_rows=1, from_days=False)], columns)
    if len(saved):
        rows = _choose_versions(rows, reading.inputs, dropped)
    return _choose_networks(rows, dropped, counted)


def _finish_table(rows: pd.DataFrame) -> pd.DataFrame:
    """A month without a place or a name takes the site's earlier one, never a later one."""
    rows = rows.assign(site_name=rows.site_name.astype(str).where(rows.site_name != ""))
    known = rows.groupby("site_id", observed=True)[["lon", "lat", "site_name"]].ffill()
    return rows.assign(
        site_id=rows.site_id.astype(str),
        month=pd.Series(rows.month.to_numpy().astype("datetime64[M]").astype("U7"), dtype=str),
        network=pd.Series(np.array(NETWORKS)[rows.network], dtype=str),
        lon=known.lon,
        lat=known.lat,
        site_name=known.site_name.fillna("").astype(str),
    )[SITE_MONTH_COLUMNS]


def combine(
    reading: Reading,
    years: list[YearMeans],
    origins: dict[str, str],
    notes: list[str],
    wanted: Wanted,
    interruptions: Sequence[str] = (),
) -> tuple[pd.DataFrame, dict]:
    """Site-months sorted by site and month, and their accounting. `origins` says where each checksum came from."""
    dropped = sum((year.dropped for year in years), reading.dropped.copy())
    counted = sum((year.counted for year in years), Counter[str]())
    averaged = join_rows((year.means for year in years), MEAN_COLUMNS)
    rows = merge_months(averaged, reading, wanted, dropped, counted)
    table = _finish_table(rows)
    counted["site_months_without_coordinates"] = int(table.lon.isna().sum())
    notes = [*notes, *reading.notes]
    if n_rows := counted["uncorrected_t640_rows"]:
        notes.append(f"{n_rows:,} daily values are from uncorrected Teledyne T640 monitors, which read about 20% high.")
    if n_unplaced := counted["site_months_without_coordinates"]:
        notes.append(f"{n_unplaced:,} site-months have no coordinates, so they cannot be mapped.")
    accounting = {
        "format_version": FORMAT_VERSION,
        "inputs": [{"name": entry["name"], "origin": origins[entry["sha256"]]} | entry for entry in reading.inputs],
        "rows_read": sum(entry["rows_read"] for entry in reading.inputs),
        "rows_kept": int(rows.n_rows.sum()),
        "dropped": dict(sorted((+dropped).items())),
        "counted": dict(sorted((+counted).items())),
        "screened": [fault for year in years for fault in year.faults],
        "notes": notes,
        "interruptions": list(interruptions),
        "synthetic": reading.is_synthetic,
    }
    return table, accounting


def refuse_unusable(table: pd.DataFrame, accounting: dict, parameters: tuple[int, ...]) -> None:
    """Stop when the sources, taken together, gave nothing that could be put on a map."""
    names = [entry["name"] for entry in accounting["inputs"]]
    named = ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "") or "The sources"
    if table.empty:
        reasons = ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in accounting["dropped"].items())
        cure = "Give a source with daily PM2.5 values."
        if "other_parameter" in accounting["dropped"] and len(parameters) == 1:
            cure = f"For the other PM2.5 parameter, use --parameter {88502 if parameters == (88101,) else 88101}."
        raise InputError(
            f"{named}: no data for parameter {' or '.join(map(str, parameters))} "
            f"({f'rows dropped: {reasons}' if reasons else 'no rows'}). {' '.join([*accounting['notes'][:3], cure])}"
        )
    if table.lon.isna().all():
        raise InputError(
            f"{named}: no row has coordinates (latitude and longitude). Use the file as it was downloaded; for AirNow, "
            "use daily_data_v2.dat, or add AQS data for the same sites as another source."
        )
