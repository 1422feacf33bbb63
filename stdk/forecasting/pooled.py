"""One forecaster for all places: a linear forecast, corrected by networks trained on hindcasts, then calibrated."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stdk.baselines import seasonal_level_of_series
from stdk.calibration import fit_conformal_scales, median_of, scale_about_median
from stdk.forecasting.inputs import WINDOW_STEPS, ForecastOptions, InterpolatedField, SiteRecords, TimeGrid
from stdk.forecasting.lattice import Lattice, PastField, PlaceSeries
from stdk.forecasting.linear import LinearForecast, TemporalCovariance, smooth_fields
from stdk.forecasting.network import MEMBERS, Batch, CorrectionNetwork, Hindcasts, to_frames, weigh_pixels
from stdk.observations import with_median
from stdk.parallel import Progress, map_chunks, progress_counter
from stdk.storage import Arrays, nested, unnested
from stdk.transforms import to_data_scale

MAX_TRAINING_SITES = 1000  # time steps are what is scarce: more sites add cost and no accuracy
MAX_ORIGINS = 108
OUTLIER_SD = 4.0
CHUNK_PLACES = 2048

HALF_WEIGHT_ORIGINS = 36  # the shrinkage that looks best over few origins seldom holds over the next ones
DEFAULT_SEASONAL_WEIGHT = 0.4  # it did best on validation months that came after the hindcasts
MSE_TOLERANCE = 0.04  # hindcasts flatter the forecaster that was fitted to them, so gains this small are ignored
CALIBRATION_STEPS = 24  # only the latest, because errors drift as a field and its sites change


class ForecastCalibration(NamedTuple):
    """Fitted to hindcasts of steps that the network was not trained on. All is in the linear forecast's error units."""

    shrinkage: np.ndarray  # the share of the network's shift of the median that is kept
    conformal_scales: np.ndarray  # (2, levels): for places without a site, and with one
    seasonal_weight: np.ndarray | None = None  # of the seasonal level in the median; None for no blend

    @classmethod
    def fit(cls, held_out: np.ndarray, hindcasts: Hindcasts, levels: Sequence[float]) -> "ForecastCalibration":
        usable = hindcasts.weights > 0
        quantiles, errors, weights = held_out[usable], hindcasts.errors[usable], hindcasts.weights[usable]
        shift, choices = median_of(quantiles, levels)[:, 0], np.linspace(0, 1, 11)
        best = choices[np.argmin([np.abs(errors - choice * shift) @ weights for choice in choices])]
        shrinkage = np.array(best * len(usable) / (len(usable) + HALF_WEIGHT_ORIGINS))
        seasonal = seasonal_weight = None
        if hindcasts.seasonal is not None:
            seasonal = hindcasts.seasonal[usable]
            seasonal_weight = _fit_seasonal_weight(errors - shrinkage * shift, seasonal - shrinkage * shift, weights)
        unscaled = cls(shrinkage, np.ones((2, len(levels))), seasonal_weight)
        quantiles = unscaled._move_median(quantiles, seasonal, levels)

        reporting_rate = np.broadcast_to(hindcasts.reporting_rate[..., None], usable.shape)[usable]
        targets = np.broadcast_to(hindcasts.targets[:, None], usable.shape)[usable]
        recent = targets > targets.max() - CALIBRATION_STEPS
        scales = fit_conformal_scales(errors[recent], quantiles[recent], _membership(reporting_rate[recent]), levels)
        return unscaled._replace(conformal_scales=scales)

    def apply(
        self, quantiles: np.ndarray, seasonal: np.ndarray | None, reporting_rate: np.ndarray, levels: Sequence[float]
    ) -> np.ndarray:
        """Calibrate (places, leads, levels) quantiles, given the seasonal level (places, leads)."""
        scales = _membership(reporting_rate)[:, None] @ self.conformal_scales
        return scale_about_median(self._move_median(quantiles, seasonal, levels), scales, levels)

    def _move_median(self, quantiles: np.ndarray, seasonal: np.ndarray | None, levels: Sequence[float]) -> np.ndarray:
        quantiles = quantiles - (1 - self.shrinkage) * median_of(quantiles, levels)
        if seasonal is None or self.seasonal_weight is None:
            return quantiles
        return quantiles + self.seasonal_weight * (seasonal[..., None] - median_of(quantiles, levels))


