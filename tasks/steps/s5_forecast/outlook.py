"""The forecast on the grid and at the monitors."""

from pathlib import Path

import numpy as np
import pandas as pd

from stdk.forecasting.inputs import WINDOW_STEPS
from tasks.errors import InputError
from tasks.geography.boundaries import within_region
from tasks.geography.grid import build_grid
from tasks.modelling.fields import Field, write_field
from tasks.modelling.forecaster import (
    MOST_CELLS_ONE_BY_ONE,
    Forecaster,
    affordable_sites,
    forecast_places,
    load_forecaster,
)
from tasks.modelling.interpolator import MonthlyModel
from tasks.modelling.site_months import Monitors, places_km, read_site_months
from tasks.months import from_count
from tasks.settings import ForecastSettings, MapArea


def write_outlook(
    out: Path,
    weights: Path,
    interpolator: Path,
    maps: Path,
    site_months: Path,
    settings: ForecastSettings,
    area: MapArea,
) -> None:
    if settings.configuration == "paper" and build_grid(area.resolution, area.region).n_cells > MOST_CELLS_ONE_BY_ONE:
        raise InputError(
            f"The paper's forecaster trains networks for each cell, so it takes at most {MOST_CELLS_ONE_BY_ONE} cells. "
            "Use a smaller --region, a coarser --resolution, or the default forecast configuration."
        )
    forecaster = load_forecaster(weights, MonthlyModel.load(interpolator), settings.model)
    table = read_site_months(site_months)
    origin = int(table["t"].max())
    times = range(origin + 1, origin + settings.horizon + 1)
    monthly = Field.open(maps)

    def forecast_cells(xy: np.ndarray, cells: np.ndarray) -> np.ndarray:
        newest = monthly.take(slice(-WINDOW_STEPS, None), cells).swapaxes(0, 1)
        return forecast_places(forecaster, xy, mapped=np.ascontiguousarray(newest))

    write_field(out, "Forecasting", forecast_cells, times, Monitors(table), area)

    sites = table[table["t"] > origin - 12].drop_duplicates("site_id", keep="last")
    sites = affordable_sites(sites[within_region(sites["lon"], sites["lat"], area.region)], settings)
    _forecast_sites(forecaster, sites, times).to_parquet(out / "site_forecasts.parquet", index=False)


def _forecast_sites(forecaster: Forecaster, sites: pd.DataFrame, times: range) -> pd.DataFrame:
    quantiles = forecast_places(forecaster, places_km(sites)) if len(sites) else np.empty(0, np.float32)
    leads = pd.DataFrame({"month": [from_count(time) for time in times], "lead": range(1, len(times) + 1)})
    rows = sites[["site_id", "lon", "lat"]].merge(leads, how="cross")
    rows[["pm25_lower", "pm25", "pm25_upper"]] = quantiles.reshape(-1, 3)
    return rows
