"""Past forecasts to learn from: every origin, at every site, once with its own record and once without."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import sparse

from stdk.forecasting.clock import WINDOW_STEPS, Clock
from stdk.forecasting.field import InterpolatedField
from stdk.forecasting.history import Past
from stdk.forecasting.lattice import Lattice
from stdk.forecasting.linear import LinearForecast
from stdk.forecasting.networks import Batch
from stdk.forecasting.records import SiteRecords
from stdk.forecasting.seasonal import forecast_by_season
from stdk.transforms import to_data_scale

MAX_ORIGINS = 108
WILD_ERROR_SD = 4.0


@dataclass(frozen=True)
class Hindcasts:
    """`errors` of the linear forecast, in its standard deviations, and their `weights` are (origins, places, leads).

    A weight is 0 where there is nothing to learn. `targets` (origins, leads) is the step that each forecast is for.
    `seasonal` is the seasonal level in the same units as the errors, or None where there is no season.
    """

    inputs: Batch
    errors: np.ndarray
    weights: np.ndarray
    targets: np.ndarray
    presence: np.ndarray
    seasonal: np.ndarray | None

    def batch(self, origins: np.ndarray, places: np.ndarray, device: str) -> Batch:
        features, anomalies, frames, reader = self.inputs
        both = origins[:, None], places
        return Batch(features[both].to(device), anomalies[both].to(device), frames[origins].to(device), reader[places])


def frames_of(anomalies: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Arrange the last window of (nodes, steps) anomalies as (window, rows, columns)."""
    return anomalies[:, -WINDOW_STEPS:].T.reshape(WINDOW_STEPS, lattice.rows, lattice.columns)


def build_hindcasts(
    field: InterpolatedField,
    records: SiteRecords,
    linear: LinearForecast,
    clock: Clock,
    lattice: Lattice,
    clean_nodes: np.ndarray,
    smooth_at_sites: np.ndarray,
    horizon: int,
) -> Hindcasts:
    """Without its own record a site stands for an unmonitored place, so its errors include the interpolation's."""
    absent_series, absent_width = field.series(records.xy, clock.times, own_site=False)
    raw = np.vstack([records.series, absent_series])
    series = linear.clean(raw, clock)
    width = np.vstack([records.width, absent_width])
    reported = np.vstack([records.reported, np.zeros_like(records.reported)])
    observed = np.tile(records.observed, (2, 1))
    smooth = np.tile(smooth_at_sites, (1, 2, 1))
    is_absent = np.arange(len(series)) >= len(records.xy)

    origins = clock.origins(horizon)[-MAX_ORIGINS:]
    targets = clock.targets(origins, horizon)
    by_origin, seasonal = [], []
    for origin, ahead in zip(origins, targets, strict=True):
        seen = slice(max(origin + 1 - clock.memory, 0), origin + 1)
        recent, steps = slice(origin + 1 - WINDOW_STEPS, origin + 1), clock.steps[seen]
        past = Past(series[:, seen], width[:, recent].mean(axis=1), reported[:, recent].mean(axis=1))
        outlook = linear.outlook(past, smooth[..., seen], steps, horizon)
        frames = frames_of(linear.anomalies(clean_nodes[:, seen], steps), lattice)

        centre, sd = linear.mean + linear.spread * outlook.centre, linear.spread * outlook.sd
        errors = (observed[:, ahead] - centre) / sd
        if (by_season := forecast_by_season(raw[:, seen], steps, clock.period, horizon)) is not None:
            seasonal.append((by_season - centre) / sd)
        # A site that has not reported lately has its gaps filled from its future, so it counts only as absent.
        usable = np.isfinite(errors) & (ahead >= 0) & (is_absent | (past.presence > 0))[:, None]
        # Users meet errors on the data's scale, where a standard deviation is worth more at high values.
        worth = to_data_scale(field.model.transform, centre + sd) - to_data_scale(field.model.transform, centre)
        errors, weights = np.where(usable, errors, 0), usable * np.maximum(worth, 1e-3 * linear.spread)
        by_origin.append((outlook.features, outlook.anomalies, frames, errors, weights, past.presence))

    *inputs, errors, weights, presence = (np.stack(part, dtype=np.float32) for part in zip(*by_origin, strict=True))
    features, anomalies, all_frames = map(torch.from_numpy, inputs)
    reader = sparse.vstack([lattice.reader(records.xy)] * 2, format="csr")
    weights[_worst_episode(errors, targets)] = 0
    weights /= weights[weights > 0].mean()
    batch = Batch(features, anomalies, all_frames, reader)
    return Hindcasts(batch, errors, weights, targets, presence, np.stack(seasonal) if seasonal else None)


def _worst_episode(errors: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Mark the wild errors of the one step that has most: one episode should not widen intervals, but several do."""
    wild, step = np.abs(errors) > WILD_ERROR_SD, np.broadcast_to(targets[:, None], errors.shape)
    return wild & (step == np.bincount(step[wild], minlength=1).argmax())
