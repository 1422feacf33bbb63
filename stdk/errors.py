"""Errors for data that is well formed but too small to learn from."""


class TooFewPoints(ValueError):
    """There are too few observations or places to fit a model."""


class ShortHistory(ValueError):
    """There are too few time steps to fit a forecaster."""
