"""Space-time DeepKriging (Nag, Sun and Reich, 2023): interpolation and forecasts with quantiles, on plain arrays."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stdk.deepkriging import DeepKriging
    from stdk.features import Features
    from stdk.forecasting import QLSTM, QConvLSTM
    from stdk.transforms import LogShift

__all__ = ["QLSTM", "DeepKriging", "Features", "LogShift", "QConvLSTM"]

_HOMES = {
    "DeepKriging": "deepkriging",
    "Features": "features",
    "LogShift": "transforms",
    "QConvLSTM": "forecasting",
    "QLSTM": "forecasting",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `stdk.errors` and `stdk.metrics` do not wait for torch.
    if name not in _HOMES:
        raise AttributeError(f"module 'stdk' has no attribute {name!r}")
    return getattr(import_module(f"stdk.{_HOMES[name]}"), name)
