"""DeepKriging as this product sets it up for PM2.5."""

from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from stdk.arrays import checked_device
from stdk.deepkriging import DeepKriging
from stdk.transforms import LogShift, to_data_scale, to_working_scale
from tasks.covariates.sampling import LAND_ALONE, Covariates
from tasks.errors import InputError
from tasks.geography.layers import CURRENT_LAYERS, Layers, is_country
from tasks.modelling.site_months import places_km
from tasks.monitors.networks import BESIDE_COLUMNS, IMPROVE, NETWORKS, REGULATORY
from tasks.settings import ModelSettings

# Errors grow with the level, hence the logarithm; the shift keeps it finite for monthly means near zero.
TRANSFORM = LogShift(2.0)
MONTHS_A_YEAR = 12
# More than the library's default: at held-out monitors it lowered the RMSE, and the bias in smoky towns.
SQUARED_ERROR = 0.15
GROUP_OF = {network: group for group, network in enumerate(NETWORKS)}  # regulatory monitors are 0, the reference
# Where IMPROVE shares no site with a regulatory monitor, it is taken to read as it did at shared sites in 2014-15:
# on the logarithmic scale, and in µg/m³ for a model without one. Other networks are taken to read the same.
DEFAULT_LOG_OFFSETS = {GROUP_OF[IMPROVE]: -0.09}
DEFAULT_PLAIN_OFFSETS = {GROUP_OF[IMPROVE]: -0.7}


class MonthlyModel(DeepKriging):
    """DeepKriging that knows its `covariates` anywhere, and is saved with the rasters that they come from."""

    covariates = LAND_ALONE

    def save(self, folder: str | Path) -> None:
        super().save(folder)
        self.covariates.save(Path(folder))

    @classmethod
    def load(cls, folder: str | Path, device: str = "cpu", layers: Layers = CURRENT_LAYERS) -> Self:
        model = super().load(folder, device)
        model.covariates = Covariates.load(Path(folder), layers)
        return model


def interval_quantiles(interval: float) -> tuple[float, float, float]:
    return round((1 - interval) / 2, 6), 0.5, round((1 + interval) / 2, 6)


def new_interpolator(settings: ModelSettings, covariates: Covariates = LAND_ALONE) -> MonthlyModel:
    try:
        checked_device(settings.device)
    except ValueError as error:
        raise InputError(f"model.device: PyTorch cannot use {settings.device!r} on this machine. Try cpu.") from error
    options: dict[str, Any] = {"quantiles": interval_quantiles(settings.interval), "period": MONTHS_A_YEAR}
    options |= {"seed": settings.seed, "device": settings.device, "external_drift": covariates.external_drift}
    if settings.configuration == "paper":
        model = MonthlyModel.paper(**options)
    else:
        model = MonthlyModel(**options, transform=TRANSFORM, squared_error=SQUARED_ERROR)
    model.covariates = covariates
    return model


def training_arrays(table: pd.DataFrame, model: MonthlyModel) -> dict[str, Any]:
    """The arguments of the model's `fit` and `build_features`."""
    regulatory = table[table["network"] == REGULATORY]
    beside = (
        regulatory[regulatory[column].notna()].assign(network=network, pm25=regulatory[column].dropna())
        for network, column in BESIDE_COLUMNS.items()
    )
    table = pd.concat([table, *(rows for rows in beside if len(rows))])
    xy, groups = places_km(table), table["network"].map(GROUP_OF).to_numpy(int)
    return {
        "xy": xy,
        "t": table["t"].to_numpy(),
        "z": table["pm25"].to_numpy(),
        "covariates": model.covariates.at_rows(xy, table["t"].to_numpy()),
        "counts": table["n_days"].to_numpy(),
        "groups": groups,
        "strata": 2 * groups + is_country(xy),
        "default_offsets": DEFAULT_LOG_OFFSETS if model.transform else DEFAULT_PLAIN_OFFSETS,
    }


def to_regulatory_scale(model: DeepKriging, table: pd.DataFrame) -> pd.DataFrame:
    """Take the model's offset for each network out of `pm25`."""
    groups = table["network"].map(GROUP_OF).to_numpy(int)
    return table.assign(pm25=remove_offsets(model, table["pm25"].to_numpy(), groups))


def remove_offsets(model: DeepKriging, values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """`groups` broadcasts against `values`."""
    offsets = np.array([model.agreements_[g].offset if g in model.agreements_ else np.nan for g in GROUP_OF.values()])
    adjusted = to_data_scale(model.transform, to_working_scale(model.transform, values) - offsets[groups])
    return np.where(np.isnan(offsets[groups]), values, adjusted)


def to_concentration(quantiles: np.ndarray) -> np.ndarray:
    """Instrument noise can read below zero, but air cannot. What overflowed becomes NaN, for the gate to find."""
    concentrations = np.maximum(quantiles, 0, dtype=np.float32)
    concentrations[np.isinf(quantiles)] = np.nan
    return concentrations


def estimate_rows(model: MonthlyModel, xy: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(rows, 3) in µg/m³."""
    return to_concentration(model.predict(xy, times, model.covariates.at_rows(xy, times)))


def estimate_series(model: MonthlyModel, xy: np.ndarray, times: np.ndarray, own_site: bool = True) -> np.ndarray:
    """(places, times, 3) in µg/m³. Without `own_site`, a monitor's place is predicted from the others."""
    return to_concentration(model.predict_series(xy, times, model.covariates.series(xy, times), own_site))
