"""Ingest as Prefect tasks. Each file is cached by its content, so a changed year is the only one read again."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from tasks.base.files import read_json, write_json
from tasks.base.running.cache import Stored
from tasks.base.running.lanes import Lanes, open_lanes
from tasks.base.running.steps import cached_step, retried_step
from tasks.base.store.workspace import Workspace
from tasks.settings.ingest import IngestSettings
from tasks.steps.s1_ingest.average.affiliation import Wanted
from tasks.steps.s1_ingest.average.combining import combine, refuse_unusable
from tasks.steps.s1_ingest.fetch.extent import Extent
from tasks.steps.s1_ingest.fetch.gathering import FILES_AT_ONCE, Gathering, R
from tasks.steps.s1_ingest.fetch.source_order import gather
from tasks.steps.s1_ingest.read.readings import Reading, SourceFile
from tasks.steps.s1_ingest.read.recognising import read_files

SITE_MONTHS = "site_months.parquet"
ACCOUNTING = "accounting.json"


@retried_step("{title}")
def fetch_source(title: str, work: Callable[[], Any]) -> Any:
    """Bring a server's files up to date in the workspace."""
    return work()


@cached_step("Read {title}")
def read_source(out: Path, title: str, files: list[SourceFile], parameters: tuple[int, ...], max_file_mb: int) -> None:
    """Keep the usable rows of some files."""
    read_files(files, parameters, max_file_mb).save(out)


@cached_step("{title}")
def combine_sources(
    out: Path,
    title: str,
    parts: list[Stored],
    origins: dict[str, str],
    parameters: tuple[int, ...],
    notes: list[str],
    interruptions: list[str],
) -> None:
    """Average the rows of every source to site-months."""
    table, accounting = combine(
        [Reading.load(part.path) for part in parts], origins, notes, Wanted(parameters), interruptions
    )
    table.to_parquet(out / SITE_MONTHS, index=False)
    write_json(out / ACCOUNTING, accounting)


@dataclass(frozen=True)
class _PrefectSteps:
    workspace: Workspace
    settings: IngestSettings
    lanes: Lanes

    def fetch(self, title: str, work: Callable[[], R]) -> R:
        return fetch_source(title, work)

    def read(self, title: str, files: list[SourceFile]) -> Future[Stored]:
        return self.lanes.start(
            read_source, self.workspace, title, files, self.settings.parameters, self.settings.max_file_mb
        )

    def site_months(self, gathering: Gathering) -> pd.DataFrame:
        stored = combine_sources(
            self.workspace,
            "Find where AQS thins out",
            [part.result() for part in gathering.parts],
            gathering.origins,
            self.settings.parameters,
            [],
            [],
        )
        return pd.read_parquet(stored.path / SITE_MONTHS)


def gather_and_combine(workspace: Workspace, settings: IngestSettings, extent: Extent) -> Stored:
    with open_lanes(FILES_AT_ONCE) as lanes:
        gathering = gather(workspace, settings, _PrefectSteps(workspace, settings, lanes), extent)
        parts = [part.result() for part in gathering.parts]
    stored = combine_sources(
        workspace,
        "Average to site-months",
        parts,
        gathering.origins,
        settings.parameters,
        gathering.notes,
        gathering.interruptions,
    )
    pa.default_memory_pool().release_unused()  # Arrow would keep what the files took, beside the models
    table = pd.read_parquet(stored.path / SITE_MONTHS, columns=["lon"])
    refuse_unusable(table, read_json(stored.path / ACCOUNTING), settings.parameters)
    return stored
