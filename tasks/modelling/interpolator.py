"""DeepKriging as this product sets it up for PM2.5."""

import numpy as np
import pandas as pd

from stdk.deepkriging import DeepKriging, checked_device
from stdk.transforms import LogShift
from tasks.errors import InputError
from tasks.geography.covariates import land_covariates
from tasks.modelling.site_months import places_km
from tasks.settings import ModelSettings

# Errors grow with the level, hence the logarithm; the shift keeps it finite for monthly means near zero.
TRANSFORM = LogShift(2.0)
MONTHS_A_YEAR = 12


def interval_quantiles(interval: float) -> tuple[float, float, float]:
    return round((1 - interval) / 2, 6), 0.5, round((1 + interval) / 2, 6)


def new_interpolator(settings: ModelSettings) -> DeepKriging:
    try:
        checked_device(settings.device)
    except ValueError as error:
        raise InputError(f"model.device: PyTorch cannot use {settings.device!r} on this machine. Try cpu.") from error
    quantiles = interval_quantiles(settings.interval)
    if settings.configuration == "paper":
        return DeepKriging.paper(quantiles=quantiles, period=MONTHS_A_YEAR, seed=settings.seed, device=settings.device)
    return DeepKriging(
        quantiles=quantiles, transform=TRANSFORM, period=MONTHS_A_YEAR, seed=settings.seed, device=settings.device
    )


def training_arrays(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """The arguments of `fit` and `build_features`."""
    xy = places_km(table)
    return {
        "xy": xy,
        "t": table["t"].to_numpy(),
        "z": table["pm25"].to_numpy(),
        "covariates": land_covariates(xy),
        "counts": table["n_days"].to_numpy(),
    }


def to_concentration(quantiles: np.ndarray) -> np.ndarray:
    """Instrument noise can read below zero, but air cannot. What overflowed becomes NaN, for the gate to find."""
    return np.where(np.isfinite(quantiles), np.maximum(quantiles, 0), np.nan).astype(np.float32)


def estimate_rows(model: DeepKriging, xy: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(rows, 3) in µg/m³."""
    return to_concentration(model.predict(xy, times, covariates=land_covariates(xy)))


def estimate_series(model: DeepKriging, xy: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(places, times, 3) in µg/m³."""
    return to_concentration(model.predict_series(xy, times, covariates=land_covariates(xy)))
