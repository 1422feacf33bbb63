"""Run methods over trials and print their scores side by side."""

import argparse
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.forecasting.methods import METHODS
from benchmarks.forecasting.trials import Trial
from benchmarks.tables import print_table, score_quantiles

QUANTILE_COLUMNS = ["lower", "median", "upper"]


def command_line(description: str | None, methods: Sequence[str], places: int = 0) -> argparse.ArgumentParser:
    """The arguments that every forecast benchmark takes; `places` is the default sample for per-place methods."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path)
    parser.add_argument("--methods", nargs="+", choices=methods, default=methods, help="the rows to run")
    if places:
        parser.add_argument("--places", type=int, default=places, help="places sampled for the per-place methods")
    return parser


def compare(trials: Iterable[Trial], methods: Sequence[str], places: int = 0) -> None:
    """Print scores at all places and, if `places` is given, at a sample on which the slow methods run too."""
    chosen = [METHODS[name] for name in methods]
    notes = [f"{method.label} left out: install the peers extra." for method in chosen if not method.installed]
    answers = []
    for trial in trials:
        test = trial.test.assign(sampled=trial.at_sampled_places(places), lead=trial.leads(trial.test))
        for method in (method for method in chosen if method.installed):
            rows, began = test[test.sampled] if method.per_place else test, time.process_time()
            quantiles = dict(zip(QUANTILE_COLUMNS, method.forecast(trial, rows).T, strict=True))
            seconds = (time.process_time() - began) / len(rows)
            answers.append(rows.assign(method=method.label, per_place=method.per_place, seconds=seconds, **quantiles))
    if not answers:
        raise SystemExit("\n".join(notes))
    table = pd.concat(answers, ignore_index=True)
    for title, rows in (("All places", table[~table.per_place]), (f"{places} sampled places", table[table.sampled])):
        if len(rows):
            print(f"{title}\n")
            print_table([_scores(str(label), group) for label, group in rows.groupby("method", sort=False)])
    seconds = table.groupby("method", sort=False).seconds.sum()
    spent = "; ".join(f"{label} {total:.0f}" for label, total in seconds.items())
    print(f"CPU seconds (an interpolator counts for the first method that needs it): {spent}.", *notes, sep="\n")


def _scores(label: str, rows: pd.DataFrame) -> dict[str, object]:
    def score(part: pd.DataFrame) -> dict[str, float]:
        return score_quantiles(part.z, part[QUANTILE_COLUMNS].to_numpy())

    by_lead = [score(part)["Coverage"] for _, part in rows.groupby("lead")]
    coverage_range = "" if np.isnan(by_lead).any() else f"{min(by_lead):.3f}–{max(by_lead):.3f}"
    return {"Method": label, "Rows": len(rows), **score(rows), "Coverage by lead": coverage_range}
