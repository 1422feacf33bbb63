"""Each area's means by day."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy import sparse

from stdk.copula.covariance import as_shares
from stdk.disaggregation import Disaggregation
from tasks.geography.layers import Layers
from tasks.modelling.daily_model import summarise_days
from tasks.modelling.error_model import summarise_means
from tasks.months import to_count
from tasks.products.area_means import MEAN_COLUMNS, Weights, average_month
from tasks.products.area_summary import INTERVAL_COLUMNS, QUANTILES
from tasks.store.edition import list_days


def summarise_areas_by_day(
    weights: Weights,
    xy: np.ndarray,
    maps: Iterable[tuple[str, np.ndarray]],
    days: Sequence[str],
    daily: Disaggregation,
    layers: Layers,
    report: Callable[[int, int], None],
) -> np.ndarray:
    """Turn months' (cells, 3) quantiles at `xy` into (areas, `days`, `MEAN_COLUMNS` and `INTERVAL_COLUMNS`)."""
    errors, position = daily.coarse, {day: index for index, day in enumerate(days)}
    table = np.full((weights.area.shape[0], len(days), len(MEAN_COLUMNS + INTERVAL_COLUMNS)), np.nan, np.float32)
    if not len(xy):
        return table
    land, has_value = layers.covariates(xy), np.empty(0, bool)
    for month, own in maps:
        time = to_count(month)
        dates = [(index, position[day]) for index, day in enumerate(list_days(month)) if day in position]
        of_month, of_table = np.array(dates).T
        if not np.array_equal(has_value, has_value := np.isfinite(own[:, 1])):
            shares = [
                as_shares(sparse.csr_array(each.multiply(has_value))) for each in (weights.area, weights.population)
            ]
            by_month = [errors.covariance.over_areas(errors.covariance.at(xy), each) for each in shares]
            by_day = [daily.step_errors.over_areas(xy, each) for each in shares]

        profile = daily.profile(xy, time, own, land)
        bounds = summarise_days(daily, profile, time, own)[..., [1, 3, 2]]
        for index, column in dates:
            table[:, column, : len(MEAN_COLUMNS)] = average_month(weights, bounds[:, index])
        means = average_month(weights, own)
        for weight, share in enumerate(shares):
            areas = np.flatnonzero(np.diff(share.indptr))
            sd = errors.covariance.component_sd(by_month[weight].take(areas))
            whole = errors.mean_over_time(np.array([time]), means[areas][None, :, QUANTILES[weight]], np.ones(1), sd)
            averaged = profile.average(share[areas])
            steps = summarise_means(errors, daily.steps_of(averaged, time, whole, by_day[weight].take(areas)))
            first = len(MEAN_COLUMNS) + 3 * weight
            table[areas[:, None], of_table, first : first + 3] = steps[:, of_month]
        report(of_table[-1] + 1, len(days))
    return table
