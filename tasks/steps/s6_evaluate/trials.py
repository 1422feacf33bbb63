"""Trials that hide data, train the release's models again without it, and predict it beside the baselines."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from stdk.baselines import inverse_distance, ordinary_kriging
from stdk.errors import ShortHistory, TooFewPoints
from tasks.covariates.sampling import LAND_ALONE, Covariates
from tasks.files import write_json
from tasks.geography.boundaries import within_region
from tasks.modelling.covariate_selection import select_covariates
from tasks.modelling.error_model import fit_errors
from tasks.modelling.interpolator import (
    TRANSFORM,
    MonthlyModel,
    estimate_rows,
    interval_quantiles,
    new_interpolator,
    to_regulatory_scale,
    training_arrays,
)
from tasks.modelling.scores import QUANTILE_COLUMNS
from tasks.modelling.site_months import Monitors, places_km, read_site_months
from tasks.progress import track_progress
from tasks.settings import ModelSettings
from tasks.steps.s6_evaluate.scorecard import ERRORS_FOLDER

INTERPOLATOR_FOLDER = "interpolator"
HIDDEN_ONE_IN = 5
MOST_MONTHS = 144  # all that the forecaster learns from; older months would only add time
KEPT_COLUMNS = ["site_id", "lon", "lat", "month", "network", "observed"]


def write_trial(
    out: Path, site_months: Path, name: str, trial: Callable[[pd.DataFrame], tuple[pd.DataFrame, str]]
) -> None:
    """Store the trial's long table of predictions and a sentence on its method, or on why it could not be run."""
    table, is_whole = read_trial_months(site_months)
    try:
        predictions, note = trial(table)
    except (TooFewPoints, ShortHistory) as error:
        note = f"The {name} is not scored, because too little data is left once some is hidden: {error}"
    else:
        note += "" if is_whole else f" The trial uses the newest {MOST_MONTHS} months."
        predictions.assign(trial=name).to_parquet(out / "predictions.parquet", index=False)
    write_json(out / "note.json", note)


def read_trial_months(site_months: Path) -> tuple[pd.DataFrame, bool]:
    """The newest site-months, and whether they are all."""
    table = read_site_months(site_months)
    is_recent = table["t"] >= np.unique(table["t"])[-MOST_MONTHS:][0]
    return table[is_recent], bool(is_recent.all())


def hide_sites(table: pd.DataFrame, region: tuple[str, ...]) -> pd.Series:
    """Mark a fifth of the region's monitors, chosen by a hash so that much the same ones are hidden every month."""
    sites = table.loc[within_region(table["lon"], table["lat"], region), "site_id"].unique()
    shuffled = sorted(sites, key=lambda site: hashlib.sha256(site.encode()).digest())
    return table["site_id"].isin(shuffled[: len(shuffled) // HIDDEN_ONE_IN])


def fit_without_hidden(
    seen: pd.DataFrame, settings: ModelSettings, covariates: Covariates = LAND_ALONE, out: Path | None = None
) -> MonthlyModel:
    """With `out`, the trial's folder, also store the model's error model, by which its means are scored."""
    model = new_interpolator(settings, covariates)
    with track_progress("Training without the hidden data") as report:
        model.fit(**training_arrays(seen, model), progress=report)
    if out:
        fit_errors(model).save(out / ERRORS_FOLDER)
    return model


def stack_methods(rows: pd.DataFrame, extra_columns: list[str], methods: dict[str, np.ndarray]) -> pd.DataFrame:
    """One long table from each method's (rows, 3) quantiles."""
    facts = rows.assign(observed=rows["pm25"])[KEPT_COLUMNS + extra_columns]
    return pd.concat(
        facts.assign(method=method, **dict(zip(QUANTILE_COLUMNS, quantiles.T, strict=True)))
        for method, quantiles in methods.items()
    )


def interpolation_trial(
    table: pd.DataFrame,
    region: tuple[str, ...],
    settings: ModelSettings,
    out: Path | None = None,
    covariates: Sequence[Path] = (),
) -> tuple[pd.DataFrame, str]:
    is_hidden = hide_sites(table, region)
    seen = table[~is_hidden]
    hidden = table[is_hidden & table["t"].isin(seen["t"])]
    if hidden.empty:
        raise TooFewPoints(f"the region has fewer than {HIDDEN_ONE_IN} monitors that report together")
    model = fit_without_hidden(seen, settings, select_covariates(seen, settings, covariates), out)
    if out:
        model.save(out / INTERPOLATOR_FOLDER)
    seen, hidden = to_regulatory_scale(model, seen), to_regulatory_scale(model, hidden)
    xy, times = places_km(hidden), hidden["t"].to_numpy()
    problem = (places_km(seen), seen["t"].to_numpy(), seen["pm25"].to_numpy(), xy, times)
    quantiles = interval_quantiles(settings.interval)
    methods = {
        "pm25": estimate_rows(model, xy, times),
        "kriging": ordinary_kriging(*problem, quantiles=quantiles, transform=TRANSFORM),
        "inverse_distance": inverse_distance(*problem)[:, None] * [np.nan, 1, np.nan],
    }
    hidden = hidden.assign(distance_km=Monitors(seen).distance_by_row_km(xy, times))
    note = (
        f"Maps are scored at {hidden['site_id'].nunique()} monitors, a fifth of the region's, "
        "by a copy of the model that was trained without them."
    )
    if model.agreements_ and hidden["network"].nunique() > 1:
        note += " Every network's readings are first put on the regulatory monitors' scale, for the baselines too."
    return stack_methods(hidden, ["distance_km"], methods), note
