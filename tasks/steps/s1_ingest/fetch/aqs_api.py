"""The AQS API: the open months of each state, and afterwards only what has changed in them."""

import gzip
import json
import math
import time
from datetime import UTC, date, datetime, timedelta
from functools import partial
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from tasks.cache.steps import logger
from tasks.errors import RunError
from tasks.http import join_url
from tasks.months import add_months, first_day, month_range, to_count
from tasks.operations.space import format_bytes
from tasks.settings.ingest import API_COPY_DAYS, IngestSettings
from tasks.steps.s1_ingest.fetch.api_requests import Credentials, request_rows
from tasks.steps.s1_ingest.fetch.context import Batch, FetchContext, Gaps, fetch_source
from tasks.steps.s1_ingest.fetch.raw_store import Download, RawStore
from tasks.steps.s1_ingest.read.recognising import read_content

# Asking by change date does not show deleted rows, so a month is asked for whole again after this long.
_WHOLE_AGAIN_AFTER = timedelta(days=180)
_OVERLAP = timedelta(days=2 * API_COPY_DAYS)
_DAY_S = 86_400
_MONITOR_DAY = ("state_code", "county_code", "site_number", "poc", "date_local")
_BYTES_PER_SITE_DAY = 17_000  # in a recorded reply, which repeats each monitor's day for eight standards
_USUAL_SITE_DAYS = 350  # of an average state's month in 2015


def _pack(rows: list[dict]) -> bytes:
    """The same rows give the same bytes. A reply repeats each day for every pollutant standard; one copy is kept."""
    lines = sorted({json.dumps(row | {"aqi": None}, sort_keys=True) for row in rows})
    return gzip.compress(('{"Data": [\n' + ",\n".join(lines) + "\n]}\n").encode(), compresslevel=1, mtime=0)


class _StateYear(NamedTuple):
    """One stored file. The API takes no request that crosses a year's end."""

    year: int
    parameter: int
    state: str
    months: tuple[str, ...]

    @property
    def name(self) -> str:
        return f"aqs_api_{self.parameter}_{self.year}_{self.state}.json.gz"

    @property
    def title(self) -> str:
        return f"AQS API {self.parameter} {self.year}"

    @property
    def spans(self) -> list[list[str]]:
        """Consecutive months, which share a request."""
        runs = groupby(enumerate(self.months), lambda each: to_count(each[1]) - each[0])
        return [[month for _, month in run] for _, run in runs]


class _RequestDates(NamedTuple):
    """When a stored month was last asked for whole, and when for its changes."""

    whole_on: date
    checked_on: date


def _list_held(stored: Download | None, year: int) -> dict[str, _RequestDates]:
    if stored and "whole_on" in stored.version:  # formats 1 and 2 stored whole years
        checked_on = datetime.fromtimestamp(stored.checked_at, UTC).date()
        asked = _RequestDates(date.fromisoformat(stored.version["whole_on"]), checked_on)
        return dict.fromkeys(month_range(f"{year}-01", f"{year}-12"), asked)
    versions = stored.version if stored else {}
    return {month: _RequestDates(*map(date.fromisoformat, dates.split())) for month, dates in versions.items()}


def _month_of(row: dict) -> str:
    return str(row.get("date_local"))[:7]


def _refresh(store: RawStore, context: FetchContext, account: Credentials, wanted: _StateYear) -> None:
    settings, stored, today = context.settings, store.find(wanted.name), datetime.now(UTC).date()
    old_rows = json.loads(gzip.decompress(store.path_of(stored).read_bytes()))["Data"] if stored else []
    held = _list_held(stored, wanted.year)
    current = {month: asked for month, asked in held.items() if today - asked.whole_on < _WHOLE_AGAIN_AFTER}
    # Months that have been settled since are let go. Later ones stay for the runs that reach them.
    kept = {month: asked for month, asked in held.items() if month > context.last_month}
    rows = [row for row in old_rows if _month_of(row) in kept]
    place = {"param": str(wanted.parameter), "state": wanted.state}
    for span in wanted.spans:
        last_day = first_day(add_months(span[-1], 1)) - timedelta(days=1)
        query = place | {"bdate": f"{first_day(span[0]):%Y%m%d}", "edate": f"{last_day:%Y%m%d}"}
        old = [row for row in old_rows if _month_of(row) in span]
        if span[0] in current and all(month in current or month not in held for month in span):
            # No row changes before its own month, so the same request brings a new month whole.
            since = min(
                current[month].checked_on - _OVERLAP if month in current else first_day(month) for month in span
            )
            window = {"cbdate": f"{since:%Y%m%d}", "cedate": f"{today:%Y%m%d}"}
            new = request_rows(store, settings, account, query | window)
            changed = {tuple(map(row.get, _MONITOR_DAY)) for row in new}
            rows += new + [row for row in old if tuple(map(row.get, _MONITOR_DAY)) not in changed]
            kept |= {
                month: _RequestDates(current[month].whole_on if month in current else today, today) for month in span
            }
        else:
            rows += request_rows(store, settings, account, query) or old
            kept |= dict.fromkeys(span, _RequestDates(today, today))
    origin = join_url(settings.aqs_api_url, "dailyData/byState?" + "&".join(map("=".join, place.items())))
    content = _pack(rows)
    read_content(origin, content, (wanted.parameter,), settings.max_file_mb)
    store.keep(wanted.name, origin, content, {month: " ".join(map(str, asked)) for month, asked in kept.items()})


