"""Interpolation of monthly PM2.5, with whole monitors hidden and, as in the paper, with random site-months hidden."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from benchmarks.datasets import PM25_TRANSFORM, SITE_FOLDS, hide_site_months, hide_sites, places_of, read_monitors
from benchmarks.interpolators import (
    DEFAULT,
    Method,
    add_paper_option,
    costly_methods,
    kriging,
    monitor_model,
    nearest_ten,
    run,
)
from benchmarks.tables import print_table, score_quantiles
from stdk.deepkriging import DeepKriging

REMOTE_KM = 100


def is_remote(train: pd.DataFrame, test: pd.DataFrame) -> np.ndarray:
    """Whether each test row is far from every monitor that reported in its month."""
    distance_km = np.empty(len(test))
    for month, rows in test.groupby("t").indices.items():
        distance_km[rows] = KDTree(places_of(train[train.t == month])).query(places_of(test)[rows])[0]
    return distance_km > REMOTE_KM


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site_months", type=Path, help="the CSV that `pm25 ingest` writes")
    parser.add_argument("--folds", type=int, nargs="+", default=[0], choices=range(SITE_FOLDS), help="of hidden sites")
    parser.add_argument("--costly-trials", type=int, default=2, help="trials for the paper configuration and GPBoost")
    add_paper_option(parser, epochs=15)
    args = parser.parse_args()

    monitors = read_monitors(args.site_months)
    costly, notes = costly_methods(DeepKriging.paper((0.5,), epochs=args.paper_epochs), PM25_TRANSFORM)
    baselines: dict[str, Method] = {
        "Kriging": kriging,
        "Kriging of logs": partial(kriging, transform=PM25_TRANSFORM),
        "Inverse distance": nearest_ten,
    }
    trials = {"Site-months": hide_site_months(monitors, seed=0)}
    trials |= {f"Sites, fold {fold}": hide_sites(monitors, fold) for fold in args.folds}
    rows = []
    for index, (trial, (train, test)) in enumerate(trials.items()):
        remote = is_remote(train, test)
        for name, method in {
            DEFAULT: monitor_model(),
            **(costly if index < args.costly_trials else {}),
            **baselines,
        }.items():
            scores, predicted = run(name, method, train, test)
            when_remote = score_quantiles(test.z[remote], predicted[remote])["Coverage"]
            rows.append({"Hidden": trial, **scores, "Coverage, remote": when_remote})
    print_table(rows, [*notes, f"Remote: over {REMOTE_KM} km from any monitor that reported in the month."])


if __name__ == "__main__":
    main()
