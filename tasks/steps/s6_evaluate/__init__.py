"""Score the method on data that it did not see, and keep broken releases from being published."""

from functools import partial
from pathlib import Path

from tasks.cache.entries import Stored
from tasks.cache.steps import Pending, cached_step
from tasks.files import read_json, write_json
from tasks.modelling.inputs import DerivedCovariates, ReleaseData
from tasks.settings import ForecastSettings, GateSettings, MapArea, ModelSettings, Settings
from tasks.store.workspace import Workspace
from tasks.workers import Workers


def start_trials(
    workers: Workers, workspace: Workspace, data: ReleaseData, covariates: DerivedCovariates, settings: Settings
) -> list[Pending]:
    """They need nothing of the release's own models, so they run beside them."""
    submit, table, region, model = workers.submit, data.site_months, settings.region, settings.model
    monitors = submit(try_hidden_monitors, workspace, table, covariates.whole, region, model)
    months = submit(try_hidden_months, workspace, table, covariates.at_origin, region, model, settings.forecast)
    trials = [monitors, submit(try_hidden_days, workspace, monitors, table, data.site_days, model.seed), months]
    if covariates.whole:
        trials.append(submit(try_without_covariates, workspace, monitors, table, covariates.whole, region, model))
    return trials


def score_trials(workspace: Workspace, trials: list[Pending], settings: Settings) -> Stored:
    """A folder with `scorecard.json` and the held-out predictions behind it."""
    return build_scorecard(workspace, [trial.result() for trial in trials], settings.model.interval)


@cached_step("Test on hidden monitors", runs_models=True)
def try_hidden_monitors(
    out: Path, site_months: Stored, covariates: list[Stored], region: tuple[str, ...], settings: ModelSettings
) -> None:
    """Train again without a fifth of the monitors, and predict those, beside the baselines."""
    from tasks.steps.s6_evaluate.trials import interpolation_trial, write_trial

    trial = partial(interpolation_trial, region=region, settings=settings, out=out, covariates=_paths(covariates))
    write_trial(out, site_months.path, "interpolation", trial)


@cached_step("Test days and weeks on hidden monitors", runs_models=True)
def try_hidden_days(out: Path, monthly_trial: Stored, site_months: Stored, site_days: Stored, seed: int) -> None:
    """Fit the daily model again without those monitors, and predict their days and weeks, beside the baselines."""
    from tasks.steps.s6_evaluate.days_trial import write_days_trial

    write_days_trial(out, monthly_trial.path, site_months.path, site_days.path, seed)


@cached_step("Test on hidden months", runs_models=True)
def try_hidden_months(
    out: Path,
    site_months: Stored,
    covariates: list[Stored],
    region: tuple[str, ...],
    model: ModelSettings,
    forecast: ForecastSettings,
) -> None:
    """Train again without the newest months and a fifth of the monitors, and forecast, beside the baselines."""
    from tasks.steps.s6_evaluate.forecast_trial import forecast_trial
    from tasks.steps.s6_evaluate.trials import write_trial

    trial = partial(
        forecast_trial, region=region, model=model, settings=forecast, out=out, covariates=_paths(covariates)
    )
    write_trial(out, site_months.path, "forecast", trial)


@cached_step("Test each covariate on hidden monitors", runs_models=True)
def try_without_covariates(
    out: Path,
    trial: Stored,
    site_months: Stored,
    covariates: list[Stored],
    region: tuple[str, ...],
    settings: ModelSettings,
) -> None:
    """Train once more without each covariate that was selected, and predict the hidden monitors."""
    from tasks.steps.s6_evaluate.covariate_trial import write_covariate_trial

    write_covariate_trial(out, trial.path, site_months.path, _paths(covariates), region, settings)


@cached_step("Build the scorecard")
def build_scorecard(out: Path, trials: list[Stored], interval: float) -> None:
    """Errors and coverage: overall, by network, setting, distance, region and lead, and of means."""
    from tasks.steps.s6_evaluate.scorecard import write_scorecard

    write_scorecard(out, _paths(trials), interval)


@cached_step("Check the quality gate")
def check_gate(out: Path, fields: list[Stored], scores: Stored, area: MapArea, settings: GateSettings) -> None:
    """List what is broken, if anything: values that are missing or absurd, and scores that are far off."""
    from tasks.modelling.fields import Field
    from tasks.steps.s6_evaluate.gate import find_bad_scores, find_bad_values

    failures = find_bad_scores(read_json(scores.path / "scorecard.json"), settings)
    for field in fields:
        failures += find_bad_values(Field.open(field.path), area.max_distance_km, settings)
    write_json(out / "failures.json", failures)


def _paths(folders: list[Stored]) -> list[Path]:
    return [folder.path for folder in folders]
