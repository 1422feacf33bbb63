"""The monitors: where they stand, and what they measured by month and by site."""

from pathlib import Path

import pandas as pd

from tasks.monitors.networks import LABELS
from tasks.steps.s7_publish.viewer.packing import to_hundredths, write_packed

MONITORS_PER_FILE = 32


def number_readings(site_months: pd.DataFrame, months: tuple[str, ...]) -> pd.DataFrame:
    """The site-months that the viewer can show, in order, with their `monitor` number and their value in hundredths."""
    shown = site_months[site_months["month"].isin(months) & site_months["pm25"].notna()]
    readings = shown.sort_values(["site_id", "month"])
    readings["network"] = readings["network"].map(LABELS) if "network" in readings else ""
    return readings.assign(monitor=pd.factorize(readings["site_id"])[0], hundredths=to_hundredths(readings["pm25"]))


def list_monitors(readings: pd.DataFrame) -> list[list]:
    """Id, name, newest position, first and last year, and networks of each monitor, in the order of their numbers."""
    sites = readings.groupby("monitor")
    newest, first_months = sites.last(), sites["month"].first()
    columns = (
        newest["site_id"],
        newest["site_name"].astype("string").fillna(""),
        newest["lon"],
        newest["lat"],
        newest["month"],
        sites["network"].unique().map(list),
    )
    return [
        [site_id, name.strip() or f"Site {site_id}", round(lon, 5), round(lat, 5), first[:4], last[:4], networks]
        for site_id, name, lon, lat, last, networks, first in zip(*columns, first_months, strict=True)
    ]


def group_by_month(readings: pd.DataFrame, forecast_months: tuple[str, ...]) -> dict[str, list]:
    """Each month's `[monitor, value, network]`. Forecast months get the monitors of the last, without values."""
    columns = ["monitor", "hundredths", "network"]
    reporting = {str(month): rows[columns].to_numpy().tolist() for month, rows in readings.groupby("month")}
    last_reporting = (
        [[monitor, None, network] for monitor, _, network in reporting[max(reporting)]] if reporting else []
    )
    return reporting | dict.fromkeys(forecast_months, last_reporting)


def write_readings(folder: Path, readings: pd.DataFrame) -> None:
    """Each monitor's whole record, a few monitors to a file."""
    for number, rows in readings.groupby(readings["monitor"] // MONITORS_PER_FILE):
        records: dict[int, list] = {}
        columns = (
            rows[name].tolist() for name in ("monitor", "month", "hundredths", "n_days", "preliminary", "network")
        )
        for monitor, month, hundredths, n_days, preliminary, network in zip(*columns, strict=True):
            days = None if pd.isna(n_days) else int(n_days)
            records.setdefault(monitor, []).append([month, hundredths, days, bool(preliminary), network])
        write_packed(folder / f"{number}.js", records)
