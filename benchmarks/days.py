"""Days and windows of days at hidden monitors, beside kriging each day alone and beside the month's value."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree

from benchmarks.datasets import site_folds
from benchmarks.tables import print_table
from stdk.baselines import ordinary_kriging
from stdk.copula.marginal import Means
from stdk.disaggregation import Disaggregation
from tasks.cache.steps import without_prefect
from tasks.geography.layers import CURRENT_LAYERS
from tasks.modelling.daily_model import DailyPanel, build_panel, estimate_months, fit_days
from tasks.modelling.error_model import find_first_days, fit_errors, summarise_means
from tasks.modelling.site_months import SiteDays, places_km, read_site_months
from tasks.monitors.networks import IMPROVE, NETWORKS
from tasks.settings import ModelSettings, Settings
from tasks.settings.ingest import IngestSettings
from tasks.steps.s1_ingest import ingest
from tasks.steps.s2_features.selection import write_selection
from tasks.steps.s6_evaluate.trials import fit_without_hidden
from tasks.store.workspace import Workspace

WINDOW_DAYS = {"A day": 1, "A week": 7, "30 days": 30, "91 days": 91}
FIRST_DAY = 9  # so that windows do not begin with the months
SMOKY_PM25, SAME_SITE_KM, EVERYDAY_DAYS = 25, 1, 27


def read_days(sources: list[str]) -> tuple[pd.DataFrame, SiteDays]:
    with tempfile.TemporaryDirectory() as scratch, without_prefect():
        out, folder = Path(scratch), ingest(Workspace.create(scratch), IngestSettings(sources=sources)).path
        files = folder / "site_months.parquet", folder / "site_days.parquet"
        write_selection(out, *files, None, None, "9999-12", (), Settings().min_days)
        return read_site_months(out / "site_months.parquet"), SiteDays.read(out / "site_days.parquet")


def score_windows(daily: Disaggregation, quantiles: np.ndarray, given: DailyPanel, truth: DailyPanel) -> pd.DataFrame:
    """A row for each window whose days were all measured, or nine tenths of them for 30 days and more."""
    xy, edges = places_km(truth.sites), find_first_days(truth.first + np.arange(quantiles.shape[1] + 1))
    month_of = np.repeat(np.arange(quantiles.shape[1]), np.diff(edges))
    known, asked = np.nonzero(np.isfinite(given.values)), np.nonzero(np.isfinite(truth.values))
    kriged = np.full(truth.values.shape, np.nan)
    kriged[asked] = ordinary_kriging(
        places_km(given.sites)[known[0]], known[1], given.values[known], xy[asked[0]], asked[1], [0.5]
    )[:, 0]
    tables = []
    for name, length in WINDOW_DAYS.items():
        by_day = np.stack([truth.values, kriged, *np.moveaxis(quantiles[:, month_of], -1, 0)])[..., FIRST_DAY:]
        windows = sliding_window_view(by_day, length, axis=2)[:, :, ::length]
        site, window = np.nonzero(np.isfinite(windows[0]).mean(axis=2) >= 0.9)
        rows = pd.DataFrame(np.nanmean(windows[:, site, window], axis=2).T)
        rows.columns = ["observed", "kriging", "month_lower", "month", "month_upper"]
        first = FIRST_DAY + window * length
        means = daily.mean(
            xy, quantiles, edges[0] + first, edges[0] + first + length - 1, site, CURRENT_LAYERS.covariates(xy)
        )
        rows[["pm25", "lower", "upper"]] = summarise_means(daily.coarse, means)
        network = truth.networks[site, month_of[first]]
        tables.append(rows.assign(window=name, site=truth.sites["site_id"].to_numpy()[site], network=network))
    return pd.concat(tables)


def summarise(name: str, rows: pd.DataFrame) -> dict[str, object]:
    error = rows[["pm25", "kriging", "month"]].sub(rows["observed"], axis=0)
    rmse = np.sqrt((error**2).mean())
    return {
        "Hidden": name,
        "Count": len(rows),
        "RMSE": rmse["pm25"],
        "Over kriging's": rmse["pm25"] / rmse["kriging"],
        "R²": 1 - rmse["pm25"] ** 2 / rows["observed"].var(ddof=0),
        "Median site's median error": error["pm25"].abs().groupby(rows["site"]).median().median(),
        "Bias": error["pm25"].mean(),
        "Coverage": rows["observed"].between(rows["lower"], rows["upper"]).mean(),
        "Month's RMSE": rmse["month"],
        "Month's coverage": rows["observed"].between(rows["month_lower"], rows["month_upper"]).mean(),
    }


def complete_months(daily: Disaggregation, table: pd.DataFrame, given: DailyPanel) -> pd.DataFrame:
    """Scale each site-month by how the kriged mean of all its days stands to that of the days that it sampled."""
    link, xy = daily.profiles.link, places_km(given.sites)
    site = pd.Index(xy @ [1, 1j]).drop_duplicates().get_indexer(places_km(table) @ [1, 1j])
    values, pm25 = given.values[~pd.Index(xy @ [1, 1j]).duplicated()], table["pm25"].to_numpy().copy()
    for time, rows in table.groupby("t").indices.items():
        rows, (first, end) = rows[site[rows] >= 0], find_first_days(np.array([time, time + 1]))
        places, own = places_km(table)[rows], np.maximum(pm25[rows], 0)[:, None] * [1, 1, 1]
        shifted = daily.predict(places, time, own, CURRENT_LAYERS.covariates(places)).expected + link.shift
        sampled = np.isfinite(values[site[rows], first - daily.profiles.calendar.edges[0] :][:, : end - first])
        sampled |= ~sampled.any(axis=1, keepdims=True)
        pm25[rows] = (pm25[rows] + link.shift) * shifted.mean(axis=1) / shifted.mean(axis=1, where=sampled) - link.shift
    return table.assign(pm25=pm25)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="+", help="daily files of both parameters, for consecutive years")
    parser.add_argument("--folds", type=int, nargs="+", default=[0, 1])
    parser.add_argument("--completion", action="store_true", help="instead, try completing the samplers' months")
    args = parser.parse_args()
    (table, days), parts = read_days(args.sources), []
    times = range(table["t"].min(), table["t"].max() + 1)
    for fold in args.folds:
        is_hidden = site_folds(table) == fold
        is_seen = KDTree(places_km(table[is_hidden])).query(places_km(table))[0] >= SAME_SITE_KM
        model = fit_without_hidden(table[is_seen], ModelSettings())
        given, truth = (build_panel(model, table[rows], days.take(rows), times) for rows in (is_seen, is_hidden))
        daily = fit_days(model, fit_errors(model), given, 0)
        if not args.completion:
            parts.append(score_windows(daily, estimate_months(model, places_km(truth.sites), times), given, truth))
            continue
        everyday = table[is_hidden & (table["network"] == NETWORKS[0]) & (table["n_days"] >= EVERYDAY_DAYS)]
        completed = fit_without_hidden(complete_months(daily, table[is_seen], given), ModelSettings())
        for name, each in {"Plain": model, "Completed": completed}.items():
            quantiles = estimate_months(each, places_km(everyday), times)[
                range(len(everyday)), everyday["t"] - times[0]
            ]
            expected = Means(quantiles, np.ones(len(quantiles)), fit_errors(each).marginal).expected
            parts.append(pd.DataFrame({"months": name, "error": expected - everyday["pm25"]}))
    rows = pd.concat(parts, ignore_index=True)
    if args.completion:
        print_table(
            [
                {"Months": name, "Count": len(error), "RMSE": np.sqrt((error**2).mean()), "MAE": error.abs().mean()}
                for name, error in rows.groupby("months")["error"]
            ]
        )
        return
    is_day = rows["window"] == "A day"
    groups = {name: (rows["window"] == name) & (rows["network"] == 0) for name in WINDOW_DAYS}
    groups["A day at IMPROVE sites"] = is_day & (rows["network"] == NETWORKS.index(IMPROVE))
    groups[f"A day that kriging puts above {SMOKY_PM25}"] = is_day & (rows["kriging"] > SMOKY_PM25)
    print_table([summarise(name, rows[chosen]) for name, chosen in groups.items() if chosen.any()])


if __name__ == "__main__":
    main()
