"""The order in which sources are read: each later one fills only what the earlier ones leave."""

from tasks.base.months import last_ended_month
from tasks.base.store.workspace import Workspace
from tasks.errors import InputError
from tasks.settings.ingest import IngestSettings
from tasks.steps.s1_ingest.fetch.extent import Extent
from tasks.steps.s1_ingest.fetch.gathering import Gathering, Steps
from tasks.steps.s1_ingest.fetch.sources import AIRNOW, AQS_API, resolve_sources


def _gather_remote(gathering: Gathering, mirrors: list[str], services: set[str]) -> None:
    # Local sources are spared the time that HTTP libraries take to import.
    from tasks.steps.s1_ingest.fetch.airdata import gather_airdata
    from tasks.steps.s1_ingest.fetch.airnow import gather_airnow
    from tasks.steps.s1_ingest.fetch.aqs_api import gather_aqs_api
    from tasks.steps.s1_ingest.fetch.credentials import HOW_TO_SET, find_credentials

    is_api_named = AQS_API in services
    account = find_credentials() if is_api_named or not gathering.settings.sources else None
    if is_api_named and account is None:
        raise InputError(f"The source {AQS_API} needs an AQS account. {HOW_TO_SET}")
    for base_url in dict.fromkeys(mirrors):
        gather_airdata(gathering, base_url)
    if account:
        gather_aqs_api(gathering, account, is_required=is_api_named)
    if AIRNOW in services:
        gather_airnow(gathering)


def gather(workspace: Workspace, settings: IngestSettings, steps: Steps, extent: Extent) -> Gathering:
    sources = resolve_sources(settings)
    last_month = min(extent.last_month or last_ended_month(), last_ended_month())
    gathering = Gathering(
        workspace,
        settings,
        steps,
        extent.first_month,
        last_month,
        extent.region,
        AIRNOW in sources.services,
        notes=sources.notes,
    )
    for file in sources.files:
        gathering.read(file.name, {file: str(file.stored.path)})
    if sources.mirrors or sources.services:
        _gather_remote(gathering, sources.mirrors, sources.services)
    return gathering
