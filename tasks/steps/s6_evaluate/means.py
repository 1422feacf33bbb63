"""Scores of the means of hidden monitors, over periods and over states, by an error model that never saw them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stdk.copula import ErrorModel
from stdk.copula.marginal import Means
from tasks.geography.boundaries import state_at
from tasks.geography.projection import project_km
from tasks.modelling.error_model import count_days, summarise_means
from tasks.modelling.scores import QUANTILE_COLUMNS, score_rows
from tasks.months import to_count

ERRORS_FOLDER = "errors"
FEWEST_MONITORS_A_STATE = 3
NOTE = (
    "Means are scored at the same held-out monitors, with an error model from the other monitors alone. A state's "
    f"mean is that of its held-out monitors, where there are at least {FEWEST_MONITORS_A_STATE}."
)
# By trial: the scorecard's group and level, the months in a period, and whether a state's monitors are pooled.
SLICES = {
    "interpolation": [
        ("period", "quarter", 3, False),
        ("period", "year", 12, False),
        ("area", "state by month", 1, True),
        ("area", "state by year", 12, True),
    ],
    "forecast": [("period", "forecast quarter", 3, False), ("area", "state by forecast month", 1, True)],
}


class HiddenMeans(NamedTuple):
    observed: np.ndarray
    predicted: Means
    sites: int


def score_means(trial: Path, interval: float) -> Iterator[dict[str, Any]]:
    """Scorecard rows for the true intervals, beside the means of monthly medians and bounds."""
    if not (trial / "predictions.parquet").exists() or not (trial / ERRORS_FOLDER).exists():
        return
    rows = pd.read_parquet(trial / "predictions.parquet").query("method == 'pm25'").dropna(subset=QUANTILE_COLUMNS)
    errors = ErrorModel.load(trial / ERRORS_FOLDER)
    for group, level, length, by_state in SLICES[rows["trial"].iloc[0]] if len(rows) else []:
        observed, means, sites = average_hidden(errors, rows, length, by_state)
        methods = {"pm25": summarise_means(errors, means)[:, [1, 0, 2]], "mean_of_monthly": means.averaged}
        for method, values in methods.items() if sites else []:
            table = pd.DataFrame(values, columns=QUANTILE_COLUMNS).assign(observed=observed, site_id="")
            about = {"trial": "means", "group": group, "level": level, "method": method}
            yield about | score_rows(table, interval) | {"sites": sites}


def average_hidden(errors: ErrorModel, rows: pd.DataFrame, length: int, by_state: bool) -> HiddenMeans:
    """Means over the periods of `length` months that a monitor has whole. Forecasts count from their first lead."""
    rows = rows.assign(t=rows["month"].map(to_count))
    rows = rows.assign(period=(rows["lead"] - 1 if "lead" in rows else rows["t"]) // length, area=rows["site_id"])
    rows = rows[rows.groupby(["site_id", "period"])["t"].transform("size") == length]
    if by_state:
        sites = rows.drop_duplicates("site_id").set_index("site_id")
        rows = rows.assign(area=rows["site_id"].map(pd.Series(state_at(sites["lon"], sites["lat"]), sites.index)))
        rows = rows[rows.groupby(["area", "period"])["t"].transform("size") >= FEWEST_MONITORS_A_STATE * length]
    groups, days = rows.groupby(["period", "area"]).ngroup().to_numpy(), count_days(rows["t"].to_numpy())
    means = errors.mean(project_km(rows["lon"], rows["lat"]), rows["t"], rows[QUANTILE_COLUMNS], days, groups)
    observed = np.bincount(groups, days * rows["observed"]) / np.bincount(groups, days)
    return HiddenMeans(observed, means, rows["site_id"].nunique())
