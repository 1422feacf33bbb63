"""The backfill flow: one child run of the monthly flow for each month that has no current release."""

from prefect import flow
from prefect.artifacts import create_table_artifact

from flows.backfill_months import MonthOutcome, format_outcomes, list_months
from flows.backfill_plan import for_month, plan_backfill
from flows.backfill_workers import run_on_workers
from flows.monthly import monthly
from tasks.cache.steps import logger
from tasks.errors import RunError
from tasks.operations.runs import record_run
from tasks.operations.time_limit import time_limit
from tasks.settings import Month, Settings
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
