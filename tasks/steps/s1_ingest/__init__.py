"""From EPA's files and services to one table of site-months, with every row accounted for."""

from typing import TYPE_CHECKING

from tasks.base.running.cache import Stored
from tasks.base.store.workspace import Workspace
from tasks.settings.ingest import IngestSettings
from tasks.steps.s1_ingest.fetch.extent import Extent

if TYPE_CHECKING:
    from pandas import DataFrame


def ingest(
    workspace: Workspace,
    settings: IngestSettings,
    first_month: str | None = None,
    last_month: str | None = None,
    region: tuple[str, ...] = (),
) -> Stored:
    """Run ingest as Prefect tasks, inside a flow. The folder holds `site_months.parquet` and `accounting.json`.

    The months and the region bound only what is fetched from servers. Every file is read whole.
    """
    from tasks.steps.s1_ingest.prefect_steps import gather_and_combine

    return gather_and_combine(workspace, settings, Extent(first_month, last_month, region))


def ingest_directly(
    workspace: Workspace,
    settings: IngestSettings,
    first_month: str | None = None,
    last_month: str | None = None,
    region: tuple[str, ...] = (),
) -> tuple["DataFrame", dict]:
    """The same site-months and accounting with no Prefect server. The workspace is touched only to keep downloads.

    Unless the settings name parameters, only 88101 is taken from EPA's files, and saved tables stay whole.
    """
    from tasks.steps.s1_ingest.direct_steps import gather_and_combine

    return gather_and_combine(workspace, settings, Extent(first_month, last_month, region))
