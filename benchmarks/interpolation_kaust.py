"""Interpolation on the KAUST 2022 competition's sets, scored on their true test values."""

import argparse
from functools import partial
from pathlib import Path

from benchmarks.datasets import read_kaust
from benchmarks.interpolators import DEFAULT, Method, add_paper_option, costly_methods, deepkriging, kriging, run
from benchmarks.tables import print_table
from stdk.deepkriging import DeepKriging

COLUMNS = ("Method", "RMSE", "Coverage", "Interval score", "CPU s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", type=Path, nargs="+", help="CSVs with x, y, t, z and split")
    parser.add_argument("--costly-sets", type=int, default=1, help="sets for the paper configuration and GPBoost")
    add_paper_option(parser, epochs=10)
    args = parser.parse_args()

    costly, notes = costly_methods(DeepKriging.paper((0.5,), epochs=args.paper_epochs))
    methods: dict[str, Method] = {
        DEFAULT: partial(deepkriging, DeepKriging()),
        **costly,
        "Kriging, step by step": kriging,
    }
    rows = []
    for index, path in enumerate(args.sets):
        train, test = read_kaust(path)
        for name, method in methods.items():
            if name in costly and index >= args.costly_sets:
                continue
            scores = run(name, method, train, test)[0]
            rows.append({"Set": path.name.split(".")[0]} | {column: scores[column] for column in COLUMNS})
    print_table(rows, notes)


if __name__ == "__main__":
    main()