@dataclass(frozen=True)
class PooledForecast:
    """A fitted pooled forecaster; `time_grid` holds the steps it remembers."""

    options: ForecastOptions
    time_grid: TimeGrid
    past: PastField
    linear: LinearForecast
    members: Sequence[CorrectionNetwork]
    calibration: ForecastCalibration

    @classmethod
    def fit(
        cls, options: ForecastOptions, field: InterpolatedField, time_grid: TimeGrid, progress: Progress | None
    ) -> "PooledForecast":
        from stdk.forecasting.training import train_ensemble  # imports PyTorch

        advance = progress_counter(progress, MEMBERS + 2)
        rng = np.random.default_rng(options.seed)
        time_grid, remembered = time_grid.tail(2 * time_grid.memory), time_grid.tail(time_grid.memory)
        records = SiteRecords.collect(field, time_grid.times)
        lattice = Lattice.around(records.xy)
        node_series, _ = field.series(lattice.nodes(), time_grid.times)
        past = PastField.from_records(lattice, remembered, node_series, records)
        advance()

        n_sites = len(records.xy)
        records = records.select(rng.choice(n_sites, min(n_sites, MAX_TRAINING_SITES), replace=options.resample))
        linear = LinearForecast.unfitted(records.series, time_grid)
        standardised_nodes = linear.standardise(node_series, time_grid)
        smooth = _at_places(lattice, records.xy, smooth_fields(lattice, standardised_nodes, past.sites))
        linear = linear.fit(linear.standardise(records.series, time_grid), smooth, time_grid)
        hindcasts = build_hindcasts(
            field, records, linear, time_grid, lattice, standardised_nodes, smooth, options.horizon
        )
        advance()

        levels = with_median(field.model.quantiles)
        members, held_out = train_ensemble(options, hindcasts, levels, rng, advance)
        return cls(options, remembered, past, linear, members, ForecastCalibration.fit(held_out, hindcasts, levels))

    def predict(self, xy: np.ndarray, field: InterpolatedField, mapped: np.ndarray | None) -> np.ndarray:
        """Return (places, leads, levels) on the working scale."""

        def predict_chunk(start: int) -> np.ndarray:
            rows, times = slice(start, start + CHUNK_PLACES), self.past.times[-WINDOW_STEPS:]
            known = None if mapped is None else mapped[rows, -WINDOW_STEPS:]
            return self._predict_from(xy[rows], *field.series(xy[rows], times, known=known))

        return np.concatenate(map_chunks(predict_chunk, range(0, len(xy), CHUNK_PLACES)))

    def state(self) -> tuple[dict[str, Any], Arrays]:
        uncached = vars(replace(self.past))
        past = {name: value for name, value in uncached.items() if value is not None}
        description = {"lattice": asdict(past.pop("lattice")), "linear": asdict(self.linear)}
        weights = {f"{i}.{name}": w for i, member in enumerate(self.members) for name, w in member.weights.items()}
        calibration = self.calibration._asdict()
        return description, nested("past", past) | nested("members", weights) | nested("calibration", calibration)

    @classmethod
    def from_state(
        cls,
        options: ForecastOptions,
        time_grid: TimeGrid,
        levels: Sequence[float],
        description: dict[str, Any],
        arrays: Arrays,
    ) -> "PooledForecast":
        past = PastField(Lattice(**description["lattice"]), **unnested("past", arrays))
        covariances = tuple(TemporalCovariance(**band) for band in description["linear"]["covariances"])
        linear = LinearForecast(**description["linear"] | {"covariances": covariances})
        members = [CorrectionNetwork(unnested(f"members.{index}", arrays), levels) for index in range(MEMBERS)]
        calibration = ForecastCalibration(**unnested("calibration", arrays))
        return cls(options, time_grid.tail(time_grid.memory), past, linear, members, calibration)

    @cached_property
    def _lattice_inputs(self) -> tuple[np.ndarray, np.ndarray]:
        lattice, standardised_nodes = self.past.lattice, self.linear.standardise(self.past.node_series, self.time_grid)
        frames = to_frames(self.linear.anomalies(standardised_nodes, self.time_grid.steps), lattice)
        return smooth_fields(lattice, standardised_nodes, self.past.sites), frames

    def _predict_from(self, xy: np.ndarray, recent: np.ndarray, width: np.ndarray) -> np.ndarray:
        lattice, (smooth, frames) = self.past.lattice, self._lattice_inputs
        places = self.past.at(xy, recent, width)
        seasonal = seasonal_level_of_series(
            places.series, self.time_grid.steps, self.time_grid.period, self.options.horizon
        )
        places = places._replace(series=self.linear.standardise(places.series, self.time_grid))
        prediction = self.linear.predict(
            places, _at_places(lattice, xy, smooth), self.time_grid.steps, self.options.horizon
        )
        batch = Batch(prediction.features[None], prediction.anomalies[None], frames[None], weigh_pixels(lattice, xy))
        errors = np.mean([member(batch)[0] for member in self.members], axis=0)
        centre, sd = self.linear.median + self.linear.scale * prediction.centre, self.linear.scale * prediction.sd
        seasonal = None if seasonal is None else (seasonal - centre) / sd
        errors = self.calibration.apply(errors, seasonal, places.reporting_rate, self.members[0].levels)
        return centre[..., None] + sd[:, None] * errors


