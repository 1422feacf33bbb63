"""What a forecast misses beyond an estimate: the field's own departure from its level and season."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.distance import pdist

from stdk.joint.shape import normal_scores
from stdk.joint.temporal import FEWEST_PAIRS, TimeCorrelation

LEADS = 6
LEVEL_STEPS = 12
SAMPLED_SITES = 400


@dataclass(frozen=True)
class Surprise:
    """Its `share` of a forecast error's variance, its correlation between leads, and its `range` in space."""

    share: float
    time: TimeCorrelation
    range: float

    @classmethod
    def fit(cls, sites: np.ndarray, medians: np.ndarray, errors: np.ndarray, cycle: float | None) -> Self:
        """From held-out medians (sites, steps) and their `errors`, by forecasting the medians from every past origin.

        With too short a history, a surprise is taken to be the same at every lead and place.
        """
        scored = np.flatnonzero(np.isfinite(medians).any(axis=1))
        scored = scored[:: len(scored) // SAMPLED_SITES + 1]
        misses = _miss_with_level_and_season(medians[scored], cycle)
        extent = float(np.linalg.norm(np.ptp(sites, axis=0)))
        if len(scored) < 2 or np.isfinite(misses[..., -1]).sum() < FEWEST_PAIRS:
            return cls(0.5, TimeCorrelation.lasting(), 100 * extent)
        surprise, error = np.nanmean(np.abs(misses)) ** 2, np.nanmean(np.abs(errors[scored])) ** 2
        scores = normal_scores(misses)
        time = TimeCorrelation.fit(scores.reshape(-1, LEADS), None)
        return cls(
            float(surprise / (surprise + error + 1e-30)), time, _fit_range(sites[scored], scores[..., 0], extent)
        )


def _miss_with_level_and_season(medians: np.ndarray, cycle: float | None) -> np.ndarray:
    """(sites, origins, leads). A step's season comes from the other cycles alone."""
    if medians.shape[1] < LEVEL_STEPS + LEADS:
        return np.empty((len(medians), 0, LEADS))
    present, values = np.isfinite(medians), np.nan_to_num(medians)
    with np.errstate(invalid="ignore", divide="ignore"):
        if cycle and medians.shape[1] >= 2 * cycle:
            phase = np.arange(medians.shape[1]) % max(round(cycle), 1)
            alike = (phase[:, None] == phase) - np.eye(len(phase))
            medians = medians - values @ alike / (present @ alike)
        windows = sliding_window_view(medians, LEVEL_STEPS + LEADS, axis=1)
        past = windows[..., :LEVEL_STEPS]
        return windows[..., LEVEL_STEPS:] - (np.nansum(past, axis=-1) / np.isfinite(past).sum(axis=-1))[..., None]


def _fit_range(sites: np.ndarray, scores: np.ndarray, extent: float) -> float:
    present, values, pairs = np.isfinite(scores).astype(float), np.nan_to_num(scores), np.triu_indices(len(sites), 1)
    counts = (present @ present.T)[pairs]
    correlation = (values @ values.T)[pairs] / np.maximum(counts, 1)
    ranges = extent * np.geomspace(0.01, 100, 41)
    return float(ranges[np.argmin((np.exp(-pdist(sites) / ranges[:, None]) - correlation) ** 2 @ counts)])
