"""The daily model as this product sets it up for PM2.5: days as the fine steps of the monthly model's months."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from stdk.copula import ErrorModel
from stdk.copula.marginal import Means
from stdk.disaggregation import Disaggregation
from stdk.disaggregation.windows import Profile
from tasks.geography.layers import CURRENT_LAYERS
from tasks.modelling.error_model import count_days, find_first_days, summarise_means
from tasks.modelling.interpolator import MONTHS_A_YEAR, MonthlyModel, estimate_series, remove_offsets
from tasks.modelling.site_months import NO_NETWORK, SiteDays, places_km
from tasks.store.releases import DAILY_FOLDER, Release

# In µg/m³. With a plain logarithm, smoke shrank as it was carried to cleaner places; with none, clean days were worse.
SHIFT, THRESHOLD = 2.0, 15.0
# How days vary about their month, relative to its mean plus the shift, for a release without any: as in 2014-15.
DEFAULT_DAILY_SD = 0.4
LONGEST_HORIZON = 12
POINTS_AT_ONCE = 1024


class DailyPanel(NamedTuple):
    """Sites at `xy` by the days of consecutive months from the count `first`, on the regulatory scale."""

    sites: pd.DataFrame
    first: int
    values: np.ndarray
    networks: np.ndarray
    """(sites, months)."""


def build_panel(model: MonthlyModel, table: pd.DataFrame, days: SiteDays, times: range) -> DailyPanel:
    """From site-months within `times`, and their days. A site that moved has a row for each of its places."""
    table, days = table[days.networks != NO_NETWORK], days.take(days.networks != NO_NETWORK)
    site = table.groupby(["site_id", "x", "y"]).ngroup().to_numpy()
    sites = table.iloc[np.unique(site, return_index=True)[1]]
    edges = find_first_days(np.arange(times.start, times.stop + 1))
    values = np.full((len(sites), edges[-1] - edges[0]), np.nan, np.float32)
    networks = np.zeros((len(sites), len(times)), np.int8)
    for time, rows in table.groupby("t").indices.items():
        index, length = time - times.start, int(count_days(np.array(time)))
        own = remove_offsets(model, days.values[rows, :length], days.networks[rows, None])
        values[site[rows], edges[index] - edges[0] : edges[index + 1] - edges[0]] = own
        networks[site[rows], index] = days.networks[rows]
    return DailyPanel(sites, times.start, values, networks)


def estimate_months(model: MonthlyModel, xy: np.ndarray, times: range, own_site: bool = True) -> np.ndarray:
    """(places, times, 3), and NaN in a month without data."""
    quantiles, has_data = np.full((len(xy), len(times), 3), np.nan), np.isin(times, model.observations_.t)
    if len(xy):
        quantiles[:, has_data] = estimate_series(model, xy, np.array(times)[has_data], own_site=own_site)
    return quantiles


def fit_days(
    model: MonthlyModel,
    errors: ErrorModel,
    panel: DailyPanel,
    seed: int,
    progress: Callable[[int, int], None] | None = None,
) -> Disaggregation:
    xy, times = places_km(panel.sites), range(panel.first, panel.first + panel.networks.shape[1])
    return Disaggregation.fit(
        errors,
        xy,
        panel.values,
        find_first_days(np.arange(times.start, times.stop + LONGEST_HORIZON + 1)),
        # A monitor's own high month would mark it as noisy, and mute the bad days that it shares with its neighbours.
        np.nan_to_num(estimate_months(model, xy, times, own_site=False)),
        held_out=_tabulate_held_out(model, xy, times),
        covariates=CURRENT_LAYERS.covariates(xy),
        groups=panel.networks,
        first_time=times.start,
        period=MONTHS_A_YEAR,
        shift=SHIFT,
        threshold=THRESHOLD,
        default_sd=DEFAULT_DAILY_SD,
        seed=seed,
        progress=progress,
    )


def _tabulate_held_out(model: MonthlyModel, xy: np.ndarray, times: range) -> np.ndarray | None:
    """None for the paper's configuration, which holds out no monitors."""
    rows, quantiles = model.observations_, np.maximum(model.predict_held_out()[1], 0)
    if np.isnan(quantiles).all():
        return None
    place, places = pd.factorize(np.concatenate([xy, rows.xy]) @ np.array([1, 1j]))
    table, kept = np.full((len(places), len(times), 3), np.nan), np.isin(rows.t, times)
    table[place[len(xy) :][kept], rows.t[kept].astype(int) - times.start] = quantiles[kept]
    return table[place[: len(xy)]]


def summarise_days(daily: Disaggregation, profile: Profile, time: int, quantiles: np.ndarray) -> np.ndarray:
    """(points, days, 4) in µg/m³ for one month: `MEAN_NAMES`, as `pm25 exposure` gives them, then the median."""
    errors = daily.coarse
    values = np.empty((len(quantiles), int(count_days(np.array(time))), 4), np.float32)
    for rows in (slice(first, first + POINTS_AT_ONCE) for first in range(0, len(values), POINTS_AT_ONCE)):
        month = Means(quantiles[rows], np.ones(len(values[rows])), errors.marginal)
        days = daily.steps_of(profile.take(rows), time, month)
        values[rows, :, :3], values[rows, :, 3] = summarise_means(errors, days), np.maximum(days.quantile(0.5), 0)
    return values


def load_release_days(release: Release, errors: ErrorModel) -> Disaggregation | None:
    """None for a release in format 1 or 2, which has no daily model."""
    if not any(name.startswith(DAILY_FOLDER) for name in release.manifest["files"]):
        return None
    release.require_whole((DAILY_FOLDER,))
    return Disaggregation.load(release.folder / DAILY_FOLDER, errors)


def explain_missing_days(release: Release) -> str:
    return (
        f"{release.name} is in format {release.manifest['format_version']}, which has no daily model. Make a new "
        f"revision with `pm25 run --month {release.month}`, giving it the same workspace, sources and settings."
    )
