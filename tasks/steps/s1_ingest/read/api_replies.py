"""Replies of the AQS API, fresh or saved."""

import json
import re
from typing import Any

_KEY_IN_TEXT = re.compile(r"\b(key|email)=[^&\s\"']*", re.I)


class FailedReplyError(Exception):
    """The reply is JSON, but reports an error where the rows should be."""


def _field(mapping: Any, *names: str) -> Any:
    """EPA's documentation and its server differ on names and their case."""
    pairs = mapping.items() if isinstance(mapping, dict) else ()
    return next((value for name, value in pairs if name.lower() in names), None)


def _explain(error: Any) -> str:
    text = "; ".join(map(str, error)) if isinstance(error, list) else str(error)
    return _KEY_IN_TEXT.sub(r"\1=(hidden)", text)


def parse_reply(content: bytes) -> list[dict] | None:
    """The rows of a reply, or None for JSON of some other kind. Raises ValueError when it is not whole JSON."""
    reply = json.loads(content)
    header, rows = _field(reply, "header"), reply if isinstance(reply, list) else _field(reply, "data", "body")
    header = header[0] if isinstance(header, list) and header else header
    status = str(_field(header, "status") or "").lower()
    if error := _field(header, "error") or _field(reply, "error") or (status.startswith("fail") and status):
        raise FailedReplyError(_explain(error))
    if status.startswith("no data"):
        return []
    if not (isinstance(rows, list) and all(isinstance(row, dict) for row in rows)):
        return None
    return rows
