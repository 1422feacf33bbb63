"""A forecast trial: rows up to an origin, and the rows after it that every method must answer."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.datasets import PM25_TRANSFORM, places_of
from benchmarks.interpolators import fit_product
from stdk import DeepKriging, LogShift
from stdk.forecasting.field import CovariateFunction
from stdk.observations import find_sites
from tasks.base.geography.covariates import land_covariates

SCORED_LEADS = 5
PRODUCT_HORIZON = 6
MONTHS_BETWEEN_ORIGINS = 6
RECORD_MONTHS, LEAST_REPORTED_MONTHS = 36, 30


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
        if not paper and paper not in self._models and "network" in self.train:
            self._models[paper] = fit_product(self.train)
        if paper not in self._models:
            options: dict[str, Any] = {"transform": self.transform, "period": self.period}
            model, xy = DeepKriging.paper(**options) if paper else DeepKriging(**options), places_of(self.train)
            covariates = None if self.covariates is None else self.covariates(xy)
            self._models[paper] = model.fit(xy, self.train.t, self.train.z, covariates, self.train.get("n_days"))
        return self._models[paper]

    def leads(self, rows: pd.DataFrame) -> np.ndarray:
        return (rows.t - self.train.t.max()).to_numpy(int)

    def at_sampled_places(self, n_places: int) -> np.ndarray:
        """Mark the test rows of a seeded random sample of places."""
        places, place = find_sites(places_of(self.test))
        return np.isin(place, np.random.default_rng(0).permutation(len(places))[:n_places])


def monitor_trials(monitors: pd.DataFrame, origins: int, history_months: int | None = None) -> Iterator[Trial]:
    """Origins half a year apart, newest first, scored at the monitors that have a nearly complete recent record."""
    for origin in monitors.t.max() - SCORED_LEADS - MONTHS_BETWEEN_ORIGINS * np.arange(origins):
        age = origin - monitors.t
        reported = monitors.site_id[age.between(0, RECORD_MONTHS - 1)].value_counts()
        steady = monitors.site_id.isin(reported.index[reported >= LEAST_REPORTED_MONTHS])
        train = monitors[age.between(0, history_months - 1 if history_months else np.inf)]
        test = monitors[age.between(-SCORED_LEADS, -1) & steady]
        yield Trial(train, test, PRODUCT_HORIZON, PM25_TRANSFORM, 12, land_covariates)
