"""The monthly flow: raw files -> site-months -> features -> model -> grids, days -> forecast -> release."""

from prefect import flow

from flows.artifacts import show_accounting, show_scorecard
from flows.bookkeeping import MonthlyRun, Summary, name_run
from tasks.modelling.inputs import ReleaseData
from tasks.settings import Month, Settings
from tasks.steps.s1_ingest import ingest
from tasks.steps.s2_covariates import check_covariates, prepare_covariates
from tasks.steps.s2_features import build_features, select_data
from tasks.steps.s3_train import fit_daily_model, fit_error_model, train_interpolator
from tasks.steps.s4_interpolate import interpolate_grid
from tasks.steps.s5_forecast import forecast, train_forecaster
from tasks.steps.s6_evaluate import check_gate, score_trials, start_trials
from tasks.steps.s7_publish import Published, publish
from tasks.steps.s7_publish.products import Results
from tasks.store.workspace import Workspace
from tasks.workers import open_workers


@flow(name="monthly", flow_run_name=name_run)
def monthly(workspace: str, settings: Settings, through: Month | None = None, keep_steps: bool = True) -> Summary:
    """Ingest, retrain, map, forecast and publish one release.

    Args:
        workspace: The folder for raw files, caches and releases.
        settings: Sources, grid and models.
        through: Use the newest well-covered month up to this one, as YYYY-MM. Default: the month that had just
            ended when the run was due.
        keep_steps: Leave the steps' results in the cache. A backfill keeps only those of its last month.
    """
    run = MonthlyRun(workspace, settings, through)
    if run.is_paused:
        return run.skip()
    with run.record(keep_steps) as store:
        rasters = check_covariates(settings)
        ingested = ingest(store, settings.ingest, settings.start, settings.month or run.through, settings.region)
        show_accounting(ingested)
        data = select_data(store, ingested, rasters, settings, run.through)
        run.report(run.reuse_or_check_space(data) or make_release(store, data, settings), data)
    return run.conclude()


def make_release(store: Workspace, data: ReleaseData, settings: Settings) -> Published:
    table = data.site_months
    with open_workers() as workers:
        covariates = prepare_covariates(store, data, settings)
        trials = start_trials(workers, store, data, covariates, settings)
        features = build_features(store, table, covariates.whole, settings.model)
        model = train_interpolator(store, features, settings.model)
        errors = fit_error_model(store, model)
        days = workers.submit(fit_daily_model, store, model, errors, table, data.site_days, settings.model.seed)
        forecaster = train_forecaster(store, model, settings.forecast, settings.model)
        maps = interpolate_grid(store, model, table, settings.area)
        outlook, no_outlook = forecast(store, forecaster, model, maps, table, settings)
        scores = score_trials(store, trials, settings)
        show_scorecard(scores)
        results = Results(model, errors, days.result(), maps, forecaster, outlook, no_outlook, scores)
        gate = workers.submit(check_gate, store, results.fields, scores, settings.area, settings.gate)
        return publish(workers, store, data, results, gate, settings)
