"""HTTP, with every failure sorted by whether trying again can help. No error here shows a query string."""

import logging
import socket
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from http import HTTPStatus

import requests
import urllib3

from tasks.base.tables.opening.members import MB
from tasks.errors import InputError, PassingFault, RunError
from tasks.settings.ingest import IngestSettings
from tasks.steps.s1_ingest.fetch.raw_store import Download, RawStore

_VERSION_HEADERS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}
_CONNECT_PAUSES_S = (0.5, 1.5)
_BLOCK_BYTES = 1 << 20


class UnreachableError(RunError):
    """No connection could be made, even after a few quick tries: there is probably no network."""


class ForbiddenError(RunError):
    """HTTP 403: access is refused, or a bucket does not have the file. The reply does not say which."""


class _HideQueries(logging.Filter):
    """urllib3 logs whole request lines, and the AQS key travels in the query string."""

    def filter(self, record: logging.LogRecord) -> bool:
        return "key=" not in record.getMessage()


for _name in ("urllib3.connectionpool", "urllib3.connection", "urllib3.util.retry", "urllib3.poolmanager"):
    logging.getLogger(_name).addFilter(_HideQueries())


@dataclass(frozen=True)
class Reply:
    status: int
    version: dict[str, str]
    content: bytes


def join_url(base_url: str, path: str) -> str:
    return f"{base_url.rstrip('/')}/{path}"


def _parse_retry_after(text: str) -> float | None:
    try:
        return float(text) if text.strip().isdigit() else max(parsedate_to_datetime(text).timestamp() - time.time(), 0)
    except ValueError:
        return None


def _read_body(url: str, response: requests.Response, settings: IngestSettings) -> bytes:
    too_large = InputError(f"{url} is larger than the limit of {settings.max_file_mb:,} MB. Check the address.")
    stated = response.headers.get("Content-Length", "")
    if stated.isdigit() and int(stated) > settings.max_file_mb * MB:
        raise too_large
    deadline, body = time.monotonic() + settings.download_timeout_s, bytearray()
    while block := response.raw.read1(_BLOCK_BYTES, decode_content=True):  # returns on any bytes, so a trickle is seen
        body += block
        if len(body) > settings.max_file_mb * MB:
            raise too_large
        if time.monotonic() > deadline:
            raise PassingFault(f"{url} did not arrive within {settings.download_timeout_s:g} s.")
    return bytes(body)


def _receive(url: str, response: requests.Response, settings: IngestSettings, known: Mapping[str, str]) -> Reply:
    status, headers = response.status_code, response.headers
    if status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS) or status >= 500:
        wait_s = _parse_retry_after(headers.get("Retry-After", ""))
        asked = f", and asks for a wait of {wait_s:,.0f} s" if wait_s else ""
        raise PassingFault(f"{url} answered HTTP {status}{asked}. Try again later.", wait_s)
    version = {name: headers[name] for name in _VERSION_HEADERS if name in headers}
    if version and "Content-Length" in headers:
        version["Content-Length"] = headers["Content-Length"]
    if status == HTTPStatus.OK and version and version.items() <= known.items():  # it ignored the condition
        return Reply(HTTPStatus.NOT_MODIFIED, version, b"")
    return Reply(status, version, _read_body(url, response, settings))


def _sort_failure(url: str, error: Exception) -> RunError:
    """Only the kind of error is passed on: its text holds the whole address."""
    reason = getattr(error.args[0], "reason", None) if error.args else None
    if isinstance(error, requests.exceptions.SSLError) and "certificate" in str(reason).lower():
        return RunError(f"{url} failed the TLS check. Behind a proxy, set REQUESTS_CA_BUNDLE to its certificate.")
    if isinstance(error, ValueError | requests.TooManyRedirects):
        return InputError(f"{url} is not a usable address. Check its spelling.")
    if isinstance(reason, urllib3.exceptions.ConnectTimeoutError | urllib3.exceptions.ProxyError):
        is_nameless = isinstance(reason.__cause__, socket.gaierror)
        return UnreachableError(
            f"{url} cannot be reached ({'its name was not found' if is_nameless else 'no connection'}). "
            "Check the network. Without a network, give local files with --source, or try `pm25 demo`."
        )
    return PassingFault(f"{url} stalled or was cut off ({type(error).__name__}). Try again later.")


def get(
    url: str,
    settings: IngestSettings,
    known: Mapping[str, str] | None = None,
    query: Mapping[str, str] | None = None,
    read_timeout_s: float | None = None,
) -> Reply:
    """One GET. The status is 304 when the server's copy has the `known` version."""
    known = known or {}
    conditions = {condition: known[name] for name, condition in _VERSION_HEADERS.items() if name in known}
    timeouts = (settings.connect_timeout_s, read_timeout_s or settings.read_timeout_s)
    for pause_s in (*_CONNECT_PAUSES_S, None):
        try:
            with requests.get(url, query, headers=conditions, timeout=timeouts, stream=True) as response:
                return _receive(url, response, settings, known)
        except (OSError, ValueError, urllib3.exceptions.HTTPError) as error:
            failure = _sort_failure(url, error)
        if pause_s is None or not isinstance(failure, UnreachableError):
            break
        time.sleep(pause_s)
    raise failure  # outside the handler, so that the original error is not attached to it


def refresh_file(
    store: RawStore,
    name: str,
    url: str,
    settings: IngestSettings,
    check: Callable[[bytes], None],
    listing: str = "",
) -> Download | None:
    """Download a file unless the stored copy is current. None when the server has no such file.

    `check` raises InputError for content that must not be kept. `listing` is the file's line in the server's index.
    """
    stored = store.find(name)
    known = stored.version if stored and stored.url == url else {}
    if listing and known == {"listing": listing}:
        return stored
    reply = get(url, settings, known)
    if reply.status == HTTPStatus.NOT_MODIFIED and stored:
        return stored
    if reply.status in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
        return None
    if reply.status == HTTPStatus.FORBIDDEN:
        raise ForbiddenError(f"{url} answered HTTP 403. Check the address, and whether a login or a proxy is needed.")
    if reply.status != HTTPStatus.OK:
        raise RunError(f"{url} answered HTTP {reply.status}. Check the address.")
    if not (stored and store.path_of(stored).read_bytes() == reply.content):
        check(reply.content)
    return store.keep(name, url, reply.content, reply.version or {"listing": listing})
