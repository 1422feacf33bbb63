"""The state of one ingest: what has been read so far, and how its work is run."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

import pandas as pd

from tasks.base.monitors.networks import RECENT_AQS_MONTHS
from tasks.base.months import add_months, month_range
from tasks.base.store.workspace import Workspace
from tasks.errors import InputError
from tasks.settings.ingest import IngestSettings
from tasks.steps.s1_ingest.fetch.unsettled import find_unsettled
from tasks.steps.s1_ingest.read.readings import SourceFile

R = TypeVar("R")
FILES_AT_ONCE = 2  # one unpacks while the other is parsed; more would only cost memory
logger = logging.getLogger("pm25")


class Steps(Protocol):
    """Runs the work, as Prefect tasks or directly. A part is whatever `read` returns."""

    def fetch(self, title: str, work: Callable[[], R]) -> R: ...

    def read(self, title: str, files: list[SourceFile]) -> Any: ...

    def site_months(self, gathering: "Gathering") -> pd.DataFrame: ...


@dataclass
class Gathering:
    workspace: Workspace
    settings: IngestSettings
    steps: Steps
    first_month: str | None
    last_month: str
    region: tuple[str, ...]
    uses_airnow: bool
    parts: list[Any] = field(default_factory=list)
    origins: dict[str, str] = field(default_factory=dict)  # by checksum
    notes: list[str] = field(default_factory=list)
    interruptions: list[str] = field(default_factory=list)
    """The notes of failures that the run went on without, and that a later run may mend."""

    def note(self, sentence: str, is_interruption: bool = False) -> None:
        logger.warning("%s", sentence)
        self.notes.append(sentence)
        if is_interruption:
            self.interruptions.append(sentence)

    def read(self, title: str, origins: dict[SourceFile, str]) -> None:
        self.parts.append(self.steps.read(title, list(origins)))
        for file, origin in origins.items():
            self.origins.setdefault(file.stored.digest, origin)

    def list_state_codes(self) -> list[str]:
        """The region's FIPS codes, which AQS shares."""
        from tasks.base.geography.layers import DATA_FOLDER  # imports scipy, which local sources do without

        states = pd.read_parquet(DATA_FOLDER / "states.parquet", columns=["fips", "state"]).set_index("state").fips
        if unknown := set(self.region) - set(states.index):
            raise InputError(f"{', '.join(sorted(unknown))} is not the postal code of a state in the contiguous US.")
        return sorted(states[list(self.region)] if self.region else states)

    @property
    def first_fresh_month(self) -> str:
        """The earliest month for which AirNow may be asked, whatever the period."""
        return add_months(self.last_month, 1 - self.settings.airnow_months)

    @property
    def first_aqs_month(self) -> str:
        """AirNow's values take their network from the AQS record before them, even where that precedes the period."""
        earliest = f"{self.settings.first_year}-01"
        if not (self.first_month and self.uses_airnow):
            return self.first_month or earliest
        record_from = add_months(max(self.first_month, self.first_fresh_month), -RECENT_AQS_MONTHS)
        return min(self.first_month, max(record_from, earliest))

    def list_unsettled(self, first_month: str) -> tuple[list[str], str | None]:
        """The months from this one on that what has been read leaves open, and the newest that it covers well."""
        last_covered, short_months = None, list[str]()
        if self.parts:
            table = self.steps.site_months(self)
            last_covered, short_months = find_unsettled(table, self.list_state_codes(), self.last_month)
        # A state that was short longer ago has sent all that it will.
        awaited = {month for month in short_months if month >= self.first_fresh_month}
        months = month_range(first_month, self.last_month)
        return [month for month in months if month > (last_covered or "") or month in awaited], last_covered
