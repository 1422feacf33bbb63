"""The scorecard: one row of scores for each method on each slice of the held-out predictions."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from tasks.files import read_json, write_json
from tasks.geography.boundaries import state_at
from tasks.geography.layers import is_country
from tasks.geography.projection import project_km
from tasks.geography.states import CENSUS_REGION_OF
from tasks.modelling.scores import score_rows
from tasks.steps.s6_evaluate import means

SCORES_FILE = "scores.json"  # from a trial that scores itself
DISTANCE_BANDS_KM = {"0-25 km": 25, "25-100 km": 100, "over 100 km": np.inf}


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
    if of_means := [row for trial in trials for row in means.score_means(trial, interval)]:
        rows, notes = rows + of_means, [*notes, means.NOTE]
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
