"""Quantile forecasts from a fitted DeepKriging model."""

from stdk.forecasting.forecasters import QLSTM, QConvLSTM

__all__ = ["QLSTM", "QConvLSTM"]
