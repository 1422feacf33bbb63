"""QLSTM and QConvLSTM: quantile forecasts, anywhere, from a fitted interpolator."""

import hashlib
from dataclasses import asdict
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from stdk.arrays import checked_device
from stdk.forecasting.inputs import CovariateFunction, ForecastOptions, InterpolatedField, TimeGrid
from stdk.forecasting.pooled import PooledForecast
from stdk.interpolator import Interpolator
from stdk.observations import checked_array, with_median
from stdk.parallel import Progress
from stdk.storage import read_state, write_state
from stdk.transforms import to_data_scale

STATE_NAME = "forecaster"


class Forecaster:
    """What `QConvLSTM` and `QLSTM` share."""

    _convolution: ClassVar[bool]
    _paper_steps: ClassVar[int]

    def __init__(
        self, horizon: int = 6, *, pooled: bool = True, training_steps: int = 100, seed: int = 0, device: str = "cpu"
    ) -> None:
        self.options = ForecastOptions(self._convolution, horizon, pooled, training_steps, seed, checked_device(device))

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
        model: Interpolator,
        covariates: CovariateFunction | None = None,
        progress: Progress | None = None,
    ) -> Self:
        """Learn from a fitted interpolator, whose quantiles, transform and period the forecaster takes.

        Parameters
        ----------
        model : DeepKriging or Kriging
            Its times must be evenly spaced, though steps may be missing.
        covariates : callable, optional
            Needed if the model has any. ``f(xy)`` gives (m, k) at places (m, 2); for covariates that change in time,
            ``f(xy, times)`` gives (m, T, k). It is asked for the model's own times only, never for later ones.
        progress : callable, optional
            Called with ``(done, total)`` as training advances.

        Returns
        -------
        self

        Raises
        ------
        stdk.errors.ShortHistory
            Below 18 observed steps, 12 more than the horizon, or one and a half periods.
        """
        time_grid, field = self._time_grid_of(model), InterpolatedField(model, covariates)
        self._pooled = PooledForecast.fit(self.options, field, time_grid, progress) if self.options.pooled else None
        if progress and not self._pooled:
            progress(1, 1)
        self.model_, self._time_grid, self._per_place_method = model, time_grid, "paper"
        return self

    def predict(self, xy: ArrayLike, covariates: CovariateFunction | None = None) -> np.ndarray:
        """Forecast the steps after the model's last.

        Parameters
        ----------
        xy : array_like, shape (m, 2)
        covariates : callable, optional
            As in `fit`.

        Returns
        -------
        ndarray, shape (m, horizon, q)
            The quantiles in rising order, in the units of ``z``.
        """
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
            # Imported here, because both build on this package.
            from stdk.paper import forecasters as published
            from stdk.storage import format_1_forecasters

            method = {"paper": published, "format_1": format_1_forecasters}[self._per_place_method]
            forecast = method.forecast_places(self.options, self._time_grid, places, field)
        else:
            forecast = self._pooled.predict(places, field, mapped)
        asked = np.isin(with_median(model.quantiles), model.quantiles)
        return to_data_scale(model.transform, forecast[..., asked].astype(float))

    def save(self, folder: str | Path) -> None:
        """Write JSON and safetensors into the folder. The model is saved apart, and may share the folder."""
        fingerprint = _fingerprint(self._fitted_model())
        description, arrays = self._pooled.state() if self._pooled else ({}, {})
        options = {name: value for name, value in asdict(self.options).items() if name != "device"}
        identity = {"options": options, "model": fingerprint, "per_place_method": self._per_place_method}
        write_state(folder, STATE_NAME, identity | description, arrays)

    @classmethod
    def load(cls, folder: str | Path, model: Interpolator, device: str = "cpu") -> Self:
        """Read a saved forecaster, given the model that it was fitted on."""
        description, arrays = read_state(folder, STATE_NAME)
        forecaster = cls()
        forecaster.options = options = ForecastOptions(**description["options"], device=checked_device(device))
        if options.convolution != cls._convolution:
            saved = QConvLSTM if options.convolution else QLSTM
            raise ValueError(f"{folder} holds a {saved.__name__}, not a {cls.__name__}")
        time_grid = forecaster._time_grid_of(model)
        if description["model"] != _fingerprint(model):
            raise ValueError(f"the forecaster in {folder} was fitted on a model with other data or settings")
        levels = with_median(model.quantiles)
        forecaster.model_, forecaster._time_grid = model, time_grid
        forecaster._per_place_method = description["per_place_method"]
        forecaster._pooled = (
            PooledForecast.from_state(options, time_grid, levels, description, arrays) if options.pooled else None
        )
        return forecaster

    def _time_grid_of(self, model: Interpolator) -> TimeGrid:
        return TimeGrid.from_times(model.observations_.t, model.period, self.horizon)

    def _fitted_model(self) -> Interpolator:
        if not hasattr(self, "model_"):
            raise ValueError(f"the {type(self).__name__} is not fitted: call fit first")
        return self.model_


class QLSTM(Forecaster):
    """`QConvLSTM` without the convolution: a quantile LSTM on each place's own series.

    Parameters
    ----------
    horizon, pooled, training_steps, seed, device
        As in `QConvLSTM`.

    Attributes
    ----------
    model_ : DeepKriging or Kriging
        The interpolator that it was fitted to.

    Examples
    --------
    >>> from stdk import Kriging
    >>> xy, t = np.repeat(np.random.default_rng(0).random((8, 2)), 24, axis=0), np.tile(np.arange(24), 8)
    >>> model = Kriging(period=4).fit(xy, t, 10 + 3 * np.cos(np.pi * t / 2))
    >>> QLSTM(horizon=3).fit(model).predict([[0.5, 0.5]])[0, :, 1].round()
    array([13., 10.,  7.])
    """

    _convolution, _paper_steps = False, 300


class QConvLSTM(Forecaster):
    """Forecast anywhere: a linear forecast of the interpolated field, corrected by a quantile ConvLSTM.

    Parameters
    ----------
    horizon : int
        How many steps to forecast. A step is the smallest gap between the model's times.
    pooled : bool
        Whether one calibrated ensemble serves all places. If not, as published, there is no linear forecast, and
        `predict` trains networks for each place, which takes a second or so a place.
    training_steps : int
        The most gradient steps of each network. With 0, a pooled forecaster has no network's correction, and is
        still blended with the seasonal level and calibrated.
    seed : int
    device : str
        Where the networks are trained. Only the CPU has been tested.

    Attributes
    ----------
    model_ : DeepKriging or Kriging
        The interpolator that it was fitted to.

    Examples
    --------
    >>> from stdk import DeepKriging
    >>> xy, t = np.repeat(np.random.default_rng(0).random((8, 2)), 24, axis=0), np.tile(np.arange(24), 8)
    >>> model = DeepKriging(period=4).fit(xy, t, 10 + 3 * np.cos(np.pi * t / 2))
    >>> QConvLSTM(horizon=3).fit(model).predict([[0.5, 0.5]])[0, :, 1].round()
    array([13., 10.,  7.])
    """

    _convolution, _paper_steps = True, 120


def _fingerprint(model: Interpolator) -> str:
    period, shift = model.period or 0, model.transform.shift if model.transform else 0
    rows = model.observations_
    numbers = np.concatenate([rows.xy.ravel(), rows.t, rows.z, model.quantiles, [period, shift]], dtype=float)
    return hashlib.sha256(numbers.tobytes()).hexdigest()
