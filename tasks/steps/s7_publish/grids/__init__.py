"""A release's grids: monthly, forecast and annual NetCDF files, and GeoTIFFs."""

from pathlib import Path

import numpy as np

from stdk.copula import ErrorModel
from tasks.modelling.error_model import ANNUAL_LEVEL, MEAN_NAMES, NO_FINDING, name_probability, summarise_means
from tasks.modelling.fields import Field
from tasks.months import to_count
from tasks.products.years import average_year, list_whole_years
from tasks.steps.s7_publish.grids.geotiffs import write_geotiff
from tasks.steps.s7_publish.grids.netcdf import add_map_variable, create_dataset, split_into_blocks
from tasks.steps.s7_publish.grids.variables import (
    CONCENTRATION,
    PM25,
    PRECISION,
    describe_variables,
    round_to,
    split_quantiles,
)
from tasks.store.edition import Edition, describe_interval, is_forecast
from tasks.store.releases import ANNUAL_FILE, CHUNK_TIMES, FORECAST_FILE, MONTHLY_FILE

DISTANCE_PRECISION_KM = 2.0**-4
MEANS_OF_MONTHLY = ("mean_of_monthly_lower", "pm25", "mean_of_monthly_upper")
PROBABILITY = name_probability(ANNUAL_LEVEL)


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


def write_years(path: Path, edition: Edition, monthly: Field, errors: ErrorModel) -> None:
    years = list_whole_years(monthly.months)
    if not years:
        return
    periods = [(f"{year}-01", f"{year}-12") for year in years]
    with create_dataset(path, "Annual mean PM2.5 estimates", edition, monthly.grid, periods) as dataset:
        variables = _describe_variables(describe_interval(edition))
        for name, attributes in variables.items():
            add_map_variable(dataset, name, **attributes)
        for window, cells, part in split_into_blocks(monthly.grid):
            maps = [_summarise_year(monthly, year, cells, errors) for year in years]
            for name in variables:
                dataset[name][:, *window] = part.unpack(round_to(np.stack([each[name] for each in maps]), PRECISION))


def _describe_variables(interval: str) -> dict[str, dict[str, str]]:
    variables = {"pm25": {"long_name": "Day-weighted mean of the twelve monthly medians", **PM25}}
    for side in ("lower", "upper"):
        variables[f"mean_of_monthly_{side}"] = CONCENTRATION | {
            "long_name": f"Day-weighted mean of the twelve monthly {side} bounds",
            "comment": f"Not a {interval} for the annual mean: monthly errors partly cancel",
        }
    variables["pm25_mean"] = PM25 | {
        "long_name": "Expected annual mean PM2.5",
        "ancillary_variables": f"pm25_mean_lower pm25_mean_upper {PROBABILITY} preliminary",
    }
    for side in ("lower", "upper"):
        long_name = f"Annual mean PM2.5, {side} bound of the {interval}"
        variables[f"pm25_mean_{side}"] = CONCENTRATION | {"long_name": long_name}
    long_name = f"Probability that the annual mean is above {ANNUAL_LEVEL:g} ug m-3"
    return variables | {PROBABILITY: {"long_name": long_name, "units": "1", "comment": NO_FINDING}}


def _summarise_year(monthly: Field, year: str, cells: np.ndarray, errors: ErrorModel) -> dict[str, np.ndarray]:
    january = monthly.months.index(f"{year}-01")
    means = average_year(errors, year, monthly.take(slice(january, january + 12), cells), np.ones(2))
    values = (*means.averaged.T, *summarise_means(errors, means).T, means.probability_above(ANNUAL_LEVEL))
    return dict(zip((*MEANS_OF_MONTHLY, *MEAN_NAMES, PROBABILITY), values, strict=True))
