"""The AQS API: one request for each state and year, and afterwards only for what has changed."""

import gzip
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from functools import partial
from http import HTTPStatus

from tasks.errors import InputError, PassingFault, RunError
from tasks.files import read_json, write_json
from tasks.ingest.fetch.credentials import HOW_TO_SET, Credentials
from tasks.ingest.fetch.downloading import get, join_url
from tasks.ingest.fetch.gathering import Gathering, logger
from tasks.ingest.fetch.raw_store import RawStore
from tasks.ingest.read import columns
from tasks.ingest.read.api_replies import FailedReplyError, parse_reply
from tasks.ingest.read.recognising import read_content
from tasks.settings.ingest import IngestSettings
from tasks.tables.columns.names import to_key
from tasks.workspace import FORMAT_VERSION

# Asking by change date does not show deleted rows, so a year is asked for whole again after this long.
_WHOLE_AGAIN_AFTER = timedelta(days=180)
_LONGEST_PAUSE_S = 300
_MONITOR_DAY = ("state_code", "county_code", "site_number", "poc", "date_local")


@contextmanager
def _take_turn(store: RawStore, pause_s: float) -> Iterator[None]:
    """One request at a time, with a pause between, across every run in the workspace. EPA disables accounts."""
    record = store.folder / "next_request.json"

    def allow_after(wait_s: float) -> None:
        write_json(record, {"format_version": FORMAT_VERSION, "not_before": time.time() + wait_s})

    with store.workspace.lock("aqs-api"):
        try:
            wait_s = max(float(read_json(record)["not_before"]) - time.time(), 0)
        except (OSError, ValueError, KeyError, TypeError):
            wait_s = 0
        if wait_s > max(_LONGEST_PAUSE_S, pause_s):
            raise PassingFault(f"The AQS API has asked for no requests for another {wait_s / 3600:.1f} hours.", wait_s)
        time.sleep(wait_s)
        allow_after(pause_s)  # holds even if this process is killed
        try:
            yield
        except PassingFault as fault:
            pause_s = max(pause_s, fault.retry_after_s or 0)
            raise
        finally:
            allow_after(pause_s)


def _request_rows(store: RawStore, settings: IngestSettings, account: Credentials, query: dict[str, str]) -> list[dict]:
    url = join_url(settings.aqs_api_url, "dailyData/byState")
    with _take_turn(store, settings.aqs_api_pause_s):
        signed = {"email": account.email, "key": account.key} | query
        reply = get(url, settings, query=signed, read_timeout_s=settings.aqs_api_timeout_s)
    refusal, rows = "", None
    try:
        rows = parse_reply(reply.content)
    except FailedReplyError as error:
        refusal = account.hide_in(str(error))[:300]
    except (ValueError, RecursionError):
        pass  # reported below, with no link to the error, which holds the reply and so the key
    if refusal or reply.status != HTTPStatus.OK:
        raise InputError(
            f"The AQS API refused state {query['state']}, {query['bdate'][:4]} (HTTP {reply.status}): "
            f"{refusal or 'it gave no reason'}. Check the account and aqs_api_url. {HOW_TO_SET}"
        )
    if rows is None:
        raise PassingFault(f"{url} sent an error page or a cut reply instead of data. Try again later.")
    return [{name: value for name, value in row.items() if to_key(name) in columns.KNOWN} for row in rows]


def _pack(rows: list[dict]) -> bytes:
    """The same rows give the same bytes. A reply repeats each day for every pollutant standard; one copy is kept."""
    lines = sorted({json.dumps(row | {"aqi": None}, sort_keys=True) for row in rows})
    return gzip.compress(('{"Data": [\n' + ",\n".join(lines) + "\n]}\n").encode(), compresslevel=1, mtime=0)


def _name(parameter: int, year: int, state: str) -> str:
    return f"aqs_api_{parameter}_{year}_{state}.json.gz"


def _refresh_state(
    store: RawStore, settings: IngestSettings, account: Credentials, since: float, parameter: int, year: int, state: str
) -> None:
    name, today = _name(parameter, year, state), datetime.now(UTC).date()
    stored = store.find(name)
    if stored and stored.checked_at >= since:  # by an earlier try of this task, or by a run beside this one
        return
    query = {"param": str(parameter), "bdate": f"{year}0101", "edate": f"{year}1231", "state": state}
    origin = join_url(settings.aqs_api_url, "dailyData/byState?" + "&".join(map("=".join, query.items())))
    old_rows = json.loads(gzip.decompress(store.path_of(stored).read_bytes()))["Data"] if stored else []
    if stored and today - date.fromisoformat(stored.version["whole_on"]) < _WHOLE_AGAIN_AFTER:
        # A day's overlap, since the server's dates are not in UTC.
        changed_from = datetime.fromtimestamp(stored.checked_at, UTC) - timedelta(days=1)
        window = {"cbdate": f"{changed_from:%Y%m%d}", "cedate": f"{today:%Y%m%d}"}
        rows, version = _request_rows(store, settings, account, query | window), stored.version
        changed = {tuple(map(row.get, _MONITOR_DAY)) for row in rows}
        rows += [row for row in old_rows if tuple(map(row.get, _MONITOR_DAY)) not in changed]
    else:
        rows, version = _request_rows(store, settings, account, query) or old_rows, {"whole_on": today.isoformat()}
    content = _pack(rows)
    read_content(origin, content, (parameter,), settings.max_file_mb)
    store.keep(name, origin, content, version)


def gather_aqs_api(gathering: Gathering, account: Credentials, is_required: bool) -> None:
    """Fetch and read the years that the other sources do not cover well. Unless required, a failure is only noted."""
    settings, started_at = gathering.settings, time.time()
    first_month = gathering.first_month_after(gathering.find_last_covered()) or f"{settings.first_year}-01"
    if first_month > gathering.last_month:
        return
    store, states = RawStore(gathering.workspace, settings.aqs_api_url), gathering.list_state_codes()
    years = range(int(first_month[:4]), int(gathering.last_month[:4]) + 1)
    n_requests = len(states) * len(years) * len(settings.parameters)
    logger.info("The AQS API takes %d requests, %g s apart.", n_requests, settings.aqs_api_pause_s)

    def fetch_year(parameter: int, year: int) -> None:
        for state in states:
            _refresh_state(store, settings, account, started_at, parameter, year, state)

    has_failed = False
    for year in years:
        for parameter in settings.parameters:
            title = f"AQS API {parameter} {year}"
            try:
                if not has_failed:
                    gathering.steps.fetch(f"Fetch {title}", partial(fetch_year, parameter, year))
            except RunError as error:
                if is_required:
                    raise
                has_failed = True
                logger.warning("%s", error)
                gathering.note(f"The AQS API failed, so its values from {year} on are missing or not refreshed.")
            names = [_name(parameter, year, state) for state in states]
            found = {store.to_source(name, file): file.url for name in names if (file := store.find(name))}
            if len(found) == len(states):  # some states alone would tilt the map
                gathering.read(title, found)
