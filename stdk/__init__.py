"""Space-time DeepKriging (Nag, Sun and Reich, 2023): interpolation and forecasts with quantiles, on plain arrays.

The modules follow the model's outline, and docs/model.md gives its equations under the same names:

    observations, transforms    the observation model
    kriging/                    climatology, covariances and leave-one-out features
    features, bases, network/   the network's inputs, the network and its loss
    calibration                 shrinkage and conformal scales
    forecasting/                the forecast
    copula/                     joint errors, for means and draws
    disaggregation/             fine steps inside the periods (docs/model-days.md)
    paper/                      the published models, which ours depart from
    arrays, parallel            arithmetic in NumPy or PyTorch, and in chunks
    storage/                    saved models, and the older formats
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stdk.copula import ErrorModel as ErrorModel
    from stdk.deepkriging import DeepKriging as DeepKriging
    from stdk.deepkriging import Kriging as Kriging
    from stdk.disaggregation import Disaggregation as Disaggregation
    from stdk.features import Features as Features
    from stdk.forecasting import QLSTM as QLSTM
    from stdk.forecasting import QConvLSTM as QConvLSTM
    from stdk.paper.simulation import SpaceTimeMatern as SpaceTimeMatern
    from stdk.transforms import LogShift as LogShift
    from stdk.validation import bootstrap_variance as bootstrap_variance
    from stdk.validation import covariate_importance as covariate_importance
    from stdk.validation import cross_validate as cross_validate

_MODULES = {
    "DeepKriging": "deepkriging",
    "Disaggregation": "disaggregation",
    "ErrorModel": "copula",
    "Features": "features",
    "Kriging": "deepkriging",
    "LogShift": "transforms",
    "QConvLSTM": "forecasting",
    "QLSTM": "forecasting",
    "SpaceTimeMatern": "paper.simulation",
    "bootstrap_variance": "validation",
    "covariate_importance": "validation",
    "cross_validate": "validation",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `stdk.errors` and `stdk.metrics` do not wait for the models.
    if name not in _MODULES:
        raise AttributeError(f"module 'stdk' has no attribute {name!r}")
    return getattr(import_module(f"stdk.{_MODULES[name]}"), name)
