"""The backfill flow: one child run of the monthly flow for each month that has no current release."""

from prefect import flow
from prefect.artifacts import create_table_artifact

from flows.backfill_months import MonthOutcome, format_outcomes, list_months
from flows.backfill_workers import run_on_workers
from flows.monthly import monthly
from tasks.cache.entries import Stored, scratch_cache
from tasks.cache.steps import logger
from tasks.covariates.sources import CovariateSource
from tasks.errors import InputError, RunError
from tasks.months import last_ended_month
from tasks.operations.runs import record_run
from tasks.operations.space import Space, add_backfill, estimate_space, format_bytes, require_space
from tasks.operations.time_limit import time_limit
from tasks.settings import Month, Settings
from tasks.settings.ingest import API_COPY_DAYS
from tasks.steps.s1_ingest import ingest
from tasks.steps.s2_covariates import check_covariates
from tasks.steps.s2_features import select_data
from tasks.steps.s7_publish import find_current_release
from tasks.store.index import explain_if_other_region, mend_index
from tasks.store.workspace import Workspace


@flow(name="backfill", flow_run_name="backfill {first_month} to {last_month}")
def backfill(
    first_month: Month,
    last_month: Month,
    workspace: str,
    settings: Settings,
    dry_run: bool = False,
    deployment: str | None = None,
) -> list[MonthOutcome]:
    """Publish one release per month, each from measurements up to that month only.

    Args:
        first_month: The first month to release, as YYYY-MM.
        last_month: The last month to release, as YYYY-MM.
        workspace: The folder for raw files, caches and releases.
        settings: Sources, grid and models. Its month is ignored.
        dry_run: Read the sources and show the plan and the disk space that it needs. Publish nothing.
        deployment: Hand the months to the workers of this deployment of the monthly flow, such as monthly/pool.
            Default: run them here, one after another.
    """
    store = Workspace.create(workspace)
    with record_run(store, "dry run" if dry_run else "backfill", settings.operations):
        months = list_months(first_month, last_month, settings.start)
        with time_limit(settings.operations):
            outcomes = plan_backfill(store, settings, months, dry_run)
        if not dry_run:
            to_do = [for_month(settings, each.month) for each in outcomes if each.state == "to do"]
            if deployment:
                done = run_on_workers(store, to_do, deployment)
            else:
                done = [_run_here(store, each, keep_steps=each is to_do[-1]) for each in to_do]
            mend_index(store, settings)
            if reason := explain_if_other_region(store.releases, settings.region):
                logger.warning("%s", reason)
            outcomes = sorted([*done, *(each for each in outcomes if each.state != "to do")])
        create_table_artifact([each._asdict() for each in outcomes], key="backfill", description="Month by month")
        if failed := sum(each.state == "failed" for each in outcomes):
            raise RunError(
                f"{failed} of {len(months)} months failed. Another attempt does only what is missing.\n"
                + format_outcomes(outcomes)
            )
    return outcomes


def _run_here(store: Workspace, settings: Settings, keep_steps: bool) -> MonthOutcome:
    month = str(settings.month)
    logger.info("Backfilling %s", month)
    try:
        summary = monthly(str(store.root), settings, keep_steps=keep_steps)
    except Exception as error:
        logger.error("%s failed: %s", month, error, exc_info=not isinstance(error, RunError | OSError))
        return MonthOutcome(month, "failed", str(error))
    return MonthOutcome(month, "published" if summary.is_new else "current", summary.release)


def for_month(settings: Settings, month: str) -> Settings:
    """The plan has just asked the AQS API, so no month asks it again."""
    reuse = {"aqs_api_reuse_days": max(settings.ingest.aqs_api_reuse_days, API_COPY_DAYS)}
    return settings.model_copy(update={"month": month, "ingest": settings.ingest.model_copy(update=reuse)})


def plan_backfill(store: Workspace, settings: Settings, months: list[str], is_dry_run: bool) -> list[MonthOutcome]:
    """Reading the sources here, once, leaves them in the cache for every child."""
    covariates = check_covariates(settings)
    try:
        ingested = ingest(store, settings.ingest, settings.start, months[-1], settings.region)
    except RunError:
        # A bad file of a later year need not stop the earlier months. One that stops the first stops them all.
        ingest(store, for_month(settings, months[0]).ingest, settings.start, months[0], settings.region)
        return [MonthOutcome(month, "to do", "(not every source could be read)") for month in months]
    plans = [_plan_month(store, ingested, covariates, for_month(settings, month)) for month in months]
    if spaces := [space for _, space in plans if space]:
        require_space(store, add_backfill(spaces), only_warn=is_dry_run)
    return [outcome for outcome, _ in plans]


def _plan_month(
    store: Workspace, ingested: Stored, covariates: list[CovariateSource], settings: Settings
) -> tuple[MonthOutcome, Space | None]:
    month = str(settings.month)
    try:
        with scratch_cache(store, "plan", settings) as scratch:
            data = select_data(scratch, ingested, covariates, settings, last_ended_month())
            if release := find_current_release(store, data, settings):
                return MonthOutcome(month, "current", release.name), None
            space = estimate_space(data.selection, settings)
    except InputError as error:
        return MonthOutcome(month, "to do", f"(will fail: {error})"), None
    return MonthOutcome(month, "to do", f"(about {format_bytes(space.release_bytes)})"), space
