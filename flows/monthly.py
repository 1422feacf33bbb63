"""The monthly flow: raw files -> site-months -> features -> model -> grids -> forecast -> release."""

from typing import NamedTuple

from prefect import flow
from prefect.runtime import flow_run

from flows.artifacts import show_accounting, show_release, show_scorecard
from tasks.cache import Stored
from tasks.evaluate import check_gate, evaluate
from tasks.features import build_features, select_site_months
from tasks.forecast import forecast_grid, reason_for_no_forecast, train_forecaster
from tasks.ingest import ingest
from tasks.interpolate import interpolate_grid
from tasks.months import last_ended_month
from tasks.operations.runs import record_run
from tasks.publish.assembly import find_matching_release, publish_release
from tasks.publish.manifest import describe_edition, draft_manifest, identify_release
from tasks.publish.products import Results, make_products
from tasks.releases import Release
from tasks.settings import Month, Settings
from tasks.train import train_interpolator
from tasks.uncertainty import fit_error_model
from tasks.workspace import Workspace


class Summary(NamedTuple):
    release: str
    is_new: bool


def _month_due() -> str:
    """From the scheduled time, not the clock, so that a late or retried run keeps its month."""
    return last_ended_month(flow_run.scheduled_start_time)


def _name_run() -> str:
    month = flow_run.parameters["settings"].month
    return f"release {month}" if month else f"release up to {flow_run.parameters.get('through') or _month_due()}"


@flow(name="monthly", flow_run_name=_name_run)
def monthly(workspace: str, settings: Settings, through: Month | None = None) -> Summary:
    """Ingest, retrain, map, forecast and publish one release.

    Args:
        workspace: The folder for raw files, caches and releases.
        settings: Sources, grid and models.
        through: Use the newest well-covered month up to this one, as YYYY-MM. Default: the month that had just
            ended when the run was due.
    """
    store, through = Workspace.create(workspace), through or _month_due()
    with record_run(store, "monthly", settings.operations) as record:
        ingested = ingest(store, settings.ingest, settings.start, settings.month or through, settings.region)
        show_accounting(ingested)
        selected = _select(store, ingested, settings, through)
        results = _model(store, selected.part("site_months.parquet"), settings)
        show_scorecard(results.scores)

        gate = check_gate(store, results.fields, results.scores, settings.area, settings.gate)
        edition = describe_edition(ingested, selected, results.scores, settings, results.no_forecast)
        products = make_products(store, edition, results)
        manifest = draft_manifest(edition, ingested, selected, results, settings)
        release, is_new = publish_release(store, edition.month, products, gate, manifest)
        show_release(release, settings.operations.releases_url)
        record.release, record.data_month = release.name, release.month
    return Summary(release.name, is_new)


def _select(store: Workspace, ingested: Stored, settings: Settings, through: str) -> Stored:
    site_months = ingested.part("site_months.parquet")
    return select_site_months(
        store, site_months, settings.start, settings.month, through, settings.region, settings.min_days
    )


def _model(store: Workspace, site_months: Stored, settings: Settings) -> Results:
    features = build_features(store, site_months, settings.model)
    interpolator = train_interpolator(store, features, settings.model)
    maps = interpolate_grid(store, interpolator, site_months, settings.area)
    forecaster = train_forecaster(store, interpolator, settings.forecast, settings.model)
    forecast, no_forecast = None, reason_for_no_forecast(forecaster)
    if not no_forecast:
        forecast = forecast_grid(store, forecaster, interpolator, site_months, settings.forecast, settings.area)
    return Results(
        site_months=site_months,
        interpolator=interpolator,
        errors=fit_error_model(store, interpolator),
        monthly=maps,
        forecaster=forecaster,
        forecast=forecast,
        no_forecast=no_forecast,
        scores=evaluate(store, site_months, settings.region, settings.model, settings.forecast),
    )


def find_current_release(workspace: Workspace, ingested: Stored, settings: Settings) -> Release | None:
    """The release of `settings.month` that a run would only make again, if there is one."""
    selected = _select(workspace, ingested, settings, _month_due())
    return find_matching_release(workspace, str(settings.month), identify_release(ingested, selected, settings))