def _at_places(lattice: Lattice, xy: np.ndarray, fields: np.ndarray) -> np.ndarray:
    interpolation_matrix = lattice.interpolation_matrix(xy)
    return np.stack([interpolation_matrix @ field for field in fields])


def build_hindcasts(
    field: InterpolatedField,
    records: SiteRecords,
    linear: LinearForecast,
    time_grid: TimeGrid,
    lattice: Lattice,
    standardised_nodes: np.ndarray,
    smooth_at_sites: np.ndarray,
    horizon: int,
) -> Hindcasts:
    """Without its own record a site stands for an unmonitored place, so its errors include the interpolation's."""
    absent_series, absent_width = field.series(records.xy, time_grid.times, own_site=False)
    raw = np.vstack([records.series, absent_series])
    series = linear.standardise(raw, time_grid)
    width = np.vstack([records.width, absent_width])
    reported = np.vstack([records.reported, np.zeros_like(records.reported)])
    observed = np.tile(records.observed, (2, 1))
    smooth = np.tile(smooth_at_sites, (1, 2, 1))
    is_absent = np.arange(len(series)) >= len(records.xy)

    origins = time_grid.origins(horizon)[-MAX_ORIGINS:]
    targets = time_grid.targets(origins, horizon)
    by_origin, seasonal = [], []
    for origin, ahead in zip(origins, targets, strict=True):
        seen = slice(max(origin + 1 - time_grid.memory, 0), origin + 1)
        recent, steps = slice(origin + 1 - WINDOW_STEPS, origin + 1), time_grid.steps[seen]
        past = PlaceSeries(series[:, seen], width[:, recent].mean(axis=1), reported[:, recent].mean(axis=1))
        prediction = linear.predict(past, smooth[..., seen], steps, horizon)
        frames = to_frames(linear.anomalies(standardised_nodes[:, seen], steps), lattice)

        centre, sd = linear.median + linear.scale * prediction.centre, linear.scale * prediction.sd
        errors = (observed[:, ahead] - centre) / sd
        if (by_season := seasonal_level_of_series(raw[:, seen], steps, time_grid.period, horizon)) is not None:
            seasonal.append((by_season - centre) / sd)
        # A site that has not reported lately has its gaps filled from its future, so it counts only as absent.
        usable = np.isfinite(errors) & (ahead >= 0) & (is_absent | (past.reporting_rate > 0))[:, None]
        # Users meet errors on the data's scale, where a standard deviation is larger at high values.
        data_sd = to_data_scale(field.model.transform, centre + sd) - to_data_scale(field.model.transform, centre)
        errors, weights = np.where(usable, errors, 0), usable * np.maximum(data_sd, 1e-3 * linear.scale)
        by_origin.append((prediction.features, prediction.anomalies, frames, errors, weights, past.reporting_rate))

    features, anomalies, frames, errors, weights, reporting_rate = (
        np.stack(part, dtype=np.float32) for part in zip(*by_origin, strict=True)
    )
    weights[_worst_episode(errors, targets)] = 0
    weights /= weights[weights > 0].mean()
    batch = Batch(features, anomalies, frames, np.tile(weigh_pixels(lattice, records.xy), (2, 1)))
    return Hindcasts(batch, errors, weights, targets, reporting_rate, np.stack(seasonal) if seasonal else None)


def _worst_episode(errors: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Mark the outliers of the one step that has most: one episode should not widen intervals, but several do."""
    is_outlier, step = np.abs(errors) > OUTLIER_SD, np.broadcast_to(targets[:, None], errors.shape)
    return is_outlier & (step == np.bincount(step[is_outlier], minlength=1).argmax())


def _fit_seasonal_weight(errors: np.ndarray, seasonal: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of the weights whose squared error on the data's scale is near the least, the closest to the default."""
    choices = np.linspace(0, 1, 21)
    losses = np.array([np.mean(np.square(weights * (errors - choice * seasonal))) for choice in choices])
    close = choices[losses <= (1 + MSE_TOLERANCE) * losses.min()]
    return np.array(np.clip(DEFAULT_SEASONAL_WEIGHT, close.min(), close.max()))


def _membership(reporting_rate: np.ndarray) -> np.ndarray:
    return np.column_stack([1 - reporting_rate, reporting_rate])
