"""One forecaster shared by all places: a linear forecast, corrected by an ensemble of networks, then calibrated."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from threading import Lock
from typing import Any

import numpy as np
import torch
from torch import nn

from stdk.forecasting.calibration import Calibration
from stdk.forecasting.clock import WINDOW_STEPS, Clock
from stdk.forecasting.field import InterpolatedField
from stdk.forecasting.hindcasts import build_hindcasts, frames_of
from stdk.forecasting.history import History
from stdk.forecasting.lattice import Lattice
from stdk.forecasting.linear import LinearForecast, smooth_fields
from stdk.forecasting.networks import Batch, Corrector
from stdk.forecasting.options import Options
from stdk.forecasting.records import SiteRecords
from stdk.forecasting.seasonal import forecast_by_season
from stdk.forecasting.temporal import TemporalCovariance
from stdk.forecasting.training import MEMBERS, train_ensemble
from stdk.parallel import map_chunks
from stdk.quantiles import with_median
from stdk.storage import Arrays, nested, under

MAX_TRAINING_SITES = 1000  # time steps are what is scarce: more sites add cost and no accuracy
CHUNK_PLACES = 2048
SEEDING = Lock()  # PyTorch's layers start from one generator, which all threads share


@dataclass(frozen=True)
class PooledForecast:
    """A fitted pooled forecaster; `clock` holds the steps it remembers."""

    options: Options
    clock: Clock
    history: History
    linear: LinearForecast
    members: Sequence[Corrector]
    calibration: Calibration

    @classmethod
    def fit(
        cls, options: Options, field: InterpolatedField, clock: Clock, progress: Callable[[int, int], None]
    ) -> "PooledForecast":
        stages = iter(range(1, MEMBERS + 3))

        def advance() -> None:
            progress(next(stages), MEMBERS + 2)

        rng = np.random.default_rng(options.seed)
        clock, remembered = clock.tail(2 * clock.memory), clock.tail(clock.memory)
        records = SiteRecords.collect(field, clock.times)
        lattice = Lattice.around(records.xy)
        node_series, _ = field.series(lattice.nodes(), clock.times)
        history = History.keep(lattice, remembered, node_series, records)
        advance()

        n_sites = len(records.xy)
        records = records.select(rng.choice(n_sites, min(n_sites, MAX_TRAINING_SITES), replace=options.resample))
        linear = LinearForecast.start(records.series, clock)
        clean_nodes = linear.clean(node_series, clock)
        smooth = _read(lattice, records.xy, smooth_fields(lattice, clean_nodes, history.sites))
        linear = linear.fit(linear.clean(records.series, clock), smooth, clock)
        hindcasts = build_hindcasts(field, records, linear, clock, lattice, clean_nodes, smooth, options.horizon)
        advance()

        levels = with_median(field.model.quantiles)
        members = _new_members(options, hindcasts.inputs.features.shape[-1], levels)
        held_out = train_ensemble(members, hindcasts, options.training_steps, rng, advance)
        return cls(options, remembered, history, linear, members, Calibration.fit(held_out, hindcasts, levels))

    def predict(self, xy: np.ndarray, field: InterpolatedField, mapped: np.ndarray | None) -> np.ndarray:
        """Return (places, leads, levels) on the working scale."""

        def predict_chunk(start: int) -> np.ndarray:
            rows, times = slice(start, start + CHUNK_PLACES), self.history.times[-WINDOW_STEPS:]
            known = None if mapped is None else mapped[rows, -WINDOW_STEPS:]
            return self._predict_from(xy[rows], *field.series(xy[rows], times, known=known))

        return np.concatenate(map_chunks(predict_chunk, range(0, len(xy), CHUNK_PLACES)))

    def state(self) -> tuple[dict[str, Any], Arrays]:
        uncached = vars(replace(self.history))
        history = {name: value for name, value in uncached.items() if value is not None}
        description = {"lattice": asdict(history.pop("lattice")), "linear": asdict(self.linear)}
        weights = {name: value.cpu().numpy() for name, value in nn.ModuleList(self.members).state_dict().items()}
        calibration = self.calibration._asdict()
        return description, nested("history", history) | nested("members", weights) | nested("calibration", calibration)

    @classmethod
    def from_state(
        cls, options: Options, clock: Clock, levels: Sequence[float], description: dict[str, Any], arrays: Arrays
    ) -> "PooledForecast":
        history = History(Lattice(**description["lattice"]), **under("history", arrays))
        covariances = tuple(TemporalCovariance(**band) for band in description["linear"]["covariances"])
        linear = LinearForecast(**description["linear"] | {"covariances": covariances})
        weights = {name: torch.from_numpy(value) for name, value in under("members", arrays).items()}
        members = _new_members(options, len(weights["0.feature_mean"]), levels)
        nn.ModuleList(members).load_state_dict(weights)
        calibration = Calibration(**under("calibration", arrays))
        return cls(options, clock.tail(clock.memory), history, linear, members, calibration)

    @cached_property
    def _lattice_inputs(self) -> tuple[np.ndarray, np.ndarray]:
        lattice, clean_nodes = self.history.lattice, self.linear.clean(self.history.node_series, self.clock)
        frames = frames_of(self.linear.anomalies(clean_nodes, self.clock.steps), lattice)
        return smooth_fields(lattice, clean_nodes, self.history.sites), frames

    def _predict_from(self, xy: np.ndarray, recent: np.ndarray, width: np.ndarray) -> np.ndarray:
        lattice, (smooth, frames) = self.history.lattice, self._lattice_inputs
        past = self.history.at(xy, recent, width)
        seasonal = forecast_by_season(past.series, self.clock.steps, self.clock.period, self.options.horizon)
        past = past._replace(series=self.linear.clean(past.series, self.clock))
        outlook = self.linear.outlook(past, _read(lattice, xy, smooth), self.clock.steps, self.options.horizon)
        features, anomalies, one_origin = (
            torch.from_numpy(array[None]).to(self.options.device)
            for array in (outlook.features, outlook.anomalies, frames)
        )
        batch = Batch(features, anomalies, one_origin, lattice.reader(xy))
        with torch.no_grad():
            errors = torch.cat([member(batch) for member in self.members]).mean(dim=0).cpu().numpy()
        centre, sd = self.linear.mean + self.linear.spread * outlook.centre, self.linear.spread * outlook.sd
        seasonal = None if seasonal is None else (seasonal - centre) / sd
        errors = self.calibration.apply(errors, seasonal, past.presence, self.members[0].levels)
        return centre[..., None] + sd[:, None] * errors


def _read(lattice: Lattice, xy: np.ndarray, fields: np.ndarray) -> np.ndarray:
    reader = lattice.reader(xy)
    return np.stack([reader @ field for field in fields])


def _new_members(options: Options, n_features: int, levels: Sequence[float]) -> list[Corrector]:
    with SEEDING, torch.random.fork_rng(devices=[]):
        torch.manual_seed(options.seed)
        return [Corrector(options.convolution, n_features, levels).to(options.device) for _ in range(MEMBERS)]
