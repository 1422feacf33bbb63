"""The hidden monitors' days and weeks, from a daily model that never saw them."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from stdk.baselines import inverse_distance
from stdk.copula import ErrorModel
from tasks.files import write_json
from tasks.geography.layers import CURRENT_LAYERS
from tasks.modelling.daily_model import build_panel, estimate_months, fit_days
from tasks.modelling.error_model import find_first_days, summarise_means
from tasks.modelling.interpolator import MonthlyModel
from tasks.modelling.site_months import NO_NETWORK, Monitors, SiteDays, places_km, read_site_months
from tasks.monitors.networks import NETWORKS
from tasks.progress import track_progress
from tasks.steps.s6_evaluate.scorecard import ERRORS_FOLDER
from tasks.steps.s6_evaluate.trials import INTERPOLATOR_FOLDER, KEPT_COLUMNS, stack_methods

MONTHS = 12
WINDOW_DAYS = {"days": 1, "weeks": 7}


def write_days_trial(out: Path, monthly_trial: Path, site_months: Path, site_days: Path, seed: int) -> None:
    """Score with the monthly models of the interpolation trial, at the monitors that it hid."""
    note = "Days are not scored, because no hidden monitor has daily values beside those of others."
    if (monthly_trial / "predictions.parquet").exists():
        table, days = read_site_months(site_months), SiteDays.read(site_days)
        scored = pd.read_parquet(monthly_trial / "predictions.parquet", columns=["site_id", "month"])
        is_hidden, has_days = table["site_id"].isin(scored["site_id"]).to_numpy(), days.networks != NO_NETWORK
        model = MonthlyModel.load(monthly_trial / INTERPOLATOR_FOLDER)
        # A hidden monitor that reported only when no other did is in neither the predictions nor the model.
        known = pd.Index(model.observations_.xy @ np.array([1, 1j]))
        is_seen = ~is_hidden & pd.Index(places_km(table) @ np.array([1, 1j])).isin(known)
        shared = np.intersect1d(table["t"][has_days & is_hidden], table["t"][has_days & is_seen])
        if len(shared := shared[np.isin(shared, model.observations_.t)]):
            times = range(max(shared[0], shared[-1] - MONTHS + 1), shared[-1] + 1)
            seen, hidden = (
                (table[rows], days.take(rows))
                for rows in (
                    each & table["t"].isin(shared[shared >= times.start]).to_numpy() for each in (is_seen, is_hidden)
                )
            )
            predictions = _predict(model, ErrorModel.load(monthly_trial / ERRORS_FOLDER), seen, hidden, times, seed)
            predictions.to_parquet(out / "predictions.parquet", index=False)
            note = (
                f"Days and weeks are scored at the same hidden monitors, in the newest {len(times)} months with daily "
                "values, by a daily model that was fitted without them. A week counts where all its days were measured."
            )
    write_json(out / "note.json", note)


def _predict(
    model: MonthlyModel,
    errors: ErrorModel,
    seen: tuple[pd.DataFrame, SiteDays],
    hidden: tuple[pd.DataFrame, SiteDays],
    times: range,
    seed: int,
) -> pd.DataFrame:
    given, truth = build_panel(model, *seen, times), build_panel(model, *hidden, times)
    with track_progress("Fitting days without the hidden data") as report:
        daily = fit_days(model, errors, given, seed, report)
    xy, edges = places_km(truth.sites), find_first_days(np.arange(times.start, times.stop + 1))
    quantiles, monitors = estimate_months(model, xy, times), Monitors(seen[0])
    month_of = np.repeat(np.arange(len(times)), np.diff(edges))

    known, asked = np.nonzero(np.isfinite(given.values.T)), np.nonzero(np.isfinite(truth.values.T))
    nearby = np.full(truth.values.shape, np.nan)
    nearby.T[asked] = inverse_distance(
        places_km(given.sites)[known[1]], known[0], given.values.T[known], xy[asked[1]], asked[0]
    )
    tables = []
    for name, length in WINDOW_DAYS.items():

        def average(by_day: np.ndarray, length: int = length) -> np.ndarray:
            return sliding_window_view(by_day, length, axis=1)[:, ::length].mean(axis=2)

        observed, baseline = average(truth.values), average(nearby)
        at = site, window = np.nonzero(np.isfinite(observed + baseline))
        if not len(site):
            continue
        first, month = edges[0] + window * length, month_of[window * length]
        means = daily.mean(xy, quantiles, first, first + length - 1, site, CURRENT_LAYERS.covariates(xy))
        methods = {
            "pm25": summarise_means(errors, means)[:, [1, 0, 2]],
            "month_value": np.column_stack([average(quantiles[:, month_of, index])[at] for index in range(3)]),
            "inverse_distance": baseline[at][:, None] * [np.nan, 1, np.nan],
        }
        dates = first.astype("datetime64[D]")
        rows = (
            truth.sites[KEPT_COLUMNS[:3]]
            .iloc[site]
            .assign(
                month=dates.astype("datetime64[M]").astype(str),
                first_day=dates.astype(str),
                network=np.array(NETWORKS)[truth.networks[site, month]],
                pm25=observed[at],
                distance_km=monitors.distance_by_row_km(xy[site], times.start + month),
            )
        )
        tables.append(stack_methods(rows, ["first_day", "distance_km"], methods).assign(trial=name))
    return pd.concat(tables) if tables else pd.DataFrame(columns=["trial"])
