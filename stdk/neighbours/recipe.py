"""Which neighbour covariates a model has. A saved model is always evaluated by the recipe of its own format."""

from typing import NamedTuple

LONG_RECORD = 8  # mean reports a site; with fewer, usual values are too rough to build on alone


class Recipe(NamedTuple):
    season_ridge: float  # pulls a site's harmonics towards its region's
    extreme: (
        float | None
    )  # in median residuals; beyond it a value, such as a month of smoke, says less of what is usual
    history_ranges: tuple[float, ...]  # in time steps
    direct: bool  # also use each step's values as they stand, beside usual values and anomalies


def choose_recipe(format_version: int, reports_per_site: float) -> Recipe:
    """What uses a step's values directly jumps when a group of sites falls silent, so it serves short records only."""
    if format_version == 1:
        return Recipe(season_ridge=3.0, extreme=None, history_ranges=(2.0, 8.0), direct=True)
    return Recipe(season_ridge=0.5, extreme=5.0, history_ranges=(2.0, 8.0, 32.0), direct=reports_per_site < LONG_RECORD)
