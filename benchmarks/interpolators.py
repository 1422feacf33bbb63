"""The interpolation methods that the tables compare, behind one signature."""

import argparse
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.datasets import places_of
from benchmarks.peers import VECCHIA_NOTE, has_gpboost, vecchia
from benchmarks.tables import score_quantiles
from stdk.baselines import inverse_distance, ordinary_kriging
from stdk.deepkriging import DeepKriging
from stdk.transforms import LogShift
from tasks.base.geography.covariates import land_covariates
from tasks.base.modelling.interpolator import new_interpolator, training_arrays
from tasks.settings import ModelSettings

# From training and test rows to the 5%, 50% and 95% quantiles (m, 3), or to the median alone (m, 1).
Method = Callable[[pd.DataFrame, pd.DataFrame], np.ndarray]

DEFAULT = "DeepKriging, default"
PAPER = "DeepKriging, paper"
GPBOOST = "GPBoost Vecchia"


def add_paper_option(parser: argparse.ArgumentParser, epochs: int) -> None:
    parser.add_argument("--paper-epochs", type=int, default=epochs, help="for the published configuration")


def deepkriging(model: DeepKriging, train: pd.DataFrame, test: pd.DataFrame) -> np.ndarray:
    return model.fit(places_of(train), train.t, train.z, counts=train.get("n_days")).predict(places_of(test), test.t)


def fit_product(monitors: pd.DataFrame, land: bool = True, **design: Any) -> DeepKriging:
    """DeepKriging as the pipeline fits it, but for the changes asked for."""
    model = new_interpolator(ModelSettings())
    model.design = replace(model.design, **design)
    return model.fit(**training_arrays(monitors, model) | ({} if land else {"covariates": None, "strata": None}))


def monitor_model(land: bool = True, **design: Any) -> Method:
    def predict(train: pd.DataFrame, test: pd.DataFrame) -> np.ndarray:
        xy = places_of(test)
        return fit_product(train, land, **design).predict(xy, test.t, land_covariates(xy) if land else None)

    return predict


def kriging(train: pd.DataFrame, test: pd.DataFrame, transform: LogShift | None = None) -> np.ndarray:
    return ordinary_kriging(places_of(train), train.t, train.z, places_of(test), test.t, transform=transform)


def nearest_ten(train: pd.DataFrame, test: pd.DataFrame) -> np.ndarray:
    return inverse_distance(places_of(train), train.t, train.z, places_of(test), test.t)[:, None]


def costly_methods(paper: DeepKriging, transform: LogShift | None = None) -> tuple[dict[str, Method], list[str]]:
    """The published configuration and, if it is installed, GPBoost; with notes on how they are run."""
    methods: dict[str, Method] = {PAPER: partial(deepkriging, paper)}
    if has_gpboost():
        methods[GPBOOST] = partial(vecchia, transform=transform)
    return methods, [
        f"Paper configuration: at most {paper.design.epochs} epochs, no covariates, no transform.",
        VECCHIA_NOTE if has_gpboost() else "GPBoost is left out: install the `peers` extra.",
    ]


def run(name: str, method: Method, train: pd.DataFrame, test: pd.DataFrame) -> tuple[dict[str, Any], np.ndarray]:
    """Return a method's row of scores and its quantiles (m, 3), with NaN for ends that it does not give."""
    began = time.process_time()
    predicted = method(train, test)
    seconds = round(time.process_time() - began)
    if predicted.shape[1] == 1:
        predicted = predicted * [np.nan, 1, np.nan]
    scores = score_quantiles(test.z, predicted)
    print(f"{name}: RMSE {scores['RMSE']:.3f} in {seconds} s", file=sys.stderr, flush=True)
    return {"Method": name, **scores, "CPU s": seconds}, predicted
