"""Cold runs on synthetic site-months: the full history of every network, ten times the sites or the cells."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.speed.timing import time_command
from tasks.base.monitors.demo import draw_site_months

NETWORK_SHARES = {"regulatory": 0.65, "other": 0.25, "improve": 0.1}
# years, sites, degrees
CASES = {
    "history": (27, 1700, 0.1),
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
            table = draw_site_months(range(1999, 1999 + years), sites)
            networks = np.random.default_rng(0).choice(list(NETWORK_SHARES), sites, p=list(NETWORK_SHARES.values()))
            table.assign(network=networks[table["site_id"].factorize()[0]]).to_parquet(source)
            timing = time_command("run", "--source", source, "--resolution", resolution, "--workspace", scratch)
        size = f"{12 * years} months, {len(table):,} synthetic site-months, {resolution}°"
        print(f"{name}: {size}: {timing.seconds:.0f} s, {timing.peak_gb:.1f} GB", flush=True)


if __name__ == "__main__":
    main()
