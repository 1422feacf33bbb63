"""The days of the newest months."""

from pathlib import Path

import numpy as np

from stdk.disaggregation import Disaggregation
from tasks.geography.layers import CURRENT_LAYERS
from tasks.geography.projection import project_km
from tasks.modelling.daily_model import summarise_days
from tasks.modelling.fields import Field
from tasks.months import to_count
from tasks.progress import track_progress
from tasks.steps.s7_publish.grids.netcdf import add_map_variable, create_dataset, split_into_blocks
from tasks.steps.s7_publish.grids.variables import CONCENTRATION, PM25, describe_variables, round_to
from tasks.store.edition import Edition, describe_interval, list_days

# Coarser than the months' step, which nearly halves the file, and still a three-hundredth of a usual interval.
PRECISION = 2.0**-6


def write_days(path: Path, edition: Edition, monthly: Field, model: Disaggregation, n_months: int) -> None:
    months = monthly.months[-n_months:]
    days = [(day, day) for month in months for day in list_days(month)]
    with (
        create_dataset(path, "Daily PM2.5 estimates", edition, monthly.grid, days) as dataset,
        track_progress("Mapping days") as report,
    ):
        dataset.comment = " ".join(
            [
                f"The {describe_interval(edition)} is for what a regulatory monitor at the cell's centre would report "
                "for the day. Average pm25_mean, not the median or the bounds. Not for regulatory determinations.",
                *edition.notes,
            ]
        )
        names = describe_variables(edition, "Daily") | {"pm25_mean": "Daily mean PM2.5, expected value"}
        for name, long_name in names.items():
            attributes = PM25 if name in ("pm25", "pm25_mean") else CONCENTRATION
            add_map_variable(dataset, name, 1, long_name=long_name, **attributes)
        dataset["pm25"].ancillary_variables = "pm25_lower pm25_upper interval_width monitors preliminary"
        monitors = dataset.createVariable("monitors", "i4", ("time",))
        monitors.setncatts({"long_name": "Number of monitors that reported on the day", "units": "1"})

        first = done = 0
        for month in months:
            time, times = to_count(month), slice(first, first := first + len(list_days(month)))
            solution = model.solutions.get(time)
            monitors[times] = 0 if solution is None else np.isfinite(solution.anomalies).sum(axis=0)
            for window, cells, part in split_into_blocks(monthly.grid):
                xy, quantiles = project_km(*part.centres()), monthly.quantiles[monthly.months.index(month), cells]
                profile = model.profile(xy, time, quantiles, CURRENT_LAYERS.covariates(xy))
                values = summarise_days(model, profile, time, quantiles)
                mean, lower, upper, median = round_to(values, PRECISION).T
                block = {"pm25": median, "pm25_lower": lower, "pm25_upper": upper, "interval_width": upper - lower}
                for name, table in (block | {"pm25_mean": mean}).items():
                    dataset[name][times, *window] = part.unpack(table)
                done += len(cells)
                report(done, len(months) * monthly.grid.n_cells)
