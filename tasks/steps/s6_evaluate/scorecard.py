"""The scorecard: each method's scores on each slice of the held-out predictions, and on their means."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stdk.copula import ErrorModel
from stdk.copula.marginal import Means
from tasks.files import read_json, write_json
from tasks.geography.boundaries import state_at
from tasks.geography.layers import is_country
from tasks.geography.projection import project_km
from tasks.geography.states import CENSUS_REGION_OF
from tasks.modelling.error_model import count_days, summarise_means
from tasks.modelling.scores import QUANTILE_COLUMNS, score_rows
from tasks.months import to_count

SCORES_FILE = "scores.json"  # from a trial that scores itself
DISTANCE_BANDS_KM = {"0-25 km": 25, "25-100 km": 100, "over 100 km": np.inf}
ERRORS_FOLDER = "errors"
FEWEST_MONITORS_A_STATE = 3
MEANS_NOTE = (
    "Means are scored at the same held-out monitors, with an error model from the other monitors alone. A state's "
    f"mean is that of its held-out monitors, where there are at least {FEWEST_MONITORS_A_STATE}."
)
# By trial: the scorecard's group and level, the months in a period, and whether a state's monitors are pooled.
MEAN_SLICES = {
    "interpolation": [
        ("period", "quarter", 3, False),
        ("period", "year", 12, False),
        ("area", "state by month", 1, True),
        ("area", "state by year", 12, True),
    ],
    "forecast": [("period", "forecast quarter", 3, False), ("area", "state by forecast month", 1, True)],
}


def write_scorecard(out: Path, trials: list[Path], interval: float) -> None:
    notes = [read_json(trial / "note.json") for trial in trials]
    files = (pd.read_parquet(path) for trial in trials for path in trial.glob("predictions.parquet"))
    tables = [table for file in files for _, table in file.groupby("trial")]
    rows = [
        {"trial": table["trial"].iloc[0], "group": group, "level": level, "method": method}
        | score_rows(predictions, interval)
        for table in tables
        for group, level, part in _slices(table)
        for method, predictions in part.groupby("method", sort=False)
    ]
    if of_means := [row for trial in trials for row in score_means(trial, interval)]:
        rows, notes = rows + of_means, [*notes, MEANS_NOTE]
    rows += [row for trial in trials for path in trial.glob(SCORES_FILE) for row in read_json(path)]
    write_json(out / "scorecard.json", {"interval": interval, "rows": rows, "notes": notes})
    for name, is_daily in (("held_out_predictions", False), ("held_out_days", True)):
        if own := [table for table in tables if ("first_day" in table) == is_daily]:
            pd.concat(own).to_parquet(out / f"{name}.parquet", index=False, compression="zstd")


def _slices(table: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame]]:
    yield "all", "all", table
    setting = pd.Series(np.where(is_country(project_km(table["lon"], table["lat"])), "country", "town"), table.index)
    groups = {"network": table["network"], "setting": setting, "region": _census_regions(table)}
    if table["trial"].iloc[0] == "forecast":
        groups |= {"lead": table["lead"], "monitors": table["hidden"].map({False: "seen", True: "hidden"})}
    else:
        bands = pd.cut(table["distance_km"], [-1, *DISTANCE_BANDS_KM.values()], labels=list(DISTANCE_BANDS_KM))
        groups = {"distance": bands} | groups
    for group, levels in groups.items():
        for level, part in table.groupby(levels, observed=True):
            yield group, str(level), part


def _census_regions(table: pd.DataFrame) -> pd.Series:
    sites = table.drop_duplicates("site_id")
    states = dict(zip(sites["site_id"], state_at(sites["lon"], sites["lat"]), strict=True))
    return table["site_id"].map(states).map(CENSUS_REGION_OF)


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
    for group, level, length, by_state in MEAN_SLICES[rows["trial"].iloc[0]] if len(rows) else []:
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
