"""One request to the AQS API, within the limits that EPA sets.

The account is looked up where it is used, and is never a setting or a parameter of a flow or task.
"""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from http import HTTPStatus
from urllib.parse import quote, quote_plus

from tasks.errors import InputError, TransientError
from tasks.files import read_json, write_json
from tasks.http import get, join_url
from tasks.settings.ingest import IngestSettings
from tasks.steps.s1_ingest.fetch.raw_store import RawStore, find_limits
from tasks.steps.s1_ingest.read import columns
from tasks.steps.s1_ingest.read.api_replies import FailedReplyError, parse_reply
from tasks.store.workspace import FORMAT_VERSION
from tasks.tables.columns.names import to_key

EMAIL_VARIABLE, KEY_VARIABLE = "AQS_EMAIL", "AQS_KEY"
EMAIL_BLOCK, KEY_BLOCK = "aqs-email", "aqs-key"
HOW_TO_SET = (
    f"Set {EMAIL_VARIABLE} and {KEY_VARIABLE}, or save them as the Prefect Secret blocks {EMAIL_BLOCK} and {KEY_BLOCK}."
)
_LONGEST_PAUSE_S = 300


@dataclass(frozen=True)
class Credentials:
    email: str = field(repr=False)
    key: str = field(repr=False)

    def hide_in(self, text: str) -> str:
        for secret in (self.key, self.email):
            for spelling in (secret, quote(secret), quote_plus(secret)):
                text = text.replace(spelling, "(hidden)")
        return text


def _load_block(name: str) -> str:
    """Empty outside a flow, where asking for a block could start a server."""
    if "prefect" not in sys.modules:
        return ""
    from prefect.blocks.system import Secret
    from prefect.context import FlowRunContext

    try:
        return str(Secret.load(name).get()) if FlowRunContext.get() else ""  # type: ignore[union-attr]
    except ValueError:
        return ""


def find_credentials() -> Credentials | None:
    email = (os.environ.get(EMAIL_VARIABLE) or _load_block(EMAIL_BLOCK)).strip()
    key = (os.environ.get(KEY_VARIABLE) or _load_block(KEY_BLOCK)).strip()
    if bool(email) != bool(key):
        raise InputError(f"The AQS API needs both an email address and a key, and only one is set. {HOW_TO_SET}")
    return Credentials(email, key) if key else None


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
            raise TransientError(
                f"The AQS API has asked for no requests for another {wait_s / 3600:.1f} hours.", wait_s
            )
        time.sleep(wait_s)
        allow_after(pause_s)  # holds even if this process is killed
        try:
            yield
        except TransientError as fault:
            pause_s = max(pause_s, fault.retry_after_s or 0)
            raise
        finally:
            allow_after(pause_s)


def request_rows(store: RawStore, settings: IngestSettings, account: Credentials, query: dict[str, str]) -> list[dict]:
    url = join_url(settings.aqs_api_url, "dailyData/byState")
    with _take_turn(store, settings.aqs_api_pause_s):
        signed = {"email": account.email, "key": account.key} | query
        reply = get(url, replace(find_limits(settings), read_timeout_s=settings.aqs_api_timeout_s), query=signed)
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
        raise TransientError(f"{url} sent an error page or a cut reply instead of data. Try again later.")
    return [{name: value for name, value in row.items() if to_key(name) in columns.KNOWN} for row in rows]
