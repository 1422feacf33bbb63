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
    hide_site_months,
    hide_sites,
    places_of,
    read_monitors,
)
from benchmarks.interpolators import (
    DEFAULT,
    GPBOOST,
    Method,
    kriging,
    kriging_with_offsets,
    monitor_model,
    nearest_ten,
    run,
)
from benchmarks.peers import vecchia
from benchmarks.tables import print_table, score_quantiles
from tasks.base.modelling.site_months import Monitors
from tasks.steps.s7_evaluate.scorecard import DISTANCE_BANDS_KM

REMOTE_KM = sorted(DISTANCE_BANDS_KM.values())[-2]


def compare(title: str, splits: list[tuple[pd.DataFrame, pd.DataFrame]], methods: dict[str, Method]) -> None:
    """Scores over the hidden rows of all the splits together."""
    z = np.concatenate([test.z for _, test in splits])
    distance_km = [Monitors(train).distance_by_row_km(places_of(test), test.t.to_numpy()) for train, test in splits]
    is_remote, is_smoky = np.concatenate(distance_km) > REMOTE_KM, z > SMOKY_PM25
    rows = []
    for name, method in methods.items():
        by_split, parts = zip(*(run(name, method, *split) for split in splits), strict=True)
        predicted = np.vstack(parts)
        remote, smoky = (score_quantiles(z[chosen], predicted[chosen]) for chosen in (is_remote, is_smoky))
        row = {"Method": name, **score_quantiles(z, predicted), "Remote: coverage": remote["Coverage"]}
        row |= {f"Smoky: {key}": smoky[key] for key in ("Bias", "Coverage")}
        rows.append(row | {"RMSE by fold": " ".join(f"{each['RMSE']:.3f}" for each in by_split)})
    print(f"{title}: {len(z):,} site-months, {is_smoky.sum():,} of them smoky\n")
    print_table(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_monitors_arguments(parser)
    parser.add_argument("--folds", type=int, nargs="+", default=range(SITE_FOLDS), choices=range(SITE_FOLDS))
    parser.add_argument("--gpboost", action="store_true", help="add GPBoost, which needs the peers extra")
    args = parser.parse_args()

    monitors = read_monitors(args.site_months, args.months)
    methods: dict[str, Method] = {
        DEFAULT: monitor_model(),
        "Kriging": kriging,
        "Kriging of logs": partial(kriging, transform=PM25_TRANSFORM),
        "Inverse distance": nearest_ten,
    }
    if args.gpboost:
        methods[GPBOOST] = partial(vecchia, transform=PM25_TRANSFORM)
    compare("Monitors hidden", [hide_sites(monitors, fold) for fold in args.folds], methods)
    methods["Kriging with site offsets"] = kriging_with_offsets
    methods["Kriging of logs with site offsets"] = partial(kriging_with_offsets, transform=PM25_TRANSFORM)
    compare("Site-months hidden", [hide_site_months(monitors, seed=0)], methods)
    print(f"Remote: over {REMOTE_KM} km from any monitor of the month. Smoky: above {SMOKY_PM25} µg/m³.")


if __name__ == "__main__":
    main()
