"""The paper's PM2.5 figures and tables, with the product beside the published configuration.

Both are fitted without the last five months, and without a random fifth of the other site-months.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.datasets import add_monitors_arguments, hide_site_months, places_of, read_monitors
from benchmarks.forecasting.comparison import compare
from benchmarks.forecasting.methods import METHODS
from benchmarks.forecasting.trials import PAPER_LEADS, Trial, pm25_trial
from benchmarks.interpolators import kriging
from benchmarks.tables import print_table, score_quantiles
from tasks.geography.grid import build_grid
from tasks.geography.layers import CURRENT_LAYERS
from tasks.geography.projection import project_km
from tasks.modelling.interpolator import estimate_rows, estimate_series
from tasks.months import from_count
from tasks.steps.s7_publish.colours import MEDIAN_SCALE, WIDTH_SCALE
from tasks.steps.s7_publish.figures.map_panel import MapPainter, draw_legend

CONFIGURATIONS = {"Ours": False, "As published": True}
PLACES = {"San Francisco": (-122.42, 37.77), "Fresno": (-119.77, 36.75), "Chicago": (-87.63, 41.88)}
MONTHS_BACK = (6, 0)  # of the maps, from the origin


def draw_maps(path: Path, trial: Trial) -> None:
    grid, times = build_grid(0.1, ()), trial.train.t.max() - np.array(MONTHS_BACK)
    painter, figure = MapPainter(grid), Figure(figsize=(15, 2.1 * len(times) + 1), layout="constrained")
    *panels, legends = figure.subplots(len(times) + 1, 5, height_ratios=[1] * len(times) + [0.06])
    for row, time in zip(panels, times, strict=True):
        painter.draw_monitors(row[0], trial.train[trial.train.t == time])
        row[0].set_title(f"Monitors, {from_count(time)}", size=10)
    for column, (name, is_paper) in enumerate(CONFIGURATIONS.items(), start=1):
        maps = estimate_series(trial.model(is_paper), project_km(*grid.centres()), times)
        for row, (lower, median, upper) in zip(panels, maps.transpose(1, 2, 0), strict=True):
            painter.draw_cells(row[column], median, MEDIAN_SCALE)
            painter.draw_cells(row[column + 2], upper - lower, WIDTH_SCALE)
            row[column].set_title(f"{name}: median", size=10)
            row[column + 2].set_title(f"{name}: width of the 90% interval", size=10)
    for axes, scale in zip(legends, [MEDIAN_SCALE] * 3 + [WIDTH_SCALE] * 2, strict=True):
        draw_legend(axes, scale)
    figure.savefig(path, dpi=90)


def draw_series(path: Path, trial: Trial, monitors: pd.DataFrame) -> None:
    """At the monitor nearest to each place, of those that have every hidden month."""
    whole = trial.test[trial.test.groupby("site_id").t.transform("size") == PAPER_LEADS]
    figure, past = Figure(figsize=(12, 6.5), layout="constrained"), np.unique(trial.train.t)
    for row, (place, lon_lat) in zip(
        figure.subplots(len(PLACES), 2, sharex=True, sharey="row"), PLACES.items(), strict=True
    ):
        site = whole.site_id.iloc[np.linalg.norm(places_of(whole) - project_km(*lon_lat), axis=1).argmin()]
        future, readings = whole[whole.site_id == site].sort_values("t"), monitors[monitors.site_id == site]
        for axes, (name, is_paper) in zip(row, CONFIGURATIONS.items(), strict=True):
            xy = places_of(future)[:1]
            interpolated = trial.model(is_paper).predict_series(xy, past, CURRENT_LAYERS.covariates(xy))[0]
            forecast = METHODS["paper-convlstm" if is_paper else "product"].forecast(trial, future)
            for label, times, (lower, median, upper) in (
                ("Interpolation", past, interpolated.T),
                ("Forecast", future.t, forecast.T),
            ):
                (line,) = axes.plot(times / 12, median, label=f"{label}, with its 90% interval")
                axes.fill_between(times / 12, lower, upper, color=line.get_color(), alpha=0.25, linewidth=0)
            axes.plot(readings.t / 12, readings.z, "k.", label="Monitor")
            axes.set(title=f"{name}: {place}, monitor {site}", ylabel="PM2.5 (µg/m³)", xticks=np.unique(past // 12))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_monitors_arguments(parser)
    parser.add_argument("--out", type=Path, default=Path(), help="folder for paper-maps.png and paper-series.png")
    parser.add_argument("--places", type=int, default=40, help="places sampled for the published forecasters")
    args = parser.parse_args()
    monitors = read_monitors(args.site_months, args.months)
    is_future = monitors.t > monitors.t.max() - PAPER_LEADS
    train, gaps = hide_site_months(monitors[~is_future], seed=0)
    trial = pm25_trial(train, monitors[is_future & monitors.site_id.isin(train.site_id[train.t == train.t.max()])])

    methods = {
        name: estimate_rows(trial.model(is_paper), places_of(gaps), gaps.t) for name, is_paper in CONFIGURATIONS.items()
    }
    methods["Kriging"] = kriging(train, gaps)
    print_table([{"Interpolation": name, **score_quantiles(gaps.z, each)} for name, each in methods.items()])
    compare([trial], ["product", "paper-convlstm", "paper-lstm", "seasonal"], args.places)
    args.out.mkdir(parents=True, exist_ok=True)
    draw_maps(args.out / "paper-maps.png", trial)
    draw_series(args.out / "paper-series.png", trial, monitors)


if __name__ == "__main__":
    main()
