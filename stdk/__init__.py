"""Space-time DeepKriging (Nag, Sun and Reich, 2023): interpolation and forecasts with quantiles, on plain arrays."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stdk.deepkriging import DeepKriging as DeepKriging
    from stdk.features import Features as Features
    from stdk.forecasting import QLSTM as QLSTM
    from stdk.forecasting import QConvLSTM as QConvLSTM
    from stdk.forecasting import bootstrap_variance as bootstrap_variance
    from stdk.importance import covariate_importance as covariate_importance
    from stdk.joint.model import ErrorModel as ErrorModel
    from stdk.simulation import SpaceTimeMatern as SpaceTimeMatern
    from stdk.transforms import LogShift as LogShift

_HOMES = {
    "DeepKriging": "deepkriging",
    "ErrorModel": "joint.model",
    "Features": "features",
    "LogShift": "transforms",
    "QConvLSTM": "forecasting",
    "QLSTM": "forecasting",
    "SpaceTimeMatern": "simulation",
    "bootstrap_variance": "forecasting",
    "covariate_importance": "importance",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `stdk.errors` and `stdk.metrics` do not wait for torch.
    if name not in _HOMES:
        raise AttributeError(f"module 'stdk' has no attribute {name!r}")
    return getattr(import_module(f"stdk.{_HOMES[name]}"), name)
