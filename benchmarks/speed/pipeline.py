"""A cold run on real files step by step, the same again, queries, and the quick commands."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.speed.timing import report, time_command
from tasks.base.geography.grid import build_grid
from tasks.base.store.releases import find_release

QUERY_ROWS = 100_000


def write_points(path: Path, months: list[str]) -> None:
    """Every row at a place of its own, which is the costly case."""
    random = np.random.default_rng(0)
    lon, lat = build_grid(0.1, ()).centres()
    cells, (east, north) = random.integers(len(lon), size=QUERY_ROWS), random.uniform(-0.05, 0.05, (2, QUERY_ROWS))
    points = {"lon": lon[cells] + east, "lat": lat[cells] + north, "month": random.choice(months, QUERY_ROWS)}
    pd.DataFrame(points).to_csv(path, index=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("airdata", type=Path, help="folder of daily_88101_YYYY.zip")
    parser.add_argument("--keep", type=Path, help="a new folder to use as the workspace, and to leave there")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        root, points = args.keep or Path(scratch) / "workspace", Path(scratch) / "points.csv"
        run = ("run", "--source", args.airdata, "--workspace", root)
        report("Cold run", time_command(*run), steps=True)
        report("Unchanged run", time_command(*run))
        manifest = find_release(root / "releases").manifest
        for name, months in (
            ("any month", manifest["months"] + manifest["forecast_months"]),
            ("forecasts only", manifest["forecast_months"]),
        ):
            write_points(points, months)
            report(
                f"Query of {QUERY_ROWS:,} rows, {name}", time_command("query", "--points", points, "--workspace", root)
            )
        report("--help", time_command("--help"))
        report("status", time_command("status", "--workspace", root, statuses=(0, 1)))


if __name__ == "__main__":
    main()
