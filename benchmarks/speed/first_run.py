"""A rehearsal of `make run`, and of the next month's, against a synthetic mirror on loopback."""

import argparse
import os
import tempfile
from pathlib import Path

from benchmarks.speed.mirror import build_mirror, serve_mirror
from benchmarks.speed.timing import time_command
from benchmarks.tables import print_table
from tasks.months import add_months, last_ended_month
from tasks.store.releases import find_release


def measure_gb(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e9


def rehearse(mirror: Path, folder: Path, first_year: int, flags: list[str]) -> None:
    """The first run is told to stop a month early, as if it were made then. The second has no flags of its own.

    The third repeats the second in an empty workspace, to show that the cache changes no number.
    """
    for name in [name for name in os.environ if name.startswith(("AQS_", "PM25_"))]:
        del os.environ[name]
    rows, notes, checksums = [], [], {}
    with serve_mirror(mirror) as (url, traffic):
        os.environ |= {
            f"PM25_INGEST__{name.upper()}_URL": f"{url}/{name}/" for name in ("airdata", "airnow", "aqs_api")
        }
        os.environ |= {"PM25_INGEST__FIRST_YEAR": str(first_year), "no_proxy": "127.0.0.1"}
        runs = {"First": ["--month", add_months(last_ended_month(), -1)], "Next": [], "Next, cold": []}
        for title, month in runs.items():
            workspace = folder / ("cold" if "cold" in title else "monthly")
            traffic.clear()
            timing = time_command("run", "--workspace", workspace, *month, *flags)
            release = find_release(workspace / "releases")
            checksums[title] = release.manifest["files"]
            rows.append(
                {"Run": title, "Release": release.name, "Months": len(release.manifest["months"])}
                | {"Seconds": round(timing.seconds), "CPU seconds": round(timing.cpu_seconds)}
                | {"Ingest done by second": round(timing.step_ends_s["Combine site-months"]), "Peak GB": timing.peak_gb}
                | {"Requests": traffic["requests"], "Downloaded MB": round(traffic["bytes"] / 1e6)}
                | {"Workspace GB": measure_gb(workspace), "Release GB": measure_gb(release.folder)}
            )
            late = (f"{step} {end_s:.0f}" for step, end_s in timing.step_ends_s.items() if not step[-1].isdigit())
            notes.append(f"{title}, done by second: {'; '.join(step for step in late if '.zip' not in step)}")
            notes.append(f"{title}, rows and sites: {release.manifest['accounting']}")
    warm, cold = checksums["Next"], checksums["Next, cold"]
    differing = sorted(name for name in warm.keys() | cold.keys() if warm.get(name) != cold.get(name))
    print_table(rows, [*notes, f"Of the next month's {len(warm)} files, these differ from a cold run's: {differing}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to `pm25 run`.")
    parser.add_argument("airdata", type=Path, help="folder of daily_88101_2010.zip to daily_88101_2015.zip")
    parser.add_argument("others", type=Path, help="folder of daily_88502_YYYY.zip for 2014, 2015, 2018 and 2019")
    parser.add_argument("--first-year", type=int, default=1999)
    parser.add_argument(
        "--keep", type=Path, metavar="FOLDER", help="keep the mirror here to use again, and the workspaces"
    )
    parser.add_argument("--only-build", action="store_true", help="make the mirror, and stop")
    args, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (args.keep or Path(scratch)).resolve()
        mirror = folder / f"mirror-{args.first_year}-to-{last_ended_month()}"
        if not mirror.exists():
            build_mirror(folder / "unfinished", [args.airdata, args.others], args.first_year, last_ended_month())
            (folder / "unfinished").rename(mirror)
        if not args.only_build:
            rehearse(mirror, Path(tempfile.mkdtemp(prefix="workspace-", dir=folder)), args.first_year, flags)


if __name__ == "__main__":
    main()
