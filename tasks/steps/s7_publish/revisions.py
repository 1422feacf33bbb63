"""How the measurements behind a release differ from those behind the one before it."""

from pathlib import Path
from typing import Any

import pandas as pd

from tasks.store.releases import list_releases

SITE_MONTHS = "site_months.parquet"
ROUNDING_UG_M3 = 1e-4


def count_revisions(releases_folder: Path, new_folder: Path, edition: dict[str, Any]) -> dict[str, Any] | None:
    """Compare with the month's previous revision, or else the newest earlier month. None for a first release."""
    for earlier in reversed(list_releases(releases_folder)):
        if earlier.month > edition["month"] or earlier.find_damage((SITE_MONTHS,)):
            continue
        if earlier.edition.synthetic == edition["synthetic"]:
            old, new = pd.read_parquet(earlier.folder / SITE_MONTHS), pd.read_parquet(new_folder / SITE_MONTHS)
            return {"compared_with": earlier.name} | compare_site_months(old, new)
    return None


def compare_site_months(old: pd.DataFrame, new: pd.DataFrame) -> dict[str, Any]:
    """Counts of site-months over the period that both tables span, so a new month is not a revision."""
    both = old.merge(new, on=["site_id", "month"], how="outer", suffixes=("_old", "_new"), indicator="found_in")
    first, last = max(old["month"].min(), new["month"].min()), min(old["month"].max(), new["month"].max())
    both = both[both["month"].between(first, last)]
    change = (both["pm25_new"] - both["pm25_old"]).abs()
    change = change[change > ROUNDING_UG_M3]
    return {
        "changed": len(change),
        "added": int((both["found_in"] == "right_only").sum()),
        "removed": int((both["found_in"] == "left_only").sum()),
        "validated": int((both["preliminary_old"].eq(True) & both["preliminary_new"].eq(False)).sum()),
        "mean_abs_change": round(float(change.mean()), 4) if len(change) else 0.0,
        "max_abs_change": round(float(change.max()), 4) if len(change) else 0.0,
    }
