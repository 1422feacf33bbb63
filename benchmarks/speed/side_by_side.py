"""Cold runs, reruns and queries, by this code and by another checkout's, in turn."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.speed.scaling import write_months
from benchmarks.speed.timing import Timing, time_command
from benchmarks.tables import print_table
from tasks.geography.grid import build_grid
from tasks.store.releases import find_release

QUERY_ROWS = 100_000
CHECKOUT = Path(__file__).parents[2]


def write_points(path: Path, months: list[str]) -> None:
    """Every row at a place of its own, which is the costly case."""
    random = np.random.default_rng(0)
    lon, lat = build_grid(0.1, ()).centres()
    cells, (east, north) = random.integers(len(lon), size=QUERY_ROWS), random.uniform(-0.05, 0.05, (2, QUERY_ROWS))
    points = {"lon": lon[cells] + east, "lat": lat[cells] + north, "month": random.choice(months, QUERY_ROWS)}
    pd.DataFrame(points).to_csv(path, index=False)


def time_work(checkout: Path, airdata: Path, scratch: Path, has_history: bool) -> dict[str, Timing]:
    def timed(*arguments: object, workspace: str = "real") -> Timing:
        return time_command(*arguments, "--workspace", scratch / workspace, checkout=checkout)

    timings = {work: timed("run", "--source", airdata) for work in ("Cold run", "Unchanged run")}
    manifest, points = find_release(scratch / "real" / "releases").manifest, scratch / "points.csv"
    ahead = manifest["forecast_months"]
    for name, months in {"any month": manifest["months"] + ahead, "forecasts only": ahead}.items():
        write_points(points, months)
        timings[f"Query of {QUERY_ROWS:,} rows, {name}"] = timed("query", "--points", points)
    place = ("query", "--lon", -93.27, "--lat", 44.98)
    for name, flags in {"One place": (), "One place, with its plot": ("--out", scratch / "series.csv")}.items():
        timings[name] = find_median([timed(*place, *flags) for _ in range(3)])
    if has_history:
        (source := scratch / "source").mkdir()
        write_months(source, range(1999, 2026), 1700)
        timings["324 months, 1,700 synthetic sites"] = timed("run", "--source", source, workspace="synthetic")
    return timings


def find_median(timings: list[Timing]) -> Timing:
    return sorted(timings, key=lambda each: each.seconds)[len(timings) // 2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("airdata", type=Path, help="folder of daily_88101_YYYY.zip")
    parser.add_argument("other", type=Path, help="the other checkout, which runs in this environment")
    parser.add_argument("--history", action="store_true", help="add a cold run on 324 months")
    parser.add_argument("--rounds", type=int, default=1, help="take turns this often, and give the median runs")
    args, results = parser.parse_args(), []
    for checkout in (CHECKOUT, args.other) * args.rounds:
        with tempfile.TemporaryDirectory() as scratch:
            results.append(time_work(checkout.resolve(), args.airdata.resolve(), Path(scratch), args.history))
    rows = []
    for work in results[0]:
        timings = [result[work] for result in results]
        ours, theirs = find_median(timings[::2]), find_median(timings[1::2])
        ratios = ", ".join(
            f"{this.seconds / other.seconds:.2f}" for this, other in zip(timings[::2], timings[1::2], strict=True)
        )
        shown = {
            name: f"{each.seconds:.1f} s, {each.cpu_seconds:.1f} s of CPU, {each.peak_gb:.1f} GB"
            for name, each in (("This", ours), ("Other", theirs))
        }
        rows.append({"Work": work, **shown, "Ratio": ours.seconds / theirs.seconds, "By round": ratios})
    print_table(rows, [f"{end_s:6.1f} s  {step}" for step, end_s in results[0]["Cold run"].step_ends_s.items()])


if __name__ == "__main__":
    main()
