"""Which months of a backfill are still to do, and whether they fit on the disk."""

from flows.backfill_months import MonthOutcome
from tasks.cache.entries import Stored
from tasks.cache.scratch import scratch_cache
from tasks.covariates.sources import CovariateSource
from tasks.errors import InputError, RunError
from tasks.months import last_ended_month
from tasks.operations.space import Space, add_backfill, estimate_space, format_bytes, require_space
from tasks.settings import Settings
from tasks.settings.ingest import API_COPY_DAYS
from tasks.steps.s1_ingest import ingest
from tasks.steps.s2_covariates import check_covariates
from tasks.steps.s2_features import select_data
from tasks.steps.s7_publish import find_current_release
from tasks.store.workspace import Workspace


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
