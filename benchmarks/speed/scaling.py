"""Whole cold runs on synthetic site-months: the full history, ten times the sites, ten times the cells."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.speed.timing import report, time_command
from tasks.base.monitors.demo import draw_site_months

# years, sites, degrees
CASES = {
    "history": (27, 1000, 0.1),
    "base": (2, 1000, 0.1),
    "sites": (2, 10_000, 0.1),
    "cells": (2, 1000, 0.03125),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=CASES, help="repeatable (default: all)")
    for name in parser.parse_args().case or CASES:
        years, sites, resolution = CASES[name]
        with tempfile.TemporaryDirectory() as scratch:
            source = Path(scratch) / "synthetic.parquet"
            draw_site_months(range(1999, 1999 + years), sites).to_parquet(source)
            timing = time_command("run", "--source", source, "--resolution", resolution, "--workspace", scratch)
        report(f"{name}: {12 * years} months, {sites:,} synthetic sites, {resolution}°", timing, steps=True)


if __name__ == "__main__":
    main()
