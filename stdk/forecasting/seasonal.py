"""The baseline that a forecast has to beat: last period's level plus the usual departure at that phase."""

from collections.abc import Sequence

import numpy as np

from stdk.errors import ShortHistory
from stdk.observations import checked_array
from stdk.quantiles import checked_quantiles
from stdk.transforms import LogShift, to_data_scale, to_working_scale

PERIODS_REMEMBERED = 6


def seasonal_level(
    sites: np.ndarray,
    t: np.ndarray,
    z: np.ndarray,
    wanted_sites: np.ndarray,
    *,
    horizon: int,
    period: int,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    transform: LogShift | None = None,
) -> np.ndarray:
    """Forecast each site from its own record, for the `horizon` steps after the last of `t`.

    `sites` (any labels), `t` (whole steps) and `z` hold one observation a row. Returns (wanted sites, horizon,
    quantiles), NaN for a site with nothing in the last period. Quantiles come from the method's own errors, over all
    sites, at the latest origins.
    """
    levels = np.array(checked_quantiles(quantiles))
    steps = checked_array("t", t, (len(sites),)).round().astype(int)
    y = to_working_scale(transform, checked_array("z", z, (len(sites),)))
    n_steps = int(np.ptp(steps)) + 1 if len(steps) else 0
    if n_steps < period + horizon:
        raise ShortHistory(f"the seasonal level needs {period + horizon} time steps, but there are {n_steps}")
    labels, rows = np.unique(np.concatenate([sites, wanted_sites]), return_inverse=True)
    table = np.full((len(labels), n_steps), np.nan)
    table[rows[: len(z)], steps - steps.min()] = y

    forecast = np.empty((len(wanted_sites), horizon, len(quantiles)))
    for lead in range(1, horizon + 1):
        ends = range(max(period, n_steps - lead - period + 1), n_steps - lead + 1)
        errors = np.concatenate([table[:, end + lead - 1] - _centre(table[:, :end], lead, period) for end in ends])
        if np.isnan(errors).all():
            raise ShortHistory(f"no site has a record long enough to measure errors {lead} steps ahead")
        side = np.sign(levels - 0.5)  # the median stays the plain seasonal level, and the others keep to their side
        offsets = side * np.maximum(side * np.nanquantile(errors, levels), 0)
        forecast[:, lead - 1] = _centre(table[rows[len(z) :]], lead, period)[:, None] + offsets
    return to_data_scale(transform, forecast)


def forecast_by_season(series: np.ndarray, steps: np.ndarray, period: float | None, horizon: int) -> np.ndarray | None:
    """The seasonal level (places, horizon) of series that are whole at `steps`. None without a period in whole steps.

    A place's highest value counts as its second highest: one fire does not make a season, but several do.
    """
    if period is None or period < 1 or abs(period - round(period)) > 1e-6:
        return None
    table = np.full((len(steps), steps[-1] - steps[0] + 1), np.nan)
    table[:, steps - steps[0]] = np.eye(len(steps))
    weights = np.column_stack([_centre(table, lead, round(period)) for lead in range(1, horizon + 1)])
    return np.minimum(series, np.partition(series, -2, axis=1)[:, [-2]]) @ weights.astype(series.dtype)


def _centre(table: np.ndarray, lead: int, period: int) -> np.ndarray:
    same_phase = table[:, (table.shape[1] + lead - 1) % period :: period][:, -PERIODS_REMEMBERED:]
    departure = _row_means(same_phase) - _row_means(table[:, -period * same_phase.shape[1] :])
    return _row_means(table[:, -period:]) + np.nan_to_num(departure)


def _row_means(table: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.nansum(table, axis=1) / np.isfinite(table).sum(axis=1)
