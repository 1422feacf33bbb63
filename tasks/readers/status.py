"""Whether a workspace is well, from its files alone."""

from typing import Any

from tasks.errors import InputError
from tasks.operations.lateness import data_age_days, describe_staleness
from tasks.settings.operations import OperationsSettings
from tasks.store.releases import find_release
from tasks.store.run_records import list_runs
from tasks.store.workspace import FORMAT_VERSION, Workspace

# Other flows, such as a dry run, must not hide a failure of one of these.
PUBLISHING_FLOWS = ("monthly", "backfill")


def _inspect_latest(workspace: Workspace, settings: OperationsSettings) -> tuple[dict[str, Any] | None, list[str]]:
    try:
        release = find_release(workspace.releases)
        damaged, staleness = release.find_damage(), describe_staleness(release, settings)
        latest = {
            "release": release.name,
            "path": str(release.folder),
            "created": release.manifest["created"],
            "synthetic": release.edition.synthetic,
            "data_month": release.month,
            "data_age_days": data_age_days(release),
            "thin_states": {month: list(states) for month, states in release.edition.thin_states.items()},
            "stale": bool(staleness),
            "checksums_hold": not damaged,
            "damaged_files": damaged,
        }
    except InputError as error:
        return None, [str(error)]
    except (KeyError, TypeError, ValueError):
        return None, [f"The latest release in {workspace.releases} has a damaged manifest. Run `pm25 run` again."]
    damage = f"{release.name} is damaged ({', '.join(damaged[:5])}). Run `pm25 run` again." if damaged else None
    return latest, [problem for problem in (damage, staleness) if problem]


def read_status(workspace: Workspace, settings: OperationsSettings) -> dict[str, Any]:
    latest, problems = _inspect_latest(workspace, settings)
    runs = list_runs(workspace)
    ended = [run for run in runs if run.outcome != "running" and run.flow in PUBLISHING_FLOWS]
    if ended and ended[-1].outcome != "completed":
        ending = "ended behind" if ended[-1].outcome == "behind" else "did not complete"
        problems.append(f"The last run {ending}: {ended[-1].message}")
    hidden = {"format_version", "id"}
    return {
        "format_version": FORMAT_VERSION,
        "ok": not problems,
        "problems": problems,
        "latest": latest,
        "last_run": ended[-1].model_dump(mode="json", exclude=hidden) if ended else None,
        "running": [run.model_dump(mode="json", exclude=hidden) for run in runs if run.outcome == "running"],
    }
