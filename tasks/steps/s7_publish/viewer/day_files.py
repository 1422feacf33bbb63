"""The newest month's daily maps, taken from the release's own NetCDF file so that the page shows the same numbers."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd

from tasks.netcdf import open_netcdf
from tasks.products.labels import list_days
from tasks.steps.s7_publish.viewer.cell_files import to_block
from tasks.steps.s7_publish.viewer.packing import list_bands, to_hundredths, write_packed


def write_day_maps(
    folder: Path, daily: Path, month: str, mask: np.ndarray, readings: pd.DataFrame, values: np.ndarray
) -> list[dict[str, Any]]:
    """One file per day, like a month's. `values` (site-months, 31) is indexed as `readings` is.

    Returns each day and its number of monitors, or nothing if the month has no daily values to tell its days apart.
    """
    days, readings = list_days(month), readings[readings["month"] == month]
    with open_netcdf(daily) as dataset:
        dataset.set_auto_mask(False)
        counts = dataset["monitors"][-len(days) :].tolist()
        if not any(counts):
            return []
        for index, day in enumerate(days):
            bands = (_read_band(dataset, index - len(days), rows, mask[rows]) for rows in list_bands(*mask.shape))
            measured = readings.assign(value=values[readings.index, index]).dropna(subset="value")
            monitors = measured.assign(value=to_hundredths(measured["value"]))[["monitor", "value", "network"]]
            write_packed(folder / f"{day}.js", monitors.to_numpy().tolist(), bands)
    return [{"id": day, "monitors": count} for day, count in zip(days, counts, strict=True)]


def _read_band(dataset: netCDF4.Dataset, index: int, rows: slice, mask: np.ndarray) -> np.ndarray:
    maps = [dataset[name][index, rows][mask] for name in ("pm25_lower", "pm25", "pm25_upper")]
    return to_block(np.column_stack(maps), mask)