def _measure_age_s(store: RawStore, wanted: _StateYear) -> float:
    stored = store.find(wanted.name)
    has_all = set(wanted.months) <= _list_held(stored, wanted.year).keys()
    return time.time() - stored.checked_at if stored and has_all else math.inf


def _list_due(
    store: RawStore, files: list[_StateYear], settings: IngestSettings
) -> tuple[list[_StateYear], list[_StateYear]]:
    """What must be asked, and what is worth asking after that. A run that was stopped is resumed, not repeated."""
    ages, reuse_days = {each: _measure_age_s(store, each) for each in files}, settings.aqs_api_reuse_days
    if unfinished := {each for each in files if store.is_due(each.name)}:
        due = [each for each in files if each in unfinished or ages[each] == math.inf]
        longest_s = max(reuse_days, API_COPY_DAYS) * _DAY_S
        return due, [each for each in files if each not in due and ages[each] > longest_s]
    return [each for each in files if not 0 <= ages[each] < reuse_days * _DAY_S], []


def _count_requests(files: list[_StateYear]) -> int:
    return sum(len(each.spans) for each in files)


def _describe_size(files: list[_StateYear], gaps: Gaps, pause_s: float) -> str:
    state_months = {(each.state, month) for each in files for month in each.months}
    n_bytes = _BYTES_PER_SITE_DAY * sum(gaps.site_days.get(state, _USUAL_SITE_DAYS) for state, _ in state_months)
    n_requests = _count_requests(files)
    return (
        f"AQS API requests: {n_requests:,}, for {len(state_months):,} state-months. Expect "
        f"{(n_requests - 1) * pause_s / 60:,.1f} minutes of pauses and about {format_bytes(n_bytes)}, or less where "
        "only changes are asked for."
    )


def _ask(context: FetchContext, gaps: Gaps, store: RawStore, account: Credentials, files: list[_StateYear]) -> None:
    if files:
        logger.info("%s", _describe_size(files, gaps, context.settings.aqs_api_pause_s))
    for each in files:
        store.mark_due(each.name)

    def fetch_year(of_year: list[_StateYear]) -> None:
        for each in of_year:
            # An earlier try of this task, or a run beside this one, may have had it.
            if store.is_due(each.name) or _measure_age_s(store, each) == math.inf:
                _refresh(store, context, account, each)

    for title, of_year in groupby(files, attrgetter("title")):
        fetch_source(f"Fetch {title}", partial(fetch_year, list(of_year)))


def fetch_aqs_api(context: FetchContext, gaps: Gaps, account: Credentials, is_required: bool) -> list[Batch]:
    """Fetch the states and months that the other sources leave open. Unless required, a failure is only noted."""
    files = sorted(
        _StateYear(year, parameter, state, tuple(of_year))
        for parameter in context.settings.parameters
        for state, months in gaps.months.items()
        for year, of_year in groupby(months, lambda month: int(month[:4]))
    )
    if not files:
        return []
    store = RawStore(context.workspace, context.settings.aqs_api_url)
    due, aged = _list_due(store, files, context.settings)
    try:
        _ask(context, gaps, store, account, due)
        is_required = False  # or a period that takes over a week of quotas would never be finished
        _ask(context, gaps, store, account, aged)
    except RunError as error:
        waiting = [each for each in files if store.is_due(each.name)]
        resuming = (
            f"{_count_requests(waiting):,} of {_count_requests(files):,} requests are left, and the next run resumes "
            "with them."
        )
        if is_required:
            error.args = (f"{error} {resuming}",)
            raise
        logger.warning("%s %s", error, resuming)
        year = min((each.year for each in waiting), default=files[-1].year)
        context.note(f"The AQS API failed, so its values from {year} on are missing or not refreshed.", True)
    batches = []
    for title, of_year in groupby(files, attrgetter("title")):
        stored = {each.name: store.find(each.name) for each in of_year}
        if all(stored.values()):  # some states alone would tilt the map
            batches.append(
                Batch(title, {store.to_source(name, file): file.url for name, file in stored.items() if file})
            )
    return batches
