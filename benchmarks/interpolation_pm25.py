"""Interpolation of monthly PM2.5, with whole monitors hidden and, as in the paper, with random site-months hidden."""

import argparse
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.datasets import (
    PM25_TRANSFORM,
    SITE_FOLDS,
    SMOKY_PM25,
    add_monitors_arguments,
    read_monitors,
    site_folds,
)
from benchmarks.interpolators import DEFAULT, GPBOOST, as_baseline, kriging_with_offsets, product
from benchmarks.peers import vecchia
from benchmarks.tables import print_table
from stdk import cross_validate, metrics
from stdk.baselines import inverse_distance, ordinary_kriging
from stdk.validation import NEVER_HIDDEN, Estimator
from tasks.modelling.interpolator import training_arrays
from tasks.modelling.site_months import Monitors
from tasks.steps.s6_evaluate.scorecard import DISTANCE_BANDS_KM

REMOTE_KM = sorted(DISTANCE_BANDS_KM.values())[-2]


def compare(title: str, monitors: pd.DataFrame, folds: np.ndarray, methods: dict[str, Estimator]) -> None:
    """Scores over the hidden rows of all the folds together."""
    table = cross_validate(methods, **training_arrays(monitors, product()), by=folds)
    for fold, rows in table.groupby("fold"):  # to a monitor of the same month, as in a release's scorecard
        shown = Monitors(monitors[folds != fold])
        table.loc[rows.index, "distance"] = shown.distance_by_row_km(rows[["x", "y"]].to_numpy(), rows.t.to_numpy())
    scores, smoky = metrics.score(table), metrics.score(table[table.observed > SMOKY_PM25])
    scores["remote coverage"] = metrics.score(table[table.distance > REMOTE_KM])["coverage"]
    print(f"{title}\n")
    print_table(scores.join(smoky[["n", "bias", "coverage"]].add_prefix("smoky ")).reset_index().to_dict("records"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_monitors_arguments(parser)
    parser.add_argument("--folds", type=int, nargs="+", default=range(SITE_FOLDS), choices=range(SITE_FOLDS))
    parser.add_argument("--gpboost", action="store_true", help="add GPBoost, which needs the peers extra")
    args = parser.parse_args()

    monitors = read_monitors(args.site_months, args.months)
    methods: dict[str, Estimator] = {
        DEFAULT: product(),
        "Kriging": ordinary_kriging,
        "Kriging of logs": partial(ordinary_kriging, transform=PM25_TRANSFORM),
        "Inverse distance": inverse_distance,
    }
    if args.gpboost:
        methods[GPBOOST] = as_baseline(partial(vecchia, transform=PM25_TRANSFORM), monitors)
    folds = site_folds(monitors)
    compare("Monitors hidden", monitors, np.where(np.isin(folds, args.folds), folds, NEVER_HIDDEN), methods)
    for name, transform in {"Kriging": None, "Kriging of logs": PM25_TRANSFORM}.items():
        methods[f"{name} with site offsets"] = as_baseline(partial(kriging_with_offsets, transform=transform), monitors)
    is_hidden = np.random.default_rng(0).random(len(monitors)) < 0.2
    compare("Site-months hidden", monitors, np.where(is_hidden, 0, NEVER_HIDDEN), methods)
    print(f"Remote: over {REMOTE_KM} km from any monitor of the month. Smoky: above {SMOKY_PM25} µg/m³.")


if __name__ == "__main__":
    main()
