"""The paper's ten-fold cross-validation on its nonstationary simulation."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.datasets import read_simulation, split_rows
from benchmarks.interpolators import GPBOOST, PAPER, deepkriging, run, synthetic_methods
from benchmarks.tables import print_table
from stdk.deepkriging import DeepKriging

FOLDS = 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("simulation", type=Path, help="CSV with x, y, t and z")
    parser.add_argument("--paper-folds", type=int, default=FOLDS, help="for the published configuration")
    parser.add_argument("--gpboost-folds", type=int, default=1, help="for GPBoost")
    args = parser.parse_args()

    table = read_simulation(args.simulation)
    fold_of = np.random.default_rng(0).permutation(len(table)) % FOLDS
    methods, notes = synthetic_methods()
    methods[PAPER] = partial(deepkriging, DeepKriging.paper())
    rows = []
    for name, method in methods.items():
        folds = range(FOLDS)[: {PAPER: args.paper_folds, GPBOOST: args.gpboost_folds}.get(name)]
        scores = pd.DataFrame([run(name, method, *split_rows(table, fold_of == fold))[0] for fold in folds])
        if len(scores):
            means = scores[["MSPE", "Coverage", "Width", "Interval score"]].mean().to_dict()
            spread = {"MSPE, first fold": scores.MSPE[0], "MSPE, SD of folds": scores.MSPE.std()}
            rows.append(
                {"Method": name, "Folds": len(scores), **means, **spread, "CPU s": round(scores["CPU s"].mean())}
            )
    print_table(rows, notes)


if __name__ == "__main__":
    main()
