"""Scores of held-out predictions, and whether they rest on enough data to judge a release by."""

import math
from typing import Any

import pandas as pd

from stdk import metrics

QUANTILE_COLUMNS = ["pm25_lower", "pm25", "pm25_upper"]
MIN_ROWS = 100


def score_rows(rows: pd.DataFrame, interval: float) -> dict[str, float | None]:
    """Of `observed` and the quantiles. A score that is not defined, such as coverage without intervals, is None."""
    observed, lower, median, upper = (rows[name].to_numpy(float) for name in ["observed", *QUANTILE_COLUMNS])
    scores = {
        "rmse": metrics.rmse(observed, median),
        "mae": metrics.mae(observed, median),
        "coverage": metrics.coverage(observed, lower, upper),
        "width": metrics.width(lower, upper),
        "interval_score": metrics.interval_score(observed, lower, upper, interval),
        "bias": float((median - observed).mean()),
    }
    rounded = {name: round(value, 3) if math.isfinite(value) else None for name, value in scores.items()}
    return {"n": len(rows), "sites": rows["site_id"].nunique(), **rounded}


def find_scores_to_judge(scorecard: dict[str, Any], trial: str, min_sites: int) -> dict[str, dict[str, Any]]:
    """A trial's overall scores by method, or none if too little was held out."""
    rows = {row["method"]: row for row in scorecard["rows"] if (row["trial"], row["group"]) == (trial, "all")}
    ours = rows.get("pm25")
    return rows if ours and ours["sites"] >= min_sites and ours["n"] >= MIN_ROWS else {}
