"""The trial that hides the newest months."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from stdk.baselines import seasonal_level
from stdk.errors import ShortHistory
from tasks.geography.boundaries import within_region
from tasks.modelling.covariate_selection import select_covariates
from tasks.modelling.forecaster import affordable_sites, fit_forecaster, forecast_places
from tasks.modelling.interpolator import MONTHS_A_YEAR, TRANSFORM, interval_quantiles, to_regulatory_scale
from tasks.modelling.site_months import places_km
from tasks.months import from_count
from tasks.progress import track_progress
from tasks.settings import ForecastSettings, ModelSettings
from tasks.steps.s6_evaluate.trials import fit_without_hidden, hide_sites, stack_methods


def forecast_trial(
    table: pd.DataFrame,
    region: tuple[str, ...],
    model: ModelSettings,
    settings: ForecastSettings,
    out: Path | None = None,
    covariates: Sequence[Path] = (),
) -> tuple[pd.DataFrame, str]:
    table = table.assign(hidden=hide_sites(table, region))
    seen = table[(table["t"] <= table["t"].max() - settings.horizon) & ~table["hidden"]]
    if seen["t"].nunique() < MONTHS_A_YEAR + settings.horizon:
        raise ShortHistory(f"only {seen['t'].nunique()} months come before the newest {settings.horizon}")
    origin = int(seen["t"].max())
    future = table[table["t"].between(origin + 1, origin + settings.horizon)]
    future = future[within_region(future["lon"], future["lat"], region)]
    sites = affordable_sites(future.drop_duplicates("site_id"), settings)
    future = future[future["site_id"].isin(sites["site_id"])]
    if future.empty:
        raise ShortHistory(f"the region's monitors have no values in the months after {from_count(origin)}")

    interpolator = fit_without_hidden(seen, model, select_covariates(seen, model, covariates), out)
    seen, future = to_regulatory_scale(interpolator, seen), to_regulatory_scale(interpolator, future)
    with track_progress("Training the forecaster without the hidden data") as report:
        forecaster = fit_forecaster(interpolator, settings, model, report)
    by_site = {
        "pm25": forecast_places(forecaster, places_km(sites)),
        "seasonal_level": _nearest_seasonal_level(seen, sites, settings.horizon, model.interval),
    }
    # A monitor that opened after the origin is as unknown to the model as a hidden one.
    future = future.assign(lead=future["t"] - origin, hidden=~future["site_id"].isin(seen["site_id"]))
    at = pd.Index(sites["site_id"]).get_indexer(future["site_id"]), future["lead"].to_numpy() - 1
    note = (
        f"Forecasts are scored from one origin, {from_count(origin)}, by a copy of the models that saw nothing later "
        "and none of the hidden monitors. One origin is a small sample: monitors tend to miss together."
    )
    return stack_methods(future, ["lead", "hidden"], {name: values[at] for name, values in by_site.items()}), note


def _nearest_seasonal_level(seen: pd.DataFrame, sites: pd.DataFrame, horizon: int, interval: float) -> np.ndarray:
    """The baseline at the nearest monitor with a recent record, which for most sites is the site itself."""
    recent = seen[seen["t"] > seen["t"].max() - MONTHS_A_YEAR].drop_duplicates("site_id", keep="last")
    nearest = cKDTree(places_km(recent)).query(places_km(sites))[1]
    return seasonal_level(
        seen["site_id"].to_numpy(),
        seen["t"].to_numpy(),
        seen["pm25"].to_numpy(),
        recent["site_id"].to_numpy(),
        horizon=horizon,
        period=MONTHS_A_YEAR,
        quantiles=interval_quantiles(interval),
        transform=TRANSFORM,
    )[nearest]
