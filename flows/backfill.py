"""The backfill flow: one child run of the monthly flow for each month that has no current release."""

from prefect import flow
from prefect.artifacts import create_table_artifact

from flows.backfill_months import MonthOutcome, format_outcomes, list_months
from flows.backfill_workers import run_on_workers
from flows.monthly import find_current_release, monthly
from tasks.cache import Stored
from tasks.errors import InputError, RunError
from tasks.ingest import ingest
from tasks.operations.runs import record_run
from tasks.publish.shelf import refresh_shelf
from tasks.settings import Month, Settings
from tasks.steps import logger
from tasks.workspace import Workspace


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
        dry_run: Read the sources and show the plan. Publish nothing.
        deployment: Hand the months to the workers of this deployment of the monthly flow, such as monthly/pool.
            Default: run them here, one after another.
    """
    store = Workspace.create(workspace)
    with record_run(store, "dry run" if dry_run else "backfill", settings.operations):
        months = list_months(first_month, last_month, settings.start)
        outcomes = _plan(store, settings, months)
        if not dry_run:
            with store.lock("publish"):
                refresh_shelf(store)  # a killed attempt may have left a current release unlisted
            to_do = [_for_month(settings, each.month) for each in outcomes if each.state == "to do"]
            done = (
                run_on_workers(store, to_do, deployment) if deployment else [_run_here(store, each) for each in to_do]
            )
            outcomes = sorted([*done, *(each for each in outcomes if each.state != "to do")])
        create_table_artifact([each._asdict() for each in outcomes], key="backfill", description="Month by month")
        if failed := sum(each.state == "failed" for each in outcomes):
            raise RunError(
                f"{failed} of {len(months)} months failed. Another attempt does only what is missing.\n"
                + format_outcomes(outcomes)
            )
    return outcomes


def _for_month(settings: Settings, month: str) -> Settings:
    return settings.model_copy(update={"month": month})


def _plan(store: Workspace, settings: Settings, months: list[str]) -> list[MonthOutcome]:
    """Reading the sources here, once, leaves them in the cache for every child."""
    try:
        ingested = ingest(store, settings.ingest, settings.start, months[-1], settings.region)
    except RunError:
        # A bad file of a later year need not stop the earlier months. One that stops the first stops them all.
        ingest(store, settings.ingest, settings.start, months[0], settings.region)
        return [MonthOutcome(month, "to do", "(not every source could be read)") for month in months]
    return [_plan_month(store, ingested, _for_month(settings, month)) for month in months]


def _plan_month(store: Workspace, ingested: Stored, settings: Settings) -> MonthOutcome:
    month = str(settings.month)
    try:
        release = find_current_release(store, ingested, settings)
    except InputError as error:
        return MonthOutcome(month, "to do", f"(will fail: {error})")
    return MonthOutcome(month, "current", release.name) if release else MonthOutcome(month, "to do")


def _run_here(store: Workspace, settings: Settings) -> MonthOutcome:
    month = str(settings.month)
    logger.info("Backfilling %s", month)
    try:
        summary = monthly(str(store.root), settings)
    except Exception as error:
        logger.error("%s failed: %s", month, error, exc_info=not isinstance(error, RunError | OSError))
        return MonthOutcome(month, "failed", str(error))
    return MonthOutcome(month, "published" if summary.is_new else "current", summary.release)
