"""Ingest as plain function calls, with nothing cached and no server to start."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import pandas as pd

from tasks.base.store.workspace import Workspace
from tasks.errors import PassingFault
from tasks.settings.ingest import PM25_PARAMETERS, IngestSettings
from tasks.steps.s1_ingest.average.affiliation import Wanted
from tasks.steps.s1_ingest.average.combining import combine, refuse_unusable
from tasks.steps.s1_ingest.fetch.extent import Extent
from tasks.steps.s1_ingest.fetch.gathering import FILES_AT_ONCE, Gathering, R, logger
from tasks.steps.s1_ingest.fetch.source_order import gather
from tasks.steps.s1_ingest.read.readings import Reading, SourceFile
from tasks.steps.s1_ingest.read.recognising import read_files

# Shorter than in a flow, since someone is waiting at a terminal.
RETRY_DELAYS_S = (1.0, 3.0, 9.0)
_LONGEST_WAIT_S = 120


@dataclass(frozen=True)
class _DirectSteps:
    settings: IngestSettings
    wanted: Wanted
    readers: ThreadPoolExecutor

    def fetch(self, title: str, work: Callable[[], R]) -> R:
        logger.info("%s", title)
        for delay_s in RETRY_DELAYS_S:
            try:
                return work()
            except PassingFault as fault:
                wait_s = max(delay_s, fault.retry_after_s or 0)
                if wait_s > _LONGEST_WAIT_S:
                    raise
                logger.warning("%s Trying again in %g s.", fault, wait_s)
            time.sleep(wait_s)
        return work()

    def read(self, title: str, files: list[SourceFile]) -> Future[Reading]:
        def work() -> Reading:
            logger.info("Read %s", title)
            return read_files(files, self.settings.parameters, self.settings.max_file_mb)

        return self.readers.submit(work)

    def site_months(self, gathering: Gathering) -> pd.DataFrame:
        return self.combine(gathering)[0]

    def combine(self, gathering: Gathering) -> tuple[pd.DataFrame, dict]:
        readings = [part.result() for part in gathering.parts]
        return combine(readings, gathering.origins, gathering.notes, self.wanted, gathering.interruptions)


def gather_and_combine(workspace: Workspace, settings: IngestSettings, extent: Extent) -> tuple[pd.DataFrame, dict]:
    is_chosen = "parameters" in settings.model_fields_set
    if not is_chosen:
        settings = settings.model_copy(update={"parameters": PM25_PARAMETERS[:1]})
    wanted = Wanted(settings.parameters, is_chosen, is_plain_88502=settings.parameters == PM25_PARAMETERS[1:])
    readers = ThreadPoolExecutor(FILES_AT_ONCE)
    try:
        steps = _DirectSteps(settings, wanted, readers)
        table, accounting = steps.combine(gather(workspace, settings, steps, extent))
    finally:
        readers.shutdown(cancel_futures=True)
    refuse_unusable(table, accounting, settings.parameters)
    return table, accounting
