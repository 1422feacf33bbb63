"""Train Space-Time DeepKriging, the joint model of its errors, and the model of the days under its months."""

from pathlib import Path

from tasks.cache.entries import Stored
from tasks.cache.steps import cached_step
from tasks.progress import track_progress
from tasks.settings import ModelSettings


@cached_step("Train DeepKriging", runs_models=True)
def train_interpolator(out: Path, features: Stored, settings: ModelSettings) -> None:
    """Evaluate the bases, fit the quantile networks, and calibrate each on monitors that it did not train on."""
    from stdk.features import Features
    from tasks.covariates.sampling import Covariates
    from tasks.modelling.interpolator import new_interpolator

    model = new_interpolator(settings, Covariates.load(features.path))
    with track_progress("Training DeepKriging") as report:
        model.fit_features(Features.load(features.path), progress=report)
    model.save(out)


@cached_step("Fit the joint error model")
def fit_error_model(out: Path, interpolator: Stored) -> None:
    """Estimate the errors' marginal distribution, and their correlation in time and space, from held-out monitors."""
    from stdk.deepkriging import DeepKriging
    from tasks.modelling.error_model import fit_errors

    fit_errors(DeepKriging.load(interpolator.path)).save(out)


@cached_step("Fit the daily model", runs_models=True)
def fit_daily_model(
    out: Path, interpolator: Stored, errors: Stored, site_months: Stored, site_days: Stored, seed: int
) -> None:
    """Krige each day's departures from its month, and calibrate the intervals of days and weeks at hidden monitors."""
    from stdk.copula import ErrorModel
    from tasks.modelling.daily_model import build_panel, fit_days
    from tasks.modelling.interpolator import MonthlyModel
    from tasks.modelling.site_months import SiteDays, read_site_months

    model, table = MonthlyModel.load(interpolator.path), read_site_months(site_months.path)
    panel = build_panel(model, table, SiteDays.read(site_days.path), range(table["t"].min(), table["t"].max() + 1))
    with track_progress("Fitting the daily model") as report:
        fit_days(model, ErrorModel.load(errors.path), panel, seed, report).save(out)
