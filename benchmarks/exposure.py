"""Intervals and probabilities for the means of hidden monitors, by quarter, year and state."""

import argparse

import numpy as np
import pandas as pd

from benchmarks.datasets import SITE_FOLDS, add_monitors_arguments, hide_sites, read_monitors
from benchmarks.tables import print_table
from stdk import metrics
from tasks.modelling.error_model import ANNUAL_LEVEL, fit_errors, summarise_means
from tasks.modelling.interpolator import estimate_rows, to_regulatory_scale
from tasks.modelling.scores import QUANTILE_COLUMNS
from tasks.modelling.site_months import places_km
from tasks.settings import Settings
from tasks.steps.s6_evaluate.scorecard import MEAN_SLICES, average_hidden
from tasks.steps.s6_evaluate.trials import fit_without_hidden

LEVELS = (ANNUAL_LEVEL, 12.0)
BINS = (0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1)


def average_fold(table: pd.DataFrame, fold: int, settings: Settings) -> pd.DataFrame:
    """One row for each mean of the fold's hidden monitors, from models that saw none of them."""
    seen, hidden = hide_sites(table, fold)
    model = fit_without_hidden(seen, settings.model)
    errors, rows = fit_errors(model), hidden.assign(observed=to_regulatory_scale(model, hidden)["pm25"])
    rows[QUANTILE_COLUMNS] = estimate_rows(model, places_km(hidden), hidden["t"].to_numpy())
    parts = []
    for _, level, length, by_state in MEAN_SLICES["interpolation"]:
        observed, means, _ = average_hidden(errors, rows, length, by_state)
        values = np.column_stack([summarise_means(errors, means), means.averaged])
        part = pd.DataFrame(values, columns=["mean", "lower", "upper", *QUANTILE_COLUMNS])
        part[list(LEVELS)] = np.column_stack([means.probability_above(each) for each in LEVELS])
        parts.append(part.assign(fold=fold, level=level, observed=observed))
    return pd.concat(parts)


def score(rows: pd.DataFrame) -> dict[str, object]:
    def cover(part: pd.DataFrame) -> float:
        return metrics.coverage(part["observed"], part["lower"], part["upper"])

    by_fold = [cover(part) for _, part in rows.groupby("fold")]
    width = metrics.width(rows["lower"], rows["upper"])
    return {
        "Means": len(rows),
        "Coverage": cover(rows),
        "By fold": f"{min(by_fold):.3f}–{max(by_fold):.3f}",
        "Width": width,
        "Width ratio": width / metrics.width(rows["pm25_lower"], rows["pm25_upper"]),
        "RMSE ratio": metrics.rmse(rows["observed"], rows["mean"]) / metrics.rmse(rows["observed"], rows["pm25"]),
        "Bias": float((rows["mean"] - rows["observed"]).mean()),
    }


def print_reliability(years: pd.DataFrame, level: float) -> None:
    years = years.assign(above=years["observed"] > level)
    bins = years.groupby(pd.cut(years[level], BINS, include_lowest=True, labels=False))
    rows = [
        {
            f"Probability above {level:g}": f"{BINS[index]:g}–{BINS[index + 1]:g}",
            "Site-years": len(part),
            "Stated": float(part[level].mean()),
            "Happened": float(part["above"].mean()),
        }
        for index, part in bins
    ]
    brier, plain = (metrics.mspe(years["above"], said) for said in (years[level], 1.0 * (years["mean"] > level)))
    print_table(
        rows, [f"Brier score: {brier:.3f}, against {plain:.3f} for the plain yes or no of the expected mean.", ""]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_monitors_arguments(parser)
    parser.add_argument("--folds", type=int, nargs="+", default=range(SITE_FOLDS), choices=range(SITE_FOLDS))
    args, settings = parser.parse_args(), Settings()
    table = read_monitors(args.site_months, args.months)
    means = pd.concat([average_fold(table, fold, settings) for fold in args.folds], ignore_index=True)
    rows = [{"Mean": level, **score(part)} for level, part in means.groupby("level", sort=False)]
    print_table(rows, ["Ratios are to the means of the monthly bounds and medians.", ""])
    for level in LEVELS:
        print_reliability(means[means["level"] == "year"], level)


if __name__ == "__main__":
    main()
