"""One small file per run, which says how the run ended without asking Prefect."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Literal
from uuid import uuid4

from pydantic import AwareDatetime, BaseModel, Field

from tasks.files import write_json
from tasks.store.workspace import FORMAT_VERSION, Workspace, is_held

Outcome = Literal["running", "completed", "behind", "failed", "gated", "crashed"]
# A run takes this lock to begin, and pruning holds it throughout.
PRUNE_LOCK = "prune"


class RunRecord(BaseModel):
    format_version: int = Field(default=FORMAT_VERSION, le=FORMAT_VERSION)
    id: str = Field(default_factory=lambda: uuid4().hex, pattern="^[0-9a-f]+$")
    flow: str
    flow_run_id: str | None = None
    """The run's id in Prefect."""
    started: AwareDatetime = Field(default_factory=lambda: datetime.now(UTC))
    finished: AwareDatetime | None = None
    outcome: Outcome = "running"
    message: str = ""
    release: str | None = None
    data_month: str | None = None
    due_month: str | None = None
    """The month that a scheduled run, or a later try, owed."""
    notice_sent: bool = False

    @property
    def lock_name(self) -> str:
        """The run holds this lock for as long as it lives."""
        return f"run-{self.id}"

    def path(self, workspace: Workspace) -> Path:
        return workspace.runs / f"{self.started:%Y%m%dT%H%M%S}-{self.id}.json"

    def save(self, workspace: Workspace) -> None:
        write_json(self.path(workspace), self.model_dump(mode="json"))

    @property
    def was_killed(self) -> bool:
        """Crashed, and no later run has closed its records yet."""
        return self.outcome == "crashed" and self.finished is None


def _read_record(workspace: Workspace, path: Path) -> RunRecord | None:
    try:
        record = RunRecord.model_validate_json(path.read_bytes())
        if record.outcome != "running" or is_held(workspace, record.lock_name):
            return record
        record = RunRecord.model_validate_json(path.read_bytes())  # it may have ended between the two looks
    except (OSError, ValueError):
        return None  # a damaged line of history must not stop runs
    if record.outcome == "running":
        record.outcome, record.message = "crashed", "The process was killed, or could not record its outcome."
    return record


def list_runs(workspace: Workspace) -> list[RunRecord]:
    """In the order in which they ended."""
    records = (_read_record(workspace, path) for path in workspace.runs.glob("[0-9]*.json"))
    return sorted(filter(None, records), key=lambda record: record.finished or record.started)
