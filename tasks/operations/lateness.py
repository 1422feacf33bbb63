"""Whether a run ended behind the month that it was due for, and how old a release's data is."""

from datetime import UTC, datetime
from typing import Any

from tasks.months import add_months, first_day
from tasks.settings import Settings
from tasks.settings.operations import OperationsSettings
from tasks.store.index import explain_if_other_region
from tasks.store.releases import Release


def reads_airnow(settings: Settings) -> bool:
    """Only AirNow can be counted on for the month just ended."""
    return not settings.ingest.sources or "airnow" in settings.ingest.sources


def describe_lateness(
    release: Release, accounting: dict[str, Any], due: str, settings: Settings, is_scheduled: bool
) -> str:
    """Empty when all is well. A run by hand owes no month unless it asks AirNow for the newest."""
    if settings.month or release.edition.synthetic or not (is_scheduled or reads_airnow(settings)):
        return ""
    causes = accounting.get("interruptions", [])
    if release.month < add_months(due, -settings.operations.allowed_lag_months):
        causes = causes or ["The sources do not cover a later month well yet."]
        return " ".join([f"The run was due for {due}, but its release is {release.name}.", *causes])
    if causes:
        return " ".join([f"{release.name} was made without all of its sources.", *causes])
    return (explain_if_other_region(release.folder.parents[1], release.region) or "") if is_scheduled else ""


def data_age_days(release: Release) -> int:
    """Days since the end of the release's last month of data."""
    return (datetime.now(UTC).date() - first_day(add_months(release.month, 1))).days


def describe_staleness(release: Release, settings: OperationsSettings) -> str | None:
    age_days = data_age_days(release)
    if age_days <= settings.stale_after_days or release.edition.synthetic:
        return None
    return f"The data of {release.name} ended {age_days} days ago, and the limit is {settings.stale_after_days}."
