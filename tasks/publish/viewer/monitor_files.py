"""The monitors: where they stand, and what they measured by month and by site."""

from pathlib import Path

import pandas as pd

from tasks.publish.viewer.packing import to_hundredths, write_packed

MONITORS_PER_FILE = 32


def number_readings(site_months: pd.DataFrame, months: tuple[str, ...]) -> pd.DataFrame:
    """The site-months that the viewer can show, in order, with their `monitor` number and their value in hundredths."""
    shown = site_months[site_months["month"].isin(months) & site_months["pm25"].notna()]
    readings = shown.sort_values(["site_id", "month"])
    return readings.assign(monitor=pd.factorize(readings["site_id"])[0], hundredths=to_hundredths(readings["pm25"]))


def list_monitors(readings: pd.DataFrame) -> list[list]:
    """Id, name, newest position, and first and last year of each monitor, in the order of their numbers."""
    sites = readings.groupby("monitor")
    newest, first_months = sites.last(), sites["month"].first()
    columns = (
        newest["site_id"],
        newest["site_name"].astype("string").fillna(""),
        newest["lon"],
        newest["lat"],
        newest["month"],
    )
    return [
        [site_id, name.strip() or f"Site {site_id}", round(lon, 5), round(lat, 5), first[:4], last[:4]]
        for site_id, name, lon, lat, last, first in zip(*columns, first_months, strict=True)
    ]


def group_by_month(readings: pd.DataFrame, forecast_months: tuple[str, ...]) -> dict[str, list]:
    """Each month's `[monitor, value]` pairs. Forecast months get the monitors of the last month, without values."""
    pairs = {
        str(month): rows[["monitor", "hundredths"]].to_numpy().tolist() for month, rows in readings.groupby("month")
    }
    last_reporting = [[monitor, None] for monitor, _ in pairs[max(pairs)]] if pairs else []
    return pairs | dict.fromkeys(forecast_months, last_reporting)


def write_readings(folder: Path, readings: pd.DataFrame) -> None:
    """Each monitor's whole record, a few monitors to a file."""
    for number, rows in readings.groupby(readings["monitor"] // MONITORS_PER_FILE):
        records: dict[int, list] = {}
        columns = (rows[name].tolist() for name in ("monitor", "month", "hundredths", "n_days", "preliminary"))
        for monitor, month, hundredths, n_days, preliminary in zip(*columns, strict=True):
            days = None if pd.isna(n_days) else int(n_days)
            records.setdefault(monitor, []).append([month, hundredths, days, bool(preliminary)])
        write_packed(folder / f"{number}.js", records)
