"""Ingest of yearly zips, beside a bare pyarrow read of the same zips. They take turns, since machines drift."""

import argparse
import tempfile
import timeit
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from tasks.settings.ingest import IngestSettings
from tasks.steps.s1_ingest import ingest_directly
from tasks.store.workspace import Workspace

ROUNDS = 9
# pyarrow takes types from the first rows, and Canada's state code, CC, comes last.
TEXT_CODES = pyarrow.csv.ConvertOptions(column_types={"State Code": pa.string()})


def read_bare(folder: Path) -> None:
    for path in folder.glob("*.zip"):
        with zipfile.ZipFile(path) as archive, archive.open(archive.namelist()[0]) as member:
            pyarrow.csv.read_csv(member, convert_options=TEXT_CODES)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("airdata", type=Path, help="folder of daily_88101_YYYY.zip")
    folder = parser.parse_args().airdata
    settings = IngestSettings(sources=(str(folder),))
    with tempfile.TemporaryDirectory() as scratch:
        readers = (lambda: ingest_directly(Workspace(Path(scratch)), settings), lambda: read_bare(folder))
        seconds = np.array([[timeit.timeit(read, number=1) for read in readers] for _ in range(ROUNDS)])
    ours_s, bare_s = np.median(seconds, axis=0)
    low, middle, high = np.quantile(seconds[:, 0] / seconds[:, 1], [0, 0.5, 1])
    print(f"Ingest {ours_s:.2f} s, bare read {bare_s:.2f} s: {middle:.2f} times as long, from {low:.2f} to {high:.2f}")


if __name__ == "__main__":
    main()
