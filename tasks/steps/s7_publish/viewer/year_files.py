"""The annual maps, taken from the release's own NetCDF file so that the page shows the same numbers."""

from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd

from tasks.modelling.error_model import MEAN_NAMES, count_days
from tasks.months import to_count
from tasks.netcdf import open_netcdf
from tasks.steps.s7_publish.grids.annual import PROBABILITY
from tasks.steps.s7_publish.viewer.packing import list_bands, to_hundredths, write_packed


def write_year_maps(folder: Path, annual: Path, years: list[str], readings: pd.DataFrame) -> None:
    """One file per year: its monitors, and the mean (-1 where missing), its distance to each bound, and the percent."""
    with open_netcdf(annual) as dataset:
        dataset.set_auto_mask(False)
        for index, year in enumerate(years):
            bands = (_read_band(dataset, index, rows) for rows in list_bands(*dataset[PROBABILITY].shape[1:]))
            write_packed(folder / f"{year}.js", _average_monitors(readings[readings["month"].str[:4] == year]), bands)


def _read_band(dataset: netCDF4.Dataset, index: int, rows: slice) -> np.ndarray:
    maps = np.stack([dataset[name][index, rows] for name in (*MEAN_NAMES, PROBABILITY)])
    mean, lower, upper, percent = to_hundredths(np.nan_to_num(maps))
    return np.stack([np.where(np.isnan(maps[0]), -1, mean), mean - lower, upper - mean, percent])


def _average_monitors(readings: pd.DataFrame) -> list[list]:
    """`[monitor, mean, network]`; a monitor that lacks a month has no mean."""
    days = count_days(readings["month"].map(to_count).to_numpy(int))
    monitors = readings.assign(days=days, dose=days * readings["pm25"]).groupby("monitor")
    means = to_hundredths(monitors["dose"].sum() / monitors["days"].sum()).tolist()
    return [
        [monitor, mean if months == 12 else None, network]
        for (monitor, network), mean, months in zip(
            monitors["network"].last().items(), means, monitors.size(), strict=True
        )
    ]
