"""Telling the operator, through a Prefect notification block."""

from prefect.blocks.abstract import NotificationBlock
from prefect.blocks.core import Block

from tasks.errors import InputError
from tasks.operations_settings import OperationsSettings
from tasks.steps import logger


def load_block(slug: str) -> NotificationBlock:
    try:
        block = Block.load(slug)
    except (ValueError, KeyError) as error:
        raise InputError(f"The Prefect server has no block {slug}. Create it in the UI, under Blocks.") from error
    if not isinstance(block, NotificationBlock):
        raise InputError(f"{slug} is not a notification block.")
    return block


def notify(settings: OperationsSettings, subject: str, body: str) -> None:
    """Never raises, since a notice that cannot be sent must not hide what it is about."""
    if not settings.notification_block:
        return
    try:
        load_block(settings.notification_block).notify(f"{subject}. {body}", subject=subject)
    except Exception as error:
        cause = error if isinstance(error, InputError) else type(error).__name__  # its text may hold a secret URL
        logger.warning("The notice through %s was not sent: %s", settings.notification_block, cause)
