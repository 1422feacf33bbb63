"""The state of one ingest: what has been read so far, and how its work is run."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

import pandas as pd

from tasks.coverage import find_covered_months
from tasks.errors import InputError
from tasks.ingest.read.readings import SourceFile
from tasks.months import add_months
from tasks.networks import FEWEST_DAYS
from tasks.settings.ingest import IngestSettings
from tasks.workspace import Workspace

R = TypeVar("R")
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
    parts: list[Any] = field(default_factory=list)
    origins: dict[str, str] = field(default_factory=dict)  # by checksum
    notes: list[str] = field(default_factory=list)

    def note(self, sentence: str) -> None:
        logger.warning("%s", sentence)
        self.notes.append(sentence)

    def read(self, title: str, origins: dict[SourceFile, str]) -> None:
        self.parts.append(self.steps.read(title, list(origins)))
        for file, origin in origins.items():
            self.origins.setdefault(file.stored.digest, origin)

    def list_state_codes(self) -> list[str]:
        """The region's FIPS codes, which AQS shares."""
        from tasks.geography.layers import DATA_FOLDER  # imports scipy, which local sources do without

        states = pd.read_parquet(DATA_FOLDER / "states.parquet", columns=["fips", "state"]).set_index("state").fips
        if unknown := set(self.region) - set(states.index):
            raise InputError(f"{', '.join(sorted(unknown))} is not the postal code of a state in the contiguous US.")
        return sorted(states[list(self.region)] if self.region else states)

    def find_last_covered(self) -> str | None:
        """The newest month that validated values cover well, among what has been read so far."""
        if not self.parts:
            return None
        table = self.steps.site_months(self)
        table = table[~table.preliminary & (table.n_days >= FEWEST_DAYS)]
        is_in_region = table.site_id.str[:2].isin(self.list_state_codes())
        return max(find_covered_months(table, is_in_region, self.last_month), default=None)

    def first_month_after(self, last_covered: str | None) -> str | None:
        return max(filter(None, [self.first_month, last_covered and add_months(last_covered, 1)]), default=None)
