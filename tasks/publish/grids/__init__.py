"""A release's grids: monthly, forecast and annual NetCDF files, and GeoTIFFs."""

import calendar
from collections import Counter
from pathlib import Path

import numpy as np

from tasks.edition import Edition
from tasks.modelling.fields import Field
from tasks.months import to_count
from tasks.publish.grids.geotiffs import write_geotiff
from tasks.publish.grids.netcdf import CHUNK_TIMES, add_map_variable, create_dataset, split_into_bands
from tasks.publish.grids.variables import UNITS, describe_variables, round_to, split_quantiles
from tasks.publish.labels import describe_interval, is_forecast

MONTHLY_FILE, FORECAST_FILE, ANNUAL_FILE = "pm25_monthly.nc", "pm25_forecast.nc", "pm25_annual.nc"
DISTANCE_PRECISION_KM = 2.0**-4
_CONCENTRATION = {"units": UNITS, "cell_methods": "time: mean"}
_PM25 = {**_CONCENTRATION, "standard_name": "mass_concentration_of_pm2p5_ambient_aerosol_particles_in_air"}


def write_grids(out: Path, edition: Edition, monthly: Field, forecast: Field | None) -> None:
    """Write the NetCDF files and `geotiff/`. Without a forecast or a complete year, that file is left out."""
    out.mkdir(parents=True, exist_ok=True)
    _write_months(out / MONTHLY_FILE, "Monthly PM2.5 estimates", edition, monthly)
    _write_years(out / ANNUAL_FILE, edition, monthly)
    write_geotiff(out / "geotiff", edition, monthly, monthly.months[-1])
    if forecast is not None:
        _write_months(out / FORECAST_FILE, "Monthly PM2.5 forecasts", edition, forecast)
        for month in forecast.months:
            write_geotiff(out / "geotiff", edition, forecast, month)


def _write_months(path: Path, title: str, edition: Edition, field: Field) -> None:
    with create_dataset(path, title, edition, field.grid, [(month, month) for month in field.months]) as dataset:
        for name, long_name in describe_variables(edition).items():
            add_map_variable(dataset, name, long_name=long_name, **(_PM25 if name == "pm25" else _CONCENTRATION))
        dataset["pm25"].ancillary_variables = "pm25_lower pm25_upper interval_width monitor_distance_km preliminary"
        reported = "in the month"
        if is_forecast(edition, field.months[0]):
            reported = "in the last month of data"
            lead = dataset.createVariable("lead_months", "i2", ("time",))
            lead.setncatts({"long_name": "Number of months after the last month of data", "units": "1"})
            lead[:] = [to_count(month) - to_count(edition.month) for month in field.months]
        long_name = f"Distance to the nearest monitor that reported {reported}"
        add_map_variable(dataset, "monitor_distance_km", long_name=long_name, units="km")

        for rows, cells, band in split_into_bands(field.grid):
            for first in range(0, len(field.months), CHUNK_TIMES):
                times = slice(first, first + CHUNK_TIMES)
                block = split_quantiles(field.quantiles[times, cells])
                block["monitor_distance_km"] = round_to(field.distance_km[times, cells], DISTANCE_PRECISION_KM)
                for name, values in block.items():
                    dataset[name][times, rows] = band.unpack(values)


def _write_years(path: Path, edition: Edition, monthly: Field) -> None:
    years = [year for year, count in Counter(month[:4] for month in monthly.months).items() if count == 12]
    if not years:
        return
    periods = [(f"{year}-01", f"{year}-12") for year in years]
    with create_dataset(path, "Annual mean PM2.5 estimates", edition, monthly.grid, periods) as dataset:
        add_map_variable(dataset, "pm25", long_name="Day-weighted mean of the twelve monthly medians", **_PM25)
        stored_as = {"pm25": "pm25", "pm25_lower": "mean_of_monthly_lower", "pm25_upper": "mean_of_monthly_upper"}
        for side in ("lower", "upper"):
            add_map_variable(
                dataset,
                stored_as[f"pm25_{side}"],
                long_name=f"Day-weighted mean of the twelve monthly {side} bounds",
                comment=f"Not a {describe_interval(edition)} for the annual mean: monthly errors partly cancel",
                **_CONCENTRATION,
            )
        for rows, cells, band in split_into_bands(monthly.grid):
            means = split_quantiles(np.stack([_average_year(monthly, year, cells) for year in years]))
            for name, annual_name in stored_as.items():
                dataset[annual_name][:, rows] = band.unpack(means[name])


def _average_year(monthly: Field, year: str, cells: slice) -> np.ndarray:
    """A cell that lacks any month has no annual mean."""
    january = monthly.months.index(f"{year}-01")
    days = [calendar.monthrange(int(year), month)[1] for month in range(1, 13)]
    return np.average(monthly.quantiles[january : january + 12, cells], axis=0, weights=days)
