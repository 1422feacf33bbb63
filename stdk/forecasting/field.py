"""The interpolated field as forecasters see it: its median and interval width, on the working scale."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stdk.deepkriging import DeepKriging
from stdk.transforms import to_working_scale

CovariateFunction = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class InterpolatedField:
    """A fitted model with the function that gives its covariates anywhere."""

    model: DeepKriging
    covariates: CovariateFunction | None

    def __post_init__(self) -> None:
        if self.covariates is not None and not callable(self.covariates):
            raise TypeError(
                "covariates must be a function from xy (m, 2) to (m, k), since forecasters also read the field at "
                f"other places; got {type(self.covariates).__name__}"
            )
        if self.covariates is None and self.model.observations_.covariates is not None:
            raise ValueError("the model was fitted with covariates: pass covariates, a function from xy to (m, k)")

    def series(
        self, xy: np.ndarray, times: np.ndarray, own_site: bool = True, known: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the median and the distance between the outermost quantiles, each (places, times).

        `known` holds the model's quantiles there where they are at hand, and NaN elsewhere.
        """
        predicted = (
            np.full((len(xy), len(times), len(self.model.quantiles)), np.nan) if known is None else known.astype(float)
        )
        if (is_due := np.isnan(predicted).any(axis=(1, 2))).any():
            columns = None if self.covariates is None else self.covariates(xy[is_due])
            predicted[is_due] = self.model.predict_series(xy[is_due], times, covariates=columns, own_site=own_site)
        quantiles = to_working_scale(self.model.transform, predicted).astype(np.float32)
        # A model asked for no median still has quantiles on either side of it, or near it.
        levels = self.model.quantiles
        to_median = np.array([np.interp(0.5, levels, unit) for unit in np.eye(len(levels))], dtype=np.float32)
        return quantiles @ to_median, quantiles[..., -1] - quantiles[..., 0]
