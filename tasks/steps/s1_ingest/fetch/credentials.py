"""The AQS account. It is looked up where it is used, and is never a setting or a parameter of a flow or task."""

import os
import sys
from dataclasses import dataclass, field
from urllib.parse import quote, quote_plus

from tasks.errors import InputError

EMAIL_VARIABLE, KEY_VARIABLE = "AQS_EMAIL", "AQS_KEY"
EMAIL_BLOCK, KEY_BLOCK = "aqs-email", "aqs-key"
HOW_TO_SET = (
    f"Set {EMAIL_VARIABLE} and {KEY_VARIABLE}, or save them as the Prefect Secret blocks {EMAIL_BLOCK} and {KEY_BLOCK}."
)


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
