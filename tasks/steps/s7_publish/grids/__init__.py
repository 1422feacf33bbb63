"""A release's grids: monthly, forecast and annual NetCDF files, and GeoTIFFs."""

from pathlib import Path

from stdk.copula import ErrorModel
from tasks.modelling.fields import Field
from tasks.months import to_count
from tasks.products.grid_files import ANNUAL_FILE, CHUNK_TIMES, FORECAST_FILE, MONTHLY_FILE
from tasks.products.labels import is_forecast
from tasks.steps.s7_publish.grids.annual import write_years
from tasks.steps.s7_publish.grids.geotiffs import write_geotiff
from tasks.steps.s7_publish.grids.netcdf import add_map_variable, create_dataset, split_into_blocks
from tasks.steps.s7_publish.grids.variables import CONCENTRATION, PM25, describe_variables, round_to, split_quantiles
from tasks.store.edition import Edition

DISTANCE_PRECISION_KM = 2.0**-4


def write_grids(out: Path, edition: Edition, monthly: Field, forecast: Field | None, errors: ErrorModel) -> None:
    """Write the NetCDF files and `geotiff/`. Without a forecast or a complete year, that file is left out."""
    out.mkdir(parents=True, exist_ok=True)
    _write_months(out / MONTHLY_FILE, "Monthly PM2.5 estimates", edition, monthly)
    write_years(out / ANNUAL_FILE, edition, monthly, errors)
    write_geotiff(out / "geotiff", edition, monthly, monthly.months[-1])
    if forecast is not None:
        _write_months(out / FORECAST_FILE, "Monthly PM2.5 forecasts", edition, forecast)
        for month in forecast.months:
            write_geotiff(out / "geotiff", edition, forecast, month)


def _write_months(path: Path, title: str, edition: Edition, field: Field) -> None:
    with create_dataset(path, title, edition, field.grid, [(month, month) for month in field.months]) as dataset:
        for name, long_name in describe_variables(edition).items():
            add_map_variable(dataset, name, long_name=long_name, **(PM25 if name == "pm25" else CONCENTRATION))
        dataset["pm25"].ancillary_variables = "pm25_lower pm25_upper interval_width monitor_distance_km preliminary"
        reported = "in the month"
        if is_forecast(edition, field.months[0]):
            reported = "in the last month of data"
            lead = dataset.createVariable("lead_months", "i2", ("time",))
            lead.setncatts({"long_name": "Number of months after the last month of data", "units": "1"})
            lead[:] = [to_count(month) - to_count(edition.month) for month in field.months]
        long_name = f"Distance to the nearest monitor that reported {reported}"
        add_map_variable(dataset, "monitor_distance_km", long_name=long_name, units="km")

        for window, cells, part in split_into_blocks(field.grid):
            for first in range(0, len(field.months), CHUNK_TIMES):
                times = slice(first, first + CHUNK_TIMES)
                block = split_quantiles(field.take(times, cells))
                block["monitor_distance_km"] = round_to(field.take(times, cells, "distance_km"), DISTANCE_PRECISION_KM)
                for name, values in block.items():
                    dataset[name][times, *window] = part.unpack(values)
