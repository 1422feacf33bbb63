"""The disk space that a release needs, known before anything is computed."""

import shutil
from functools import cache
from typing import Any, NamedTuple

from tasks.cache.steps import logger
from tasks.errors import RunError
from tasks.settings import Settings
from tasks.store.workspace import Workspace

# In bytes, rounded up from real releases. The cache holds a release's files too, beside the steps that led to them.
RELEASE_BYTES = {"run": 3e6, "cell_month": 20, "county_month": 190, "site_month": 320, "cell_day": 13, "site_day": 13}
STEP_BYTES = {"run": 1e6, "cell_month": 16, "county_month": 0, "site_month": 550, "cell_day": 0, "site_day": 27}


class Space(NamedTuple):
    release_bytes: float
    cache_bytes: float


@cache
def _count_cells_and_counties(resolution: float, region: tuple[str, ...]) -> tuple[int, int]:
    from tasks.geography.boundaries import load_counties
    from tasks.geography.grid import build_grid

    return build_grid(resolution, region).n_cells, len(load_counties(region))


def estimate_space(selection: dict[str, Any], settings: Settings) -> Space:
    n_cells, n_counties = _count_cells_and_counties(settings.resolution, settings.region)
    n_months = len(selection["months"]) + settings.forecast.horizon
    counts = {
        "run": 1,
        "cell_month": n_cells * n_months,
        "county_month": n_counties * n_months,
        "site_month": selection["site_months"]["modelled"],
        "cell_day": n_cells * 31 * min(settings.daily_months, len(selection["months"])),
        "site_day": selection["days"],
    }
    release, steps = (sum(sizes[unit] * counts[unit] for unit in counts) for sizes in (RELEASE_BYTES, STEP_BYTES))
    return Space(release, release + steps)


def add_backfill(months: list[Space]) -> Space:
    """Every release stays, but only the last month's steps do."""
    return Space(sum(each.release_bytes for each in months), max(each.cache_bytes for each in months))


def format_bytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.{int(count < 1e7)}f} MB"


def _find_shortage(workspace: Workspace, space: Space) -> tuple[float, float, float]:
    """Bytes needed and free on the tighter disk, since `releases` or `cache` may be a link or a mount."""
    disks: dict[int, list[float]] = {}
    for folder, needed in zip((workspace.releases, workspace.cache), space, strict=True):
        existing = folder if folder.exists() else workspace.root
        disks.setdefault(existing.stat().st_dev, [0, shutil.disk_usage(existing).free])[0] += needed
    return max((needed - free, needed, free) for needed, free in disks.values())


def require_space(workspace: Workspace, space: Space, only_warn: bool = False) -> None:
    """State what is needed, and refuse work that cannot fit."""
    shortage, needed, free = _find_shortage(workspace, space)
    release, steps, total = map(format_bytes, (*space, sum(space)))
    logger.info(
        "Disk space needed: about %s (%s published, %s of cache). Free: %s.", total, release, steps, format_bytes(free)
    )
    if shortage <= 0:
        return
    refusal = (
        f"No space left for this run in {workspace.root}: it needs about {format_bytes(needed)}, and "
        f"{format_bytes(free)} is free. Make room with `pm25 prune`, or use a later --start, a coarser --resolution "
        "or a smaller --region."
    )
    if not only_warn:
        raise RunError(refusal)
    logger.warning("%s", refusal)
