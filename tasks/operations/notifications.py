"""Telling the operator, through a Prefect notification block."""

import inspect
import time

from prefect.blocks.abstract import NotificationBlock
from prefect.blocks.core import Block
from prefect.utilities.asyncutils import run_coro_as_sync

from tasks.cache.steps import logger
from tasks.errors import InputError
from tasks.operations.lateness import describe_staleness
from tasks.settings.operations import OperationsSettings
from tasks.store.releases import find_release
from tasks.store.workspace import Workspace

REMINDER_PAUSE_S = 7 * 86_400


def load_block(slug: str) -> NotificationBlock:
    try:
        block = Block.load(slug)
    except (ValueError, KeyError) as error:
        raise InputError(f"The Prefect server has no block {slug}. Create it in the UI, under Blocks.") from error
    if not isinstance(block, NotificationBlock):
        raise InputError(f"{slug} is not a notification block.")
    return block


def notify(settings: OperationsSettings, subject: str, body: str) -> bool:
    """Whether the notice was sent. Never raises, since that would hide what the notice is about."""
    if not settings.notification_block:
        return False
    try:
        sending = load_block(settings.notification_block).notify(f"{subject}. {body}", subject=subject)
        if inspect.iscoroutine(sending):  # some blocks are only asynchronous
            run_coro_as_sync(sending)
    except Exception as error:
        cause = error if isinstance(error, InputError) else type(error).__name__  # its text may hold a secret URL
        logger.warning("The notice through %s was not sent: %s", settings.notification_block, cause)
        return False
    return True


def notify_if_stale(workspace: Workspace, settings: OperationsSettings) -> None:
    """At most once a week."""
    last_notice = workspace.runs / "stale_notice"
    if last_notice.exists() and time.time() - last_notice.stat().st_mtime < REMINDER_PAUSE_S:
        return
    try:
        staleness = describe_staleness(find_release(workspace.releases), settings)
    except (InputError, KeyError):  # no release yet, or a damaged one, which `pm25 status` reports
        return
    if staleness and notify(settings, "pm25 data is stale", f"{staleness} Workspace: {workspace.root}"):
        workspace.runs.mkdir(exist_ok=True)
        last_notice.touch()
