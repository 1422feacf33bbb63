"""Time ingest beside a bare pyarrow read of the same zips: python -m benchmarks.ingest_speed FOLDER_OF_ZIPS"""

import argparse
import time
import zipfile
from pathlib import Path
from statistics import median

import pyarrow.csv

from tasks.ingest import ingest_directly
from tasks.ingest_settings import IngestSettings
from tasks.workspace import Workspace


def read_bare(folder: Path) -> None:
    for path in sorted(folder.glob("*.zip")):
        with zipfile.ZipFile(path) as archive:
            pyarrow.csv.read_csv(archive.open(next(name for name in archive.namelist() if name.endswith(".csv"))))


def run_ingest(folder: Path) -> None:
    ingest_directly(Workspace(Path("unused")), IngestSettings(sources=(str(folder),)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    seconds: dict[str, list[tuple[float, float]]] = {"bare pyarrow": [], "ingest": []}
    for _ in range(arguments.repeats):
        for name, work in zip(seconds, (read_bare, run_ingest), strict=True):
            wall, cpu = time.perf_counter(), time.process_time()
            work(arguments.folder)
            seconds[name].append((time.perf_counter() - wall, time.process_time() - cpu))
    bare, ours = ([median(column) for column in zip(*runs, strict=True)] for runs in seconds.values())
    print("| Median seconds | Bare pyarrow | Ingest | Ratio |\n| --- | --- | --- | --- |")
    for name, bare_s, ours_s in zip(("Wall", "CPU"), bare, ours, strict=True):
        print(f"| {name} | {bare_s:.1f} | {ours_s:.1f} | {ours_s / bare_s:.2f} |")


if __name__ == "__main__":
    main()
