"""Whether scores rest on enough held-out data to judge a release by."""

from typing import Any

MIN_ROWS = 100


def can_be_judged(scorecard: dict[str, Any], trial: str, min_sites: int) -> bool:
    return any(
        row["sites"] >= min_sites and row["n"] >= MIN_ROWS
        for row in scorecard["rows"]
        if (row["trial"], row["group"], row["method"]) == (trial, "all", "pm25")
    )
