"""Interpolation on the KAUST 2022 competition's sets, scored on their true test values."""

import argparse
from pathlib import Path

from benchmarks.datasets import read_kaust
from benchmarks.interpolators import run, synthetic_methods
from benchmarks.tables import print_table

COLUMNS = ("Method", "RMSE", "Coverage", "Interval score", "CPU s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", type=Path, nargs="+", help="CSVs with x, y, t, z and split")
    rows, (methods, notes) = [], synthetic_methods()
    for path in parser.parse_args().sets:
        train, test = read_kaust(path)
        for name, method in methods.items():
            scores = run(name, method, train, test)[0]
            rows.append({"Set": path.name.split(".")[0]} | {column: scores[column] for column in COLUMNS})
    print_table(rows, notes)


if __name__ == "__main__":
    main()
