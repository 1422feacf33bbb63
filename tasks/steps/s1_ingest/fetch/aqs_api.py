"""The AQS API: one request for each state and year, and afterwards only for what has changed."""

import gzip
import json
import math
import time
from datetime import UTC, date, datetime, timedelta
from functools import partial
from itertools import groupby, product
from operator import attrgetter
from typing import NamedTuple

from tasks.errors import RunError
from tasks.settings.ingest import API_COPY_DAYS, IngestSettings
from tasks.steps.s1_ingest.fetch.api_requests import request_rows
from tasks.steps.s1_ingest.fetch.credentials import Credentials
from tasks.steps.s1_ingest.fetch.downloading import join_url
from tasks.steps.s1_ingest.fetch.gathering import Gathering, logger
from tasks.steps.s1_ingest.fetch.raw_store import RawStore
from tasks.steps.s1_ingest.read.recognising import read_content

# Asking by change date does not show deleted rows, so a year is asked for whole again after this long.
_WHOLE_AGAIN_AFTER = timedelta(days=180)
_OVERLAP = timedelta(days=2 * API_COPY_DAYS)
_DAY_S = 86_400
_MONITOR_DAY = ("state_code", "county_code", "site_number", "poc", "date_local")


def _pack(rows: list[dict]) -> bytes:
    """The same rows give the same bytes. A reply repeats each day for every pollutant standard; one copy is kept."""
    lines = sorted({json.dumps(row | {"aqi": None}, sort_keys=True) for row in rows})
    return gzip.compress(('{"Data": [\n' + ",\n".join(lines) + "\n]}\n").encode(), compresslevel=1, mtime=0)


class _Request(NamedTuple):
    year: int
    parameter: int
    state: str

    @property
    def name(self) -> str:
        return f"aqs_api_{self.parameter}_{self.year}_{self.state}.json.gz"

    @property
    def title(self) -> str:
        return f"AQS API {self.parameter} {self.year}"


def _refresh_state(store: RawStore, settings: IngestSettings, account: Credentials, request: _Request) -> None:
    (year, parameter, state), name, today = request, request.name, datetime.now(UTC).date()
    stored = store.find(name)
    query = {"param": str(parameter), "bdate": f"{year}0101", "edate": f"{year}1231", "state": state}
    origin = join_url(settings.aqs_api_url, "dailyData/byState?" + "&".join(map("=".join, query.items())))
    old_rows = json.loads(gzip.decompress(store.path_of(stored).read_bytes()))["Data"] if stored else []
    if stored and today - date.fromisoformat(stored.version["whole_on"]) < _WHOLE_AGAIN_AFTER:
        changed_from = datetime.fromtimestamp(stored.checked_at, UTC) - _OVERLAP
        window = {"cbdate": f"{changed_from:%Y%m%d}", "cedate": f"{today:%Y%m%d}"}
        rows, version = request_rows(store, settings, account, query | window), stored.version
        changed = {tuple(map(row.get, _MONITOR_DAY)) for row in rows}
        rows += [row for row in old_rows if tuple(map(row.get, _MONITOR_DAY)) not in changed]
    else:
        rows, version = request_rows(store, settings, account, query) or old_rows, {"whole_on": today.isoformat()}
    content = _pack(rows)
    read_content(origin, content, (parameter,), settings.max_file_mb)
    store.keep(name, origin, content, version)


def _list_due(store: RawStore, requests: list[_Request], reuse_days: float) -> tuple[list[_Request], list[_Request]]:
    """What must be asked, and what is worth asking after that. A run that was stopped is resumed, not repeated."""
    ages = {each: time.time() - file.checked_at if (file := store.find(each.name)) else math.inf for each in requests}
    if unfinished := {each for each in requests if store.is_due(each.name)}:
        due = [each for each in requests if each in unfinished or ages[each] == math.inf]
        longest_s = max(reuse_days, API_COPY_DAYS) * _DAY_S
        return due, [each for each in requests if each not in due and ages[each] > longest_s]
    return [each for each in requests if not 0 <= ages[each] < reuse_days * _DAY_S], []


def _ask(gathering: Gathering, store: RawStore, account: Credentials, requests: list[_Request]) -> None:
    if requests:
        logger.info("The AQS API takes %d requests, %g s apart.", len(requests), gathering.settings.aqs_api_pause_s)
    for request in requests:
        store.mark_due(request.name)

    def fetch_year(of_year: list[_Request]) -> None:
        for request in of_year:
            if store.is_due(request.name):  # an earlier try of this task, or a run beside this one, may have had it
                _refresh_state(store, gathering.settings, account, request)

    for title, of_year in groupby(requests, attrgetter("title")):
        gathering.steps.fetch(f"Fetch {title}", partial(fetch_year, list(of_year)))


def gather_aqs_api(gathering: Gathering, account: Credentials, is_required: bool) -> None:
    """Fetch and read the years that the other sources leave unsettled. Unless required, a failure is only noted."""
    settings = gathering.settings
    months, _ = gathering.list_unsettled(gathering.first_aqs_month)
    if not months:
        return
    store, states = RawStore(gathering.workspace, settings.aqs_api_url), gathering.list_state_codes()
    years = sorted({int(month[:4]) for month in months})
    requests = [_Request(*each) for each in product(years, settings.parameters, states)]
    due, aged = _list_due(store, requests, settings.aqs_api_reuse_days)
    try:
        _ask(gathering, store, account, due)
        is_required = False  # or a period that takes over a week of quotas would never be finished
        _ask(gathering, store, account, aged)
    except RunError as error:
        waiting = [each for each in requests if store.is_due(each.name)]
        resuming = f"{len(waiting):,} of {len(requests):,} requests are left, and the next run resumes with them."
        if is_required:
            error.args = (f"{error} {resuming}",)
            raise
        logger.warning("%s %s", error, resuming)
        year = min((each.year for each in waiting), default=years[-1])
        gathering.note(f"The AQS API failed, so its values from {year} on are missing or not refreshed.", True)
    for title, of_year in groupby(requests, attrgetter("title")):
        found = {store.to_source(each.name, file): file.url for each in of_year if (file := store.find(each.name))}
        if len(found) == len(states):  # some states alone would tilt the map
            gathering.read(title, found)
