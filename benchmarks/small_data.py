"""The defaults on few rows: DeepKriging beside kriging, and the forecaster beside its seasonal level."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.datasets import read_kaust, read_monitors, read_simulation
from benchmarks.forecasting.methods import METHODS
from benchmarks.forecasting.trials import monitor_trials
from benchmarks.interpolators import deepkriging, kriging
from benchmarks.tables import print_table, score_quantiles
from stdk import DeepKriging

ROWS_A_STEP, TEST_ROWS = 50, 300


def draw_rows(table: pd.DataFrame, n_rows: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """From successive steps in the first half, since the second chose the settings. Even seeds keep to 100 places."""
    rng, times, n_steps = np.random.default_rng([seed, n_rows]), np.unique(table.t), n_rows // ROWS_A_STEP
    first = rng.integers(len(times) // 2 - n_steps)
    places = rng.permutation(table.x.unique())[: None if seed % 2 else 100]
    rows = table[table.t.isin(times[first : first + n_steps]) & table.x.isin(places)].sample(frac=1, random_state=rng)
    return rows[:n_rows], rows[n_rows : n_rows + TEST_ROWS]


def summarise(pairs: list[tuple[pd.Series, np.ndarray, np.ndarray]]) -> dict[str, float]:
    """From each draw's values, our quantiles and the baseline's."""
    ours, theirs = (pd.DataFrame([score_quantiles(pair[0], pair[at]) for pair in pairs]) for at in (1, 2))
    ratios = ours.RMSE / theirs.RMSE
    return {"RMSE ratio": ratios.mean(), "At worst": ratios.max(), "Coverage": ours.Coverage.mean()}


def try_interpolation(table: pd.DataFrame, n_rows: int, draws: int) -> dict[str, float]:
    splits = [draw_rows(table, n_rows, seed) for seed in range(draws)]
    return summarise(
        [(test.z, deepkriging(DeepKriging(), train, test), kriging(train, test)) for train, test in splits]
    )


def try_forecasts(monitors: pd.DataFrame, n_sites: int, history_months: int, draws: int) -> dict[str, float]:
    """Each draw takes the monitors nearest to one, among those that never missed a month, and an origin of its own."""
    whole = monitors[monitors.groupby("site_id").t.transform("size") == monitors.t.nunique()]
    sites, pairs = whole.drop_duplicates("site_id"), []
    for seed, (_, centre) in enumerate(sites.sample(draws, random_state=0).iterrows()):
        near = sites.site_id.iloc[np.argsort(np.hypot(sites.x - centre.x, sites.y - centre.y).to_numpy())[:n_sites]]
        trial = list(monitor_trials(whole[whole.site_id.isin(near)], 6, history_months))[seed % 6]
        pairs.append((trial.test.z, *(METHODS[name].forecast(trial, trial.test) for name in ("product", "seasonal"))))
    return summarise(pairs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("simulation", type=Path)
    parser.add_argument("kaust", type=Path, nargs="*")
    parser.add_argument("--monitors", type=Path, help="a site-month table of six years or more, for the forecaster")
    parser.add_argument("--rows", type=int, nargs="+", default=[100, 150, 300, 1000])
    parser.add_argument("--draws", type=int, default=10)
    args = parser.parse_args()
    sets = {"Simulation": read_simulation(args.simulation)}
    sets |= {f"KAUST {path.name.split('.')[0]}": read_kaust(path)[0] for path in args.kaust}
    print_table(
        [
            {"Set": name, "Rows": n} | try_interpolation(table, n, args.draws)
            for name, table in sets.items()
            for n in args.rows
        ]
    )
    if args.monitors:
        monitors = read_monitors(args.monitors)
        sizes = [(5, 24), (10, 36)]
        print_table(
            [{"Monitors": n, "Months": months} | try_forecasts(monitors, n, months, args.draws) for n, months in sizes]
        )


if __name__ == "__main__":
    main()
