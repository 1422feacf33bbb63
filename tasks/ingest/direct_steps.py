"""Ingest as plain function calls, with nothing cached and no server to start."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import pandas as pd

from tasks.errors import PassingFault
from tasks.ingest.combining import combine, refuse_unusable
from tasks.ingest.gather import gather
from tasks.ingest.gathering import Gathering, R, logger
from tasks.ingest.readings import Reading, SourceFile
from tasks.ingest.recognising import read_files
from tasks.ingest_settings import IngestSettings
from tasks.workspace import Workspace

_FILES_AT_ONCE = 2  # one unpacks while the other is parsed; more would only cost memory


@dataclass(frozen=True)
class _DirectSteps:
    settings: IngestSettings
    readers: ThreadPoolExecutor

    def fetch(self, title: str, work: Callable[[], R]) -> R:
        logger.info("%s", title)
        n_retries = 0
        while True:
            try:
                return work()
            except PassingFault as fault:
                from tasks.steps import LONGEST_WAIT_S, RETRY_DELAYS_S  # imports Prefect, which is slow

                if n_retries == len(RETRY_DELAYS_S) or (fault.retry_after_s or 0) > LONGEST_WAIT_S:
                    raise
                wait_s = max(RETRY_DELAYS_S[n_retries], fault.retry_after_s or 0)
                logger.warning("%s Trying again in %g s.", fault, wait_s)
            time.sleep(wait_s)
            n_retries += 1

    def read(self, title: str, files: list[SourceFile]) -> Future[Reading]:
        def work() -> Reading:
            logger.info("Read %s", title)
            return read_files(files, self.settings.parameters, self.settings.max_file_mb)

        return self.readers.submit(work)

    def site_months(self, gathering: Gathering) -> pd.DataFrame:
        return _combine(gathering)[0]


def _combine(gathering: Gathering) -> tuple[pd.DataFrame, dict]:
    return combine([part.result() for part in gathering.parts], gathering.origins, gathering.notes)


def gather_and_combine(
    workspace: Workspace,
    settings: IngestSettings,
    first_month: str | None,
    last_month: str | None,
    region: tuple[str, ...],
) -> tuple[pd.DataFrame, dict]:
    readers = ThreadPoolExecutor(_FILES_AT_ONCE)
    try:
        steps = _DirectSteps(settings, readers)
        table, accounting = _combine(gather(workspace, settings, steps, first_month, last_month, region))
    finally:
        readers.shutdown(cancel_futures=True)
    refuse_unusable(table, accounting, settings.parameters)
    return table, accounting
