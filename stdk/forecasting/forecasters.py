"""QLSTM and QConvLSTM: quantile forecasts, anywhere, from a fitted DeepKriging model."""

import hashlib
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from stdk.deepkriging import DeepKriging, checked_device
from stdk.forecasting import per_place, per_place_format_1
from stdk.forecasting.clock import Clock
from stdk.forecasting.field import CovariateFunction, InterpolatedField
from stdk.forecasting.options import Options
from stdk.forecasting.pooled import PooledForecast
from stdk.observations import checked_array
from stdk.quantiles import with_median
from stdk.storage import FORMAT_VERSION, read_state, write_state
from stdk.transforms import to_data_scale

STATE_NAME = "forecaster"


class Forecaster:
    """Forecasts the `horizon` time steps after the model's last, with the model's quantiles, transform and period.

    Pooled, one calibrated network serves all places. With ``pooled=False``, as published, `predict` trains networks
    for each place, which takes seconds a place. `training_steps` caps each network's gradient steps; with
    0, a pooled forecaster gives its calibrated linear forecast alone.
    """

    _convolution: ClassVar[bool]
    _paper_steps: ClassVar[int]

    def __init__(
        self, horizon: int = 6, *, pooled: bool = True, training_steps: int = 100, seed: int = 0, device: str = "cpu"
    ) -> None:
        self.options = Options(self._convolution, horizon, pooled, training_steps, seed, checked_device(device))

    @classmethod
    def paper(cls, horizon: int = 6, **options: Any) -> Self:
        """As published: networks for each place, on its own series, the median first, with no calibration."""
        published: dict[str, Any] = {"pooled": False, "training_steps": cls._paper_steps}
        return cls(horizon, **published | options)

    @property
    def horizon(self) -> int:
        return self.options.horizon

    def fit(
        self,
        model: DeepKriging,
        covariates: CovariateFunction | None = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> Self:
        """Learn from a fitted model. `covariates` maps xy (m, 2) to (m, k), and is needed if the model has any.

        Raises `ShortHistory` when there are too few time steps.
        """
        clock = self._clock_of(model)
        field, report = InterpolatedField(model, covariates), progress or (lambda done, total: None)
        if self.options.pooled:
            self._pooled: PooledForecast | None = PooledForecast.fit(self.options, field, clock, report)
        else:
            self._pooled = None
            report(1, 1)
        self.model_, self._clock, self._format_version = model, clock, FORMAT_VERSION
        return self

    def predict(self, xy: ArrayLike, covariates: CovariateFunction | None = None) -> np.ndarray:
        """Return the quantiles (m, horizon, q) at the places `xy` (m, 2), in rising order."""
        return self.predict_from_maps(xy, None, covariates)

    def predict_from_maps(
        self, xy: ArrayLike, mapped: np.ndarray | None, covariates: CovariateFunction | None
    ) -> np.ndarray:
        """Internal. `predict`, faster for being given the model's quantiles (m, T, q) at its last 12 steps or more."""
        model = self._fitted_model()
        places, field = checked_array("xy", xy, ("m", 2)), InterpolatedField(model, covariates)
        if not len(places):
            return np.empty((0, self.horizon, len(model.quantiles)))
        if self._pooled is None:
            method = per_place_format_1 if self._format_version == 1 else per_place
            forecast = method.forecast_places(self.options, self._clock, places, field)
        else:
            forecast = self._pooled.predict(places, field, mapped)
        asked = np.isin(with_median(model.quantiles), model.quantiles)
        return to_data_scale(model.transform, forecast[..., asked].astype(float))

    def save(self, folder: str | Path) -> None:
        """Write JSON and safetensors into the folder. The model is saved apart, and may share the folder."""
        fingerprint = _fingerprint(self._fitted_model())
        description, arrays = self._pooled.state() if self._pooled else ({}, {})
        options = {name: value for name, value in asdict(self.options).items() if name != "device"}
        identity = {"format_version": self._format_version, "options": options, "model": fingerprint}
        write_state(folder, STATE_NAME, identity | description, arrays)

    @classmethod
    def load(cls, folder: str | Path, model: DeepKriging, device: str = "cpu") -> Self:
        """Read a saved forecaster, given the model that it was fitted on."""
        description, arrays = read_state(folder, STATE_NAME)
        forecaster = cls()
        forecaster.options = options = Options(**description["options"], device=checked_device(device))
        if options.convolution != cls._convolution:
            saved = QConvLSTM if options.convolution else QLSTM
            raise ValueError(f"{folder} holds a {saved.__name__}, not a {cls.__name__}")
        clock = forecaster._clock_of(model)
        if description["model"] != _fingerprint(model):
            raise ValueError(f"the forecaster in {folder} was fitted on a model with other data or settings")
        levels = with_median(model.quantiles)
        forecaster.model_, forecaster._clock, forecaster._format_version = model, clock, description["format_version"]
        forecaster._pooled = (
            PooledForecast.from_state(options, clock, levels, description, arrays) if options.pooled else None
        )
        return forecaster

    def _clock_of(self, model: DeepKriging) -> Clock:
        return Clock.from_times(model.observations_.t, model.period, self.horizon)

    def _fitted_model(self) -> DeepKriging:
        if not hasattr(self, "model_"):
            raise ValueError(f"the {type(self).__name__} is not fitted: call fit first")
        return self.model_


class QLSTM(Forecaster):
    """A quantile LSTM on each place's own series. See `Forecaster` for the options."""

    _convolution, _paper_steps = False, 300


class QConvLSTM(Forecaster):
    """A quantile ConvLSTM on gridded neighbourhoods of the interpolated field. See `Forecaster` for the options."""

    _convolution, _paper_steps = True, 120


def _fingerprint(model: DeepKriging) -> str:
    period, shift = model.period or 0, model.transform.shift if model.transform else 0
    rows = model.observations_
    numbers = np.concatenate([rows.xy.ravel(), rows.t, rows.z, model.quantiles, [period, shift]], dtype=float)
    return hashlib.sha256(numbers.tobytes()).hexdigest()
