"""One table of site-months from everything that was read, and the account of every row."""

from collections import Counter

import numpy as np
import pandas as pd

from tasks.errors import InputError
from tasks.ingest.average.averaging import average_days
from tasks.ingest.read.readings import MONTH_COLUMNS, SITE_MONTH_TABLE, Reading, join_readings, join_rows
from tasks.workspace import FORMAT_VERSION

SITE_MONTH_COLUMNS = ["site_id", "lon", "lat", "month", "pm25", "n_days", "preliminary", "site_name"]
_KEY = ["site_id", "month"]
_ROUNDING_UG_M3 = 0.051  # two copies of a table may differ by this much through rounding alone


def _name_month(count: int) -> str:
    return str(np.datetime64(int(count), "M"))


def _refuse_conflicts(ordered: pd.DataFrame, inputs: list[dict]) -> None:
    """Rows that no rule can rank must agree."""
    rivals = ordered[~ordered.from_days & ordered.duplicated(_KEY, keep=False)]
    values = rivals.groupby([*_KEY, "preliminary", "n_days"], observed=True).pm25.agg(["min", "max"])
    for (site_id, month, *_), (low, high) in values[values["max"] - values["min"] > _ROUNDING_UG_M3].iterrows():
        names = ", ".join(entry["name"] for entry in inputs if SITE_MONTH_TABLE in entry["format"])
        raise InputError(
            f"{names}: site {site_id} has two values for {_name_month(month)} ({low:g} and {high:g}). "
            "Keep one row for each site and month."
        )


def _merge_months(averaged: pd.DataFrame, reading: Reading, dropped: Counter[str]) -> pd.DataFrame:
    """A table does not say which days it holds, so one version of a site-month wins whole."""
    rows = join_rows(
        [averaged.assign(from_days=True), reading.months.assign(n_rows=1, from_days=False)],
        MONTH_COLUMNS | {"n_rows": "int64", "from_days": "bool"},
    )
    ranking = {"preliminary": True, "n_days": False, "from_days": False, "pm25": True, "lon": True, "lat": True}
    order = dict.fromkeys(_KEY, True) | ranking | {"site_name": False}
    if len(reading.months):
        rows = rows.sort_values(list(order), ascending=list(order.values()))
        _refuse_conflicts(rows, reading.inputs)
    is_repeat = rows.duplicated(_KEY)
    dropped["duplicate"] += int(rows.n_rows[is_repeat].sum())
    return rows[~is_repeat].reset_index(drop=True)


def _finish_table(rows: pd.DataFrame) -> pd.DataFrame:
    """A month without a place or a name takes the site's earlier one, never a later one."""
    rows = rows.assign(site_name=rows.site_name.astype(str).where(rows.site_name != ""))
    known = rows.groupby("site_id", observed=True)[["lon", "lat", "site_name"]].ffill()
    return rows.assign(
        site_id=rows.site_id.astype(str),
        month=pd.Series(rows.month.to_numpy().astype("datetime64[M]").astype("U7"), dtype=str),
        lon=known.lon,
        lat=known.lat,
        site_name=known.site_name.fillna("").astype(str),
    )[SITE_MONTH_COLUMNS]


def combine(readings: list[Reading], origins: dict[str, str], notes: list[str]) -> tuple[pd.DataFrame, dict]:
    """Site-months sorted by site and month, and their accounting. `origins` says where each checksum came from."""
    reading = join_readings(readings)
    dropped, counted = reading.dropped.copy(), Counter[str]()
    days = reading.days.assign(
        **{
            name: reading.days[name].cat.reorder_categories(reading.days[name].cat.categories.sort_values())
            for name in ("site_id", "site_name")
        }
    )
    averaged = average_days(days, reading.months[~reading.months.preliminary], dropped, counted)
    rows = _merge_months(averaged, reading, dropped)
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
        "rows_read": reading.rows_read,
        "rows_kept": int(rows.n_rows.sum()),
        "dropped": dict(sorted((+dropped).items())),
        "counted": dict(sorted((+counted).items())),
        "notes": notes,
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
