"""Quantile forecasts from a fitted DeepKriging model."""

from stdk.forecasting.bootstrap import bootstrap_variance
from stdk.forecasting.forecasters import QLSTM, QConvLSTM

__all__ = ["QLSTM", "QConvLSTM", "bootstrap_variance"]
