"""Cold runs on synthetic data: the full history by day or by month, ten times the sites or the cells."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.speed.timing import time_command
from tasks.monitors.demo import draw_daily_factors, draw_monthly_means, draw_site_months, draw_sites
from tasks.store.releases import DAILY_FILE, DAILY_FOLDER, find_release

NETWORK_SHARES = {"regulatory": 0.65, "other": 0.25, "improve": 0.1}
DAILY_FILES = (DAILY_FOLDER, DAILY_FILE, "held_out_days", "viewer/data/days")
# years, sites, degrees
CASES = {
    "days": (27, 1700, 0.1),
    "history": (27, 1700, 0.1),
    "base": (2, 1000, 0.1),
    "sites": (2, 10_000, 0.1),
    "cells": (2, 1000, 0.03125),
}


def write_months(folder: Path, years: range, n_sites: int) -> int:
    table = draw_site_months(years, n_sites)
    networks = np.random.default_rng(0).choice(list(NETWORK_SHARES), n_sites, p=list(NETWORK_SHARES.values()))
    table.assign(network=networks[table["site_id"].factorize()[0]]).to_parquet(folder / "synthetic.parquet")
    return len(table)


def write_days(folder: Path, years: range, n_sites: int) -> int:
    """Half of the sites report every day, and the rest every third."""
    sites, count = draw_sites(n_sites), 0
    places = pd.DataFrame({"site_id": "site " + sites["Site Num"], "lon": sites["Longitude"], "lat": sites["Latitude"]})
    for year in years:
        days = pd.date_range(f"{year}-01-01", f"{year}-12-31")
        values = draw_monthly_means(sites, year)[days.month - 1] * draw_daily_factors(sites, days)
        values *= np.random.default_rng(year).lognormal(0, 0.15, values.shape)
        day, site = np.nonzero((np.arange(len(days))[:, None] % 3 == 0) | (np.arange(n_sites) % 2 == 0))
        rows = places.iloc[site].assign(date=days.date[day], pm25=values[day, site].round(2), synthetic=True)
        rows.to_parquet(folder / f"synthetic_{year}.parquet", index=False)
        count += len(rows)
    return count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=CASES, help="repeatable (default: all)")
    for name in parser.parse_args().case or CASES:
        years, sites, resolution = CASES[name]
        with tempfile.TemporaryDirectory() as scratch:
            (source := Path(scratch) / "source").mkdir()
            count = (write_days if name == "days" else write_months)(source, range(1999, 1999 + years), sites)
            timing = time_command("run", "--source", source, "--resolution", resolution, "--workspace", scratch)
            sizes = find_release(Path(scratch) / "releases").manifest["sizes"]
        daily_mb = sum(size for file, size in sizes.items() if file.startswith(DAILY_FILES)) / 1e6
        print(
            f"{name}: {12 * years} months, {count:,} synthetic rows, {resolution}°: {timing.seconds:.0f} s, "
            f"{timing.cpu_seconds:.0f} s of CPU, {timing.peak_gb:.1f} GB, {daily_mb:.0f} MB of the release for days",
            flush=True,
        )


if __name__ == "__main__":
    main()
