"""A forecast trial: rows up to an origin, and the rows after it that every method must answer."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from benchmarks.datasets import PM25_TRANSFORM, places_of
from stdk import DeepKriging, LogShift
from stdk.forecasting.inputs import CovariateFunction
from stdk.observations import find_sites
from tasks.geography.layers import CURRENT_LAYERS
from tasks.modelling.interpolator import MONTHS_A_YEAR, new_interpolator, training_arrays
from tasks.settings import ForecastSettings, ModelSettings

PAPER_LEADS = 5
MONTHS_BETWEEN_ORIGINS = 6


@dataclass
class Trial:
    """The rows, and what the methods are told about them."""

    train: pd.DataFrame
    test: pd.DataFrame
    horizon: int
    transform: LogShift | None = None
    period: int | None = None
    covariates: CovariateFunction | None = None
    _models: dict[bool, DeepKriging] = field(default_factory=dict)

    def model(self, paper: bool) -> DeepKriging:
        """The interpolator, fitted once for all the forecasters that use it."""
        if paper not in self._models:
            if "network" in self.train:
                model = new_interpolator(ModelSettings(configuration="paper" if paper else "default"))
                model.fit(**training_arrays(self.train, model))
            else:
                model = (DeepKriging.paper if paper else DeepKriging)().fit(
                    places_of(self.train), self.train.t, self.train.z
                )
            self._models[paper] = model
        return self._models[paper]

    def leads(self, rows: pd.DataFrame) -> np.ndarray:
        return (rows.t - self.train.t.max()).to_numpy(int)

    def at_sampled_places(self, n_places: int) -> np.ndarray:
        """Mark the test rows of a seeded random sample of places."""
        places, place = find_sites(places_of(self.test))
        return np.isin(place, np.random.default_rng(0).permutation(len(places))[:n_places])


def pm25_trial(train: pd.DataFrame, test: pd.DataFrame) -> Trial:
    return Trial(train, test, ForecastSettings().horizon, PM25_TRANSFORM, MONTHS_A_YEAR, CURRENT_LAYERS.covariates)


def monitor_trials(monitors: pd.DataFrame, origins: int, history_months: int | None = None) -> Iterator[Trial]:
    """Origins half a year apart, newest first, each scored at every lead that the product publishes."""
    horizon = ForecastSettings().horizon
    for origin in monitors.t.max() - horizon - MONTHS_BETWEEN_ORIGINS * np.arange(origins):
        age = origin - monitors.t
        train = monitors[age.between(0, history_months - 1 if history_months else np.inf)]
        yield pm25_trial(train, monitors[age.between(-horizon, -1)])
