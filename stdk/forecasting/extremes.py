"""Keeps a one-off extreme from being carried into forecasts as level or season."""

import numpy as np
from scipy.ndimage import median_filter

from stdk.forecasting.clock import WINDOW_STEPS, Clock

MAD_TO_SD = 1.4826
# A departure of so many standard deviations is replaced by so many: ordinary ones stay, and wild ones nearly vanish.
DEPARTURE_SD = (0.0, 2.5, 3.5, 7.0)
KEPT_SD = (0.0, 2.5, 2.5, 1.0)


def robust_spreads(departures: np.ndarray) -> np.ndarray:
    """Return each place's robust standard deviation (places, 1), from (places, steps) departures about zero."""
    return MAD_TO_SD * np.median(np.abs(departures), axis=1, keepdims=True)


def typical_spread(series: np.ndarray, clock: Clock) -> float:
    """Return the robust standard deviation of (places, steps) series about their usual course."""
    return MAD_TO_SD * float(np.median(np.abs(series - _usual_course(series, clock))))


def damp_extremes(series: np.ndarray, clock: Clock, least_spread: float) -> np.ndarray:
    """Pull values that are far from a place's usual course back towards it."""
    usual = _usual_course(series, clock)
    departure = series - usual
    spread = np.maximum(robust_spreads(departure), max(least_spread, 1e-6))
    kept = np.interp(np.abs(departure) / spread, DEPARTURE_SD, KEPT_SD)
    return (usual + np.sign(departure) * kept * spread).astype(np.float32)


def _usual_course(series: np.ndarray, clock: Clock) -> np.ndarray:
    """A running median, plus the median departure from it at the same and adjacent phases of the period."""
    reach = min(round((clock.period or WINDOW_STEPS) / 2), series.shape[1] - 1)
    # Repeating the first and last windows, rather than mirroring, keeps a whole period in view at the ends.
    padded = np.pad(series, ((0, 0), (reach, reach)))
    level = median_filter(padded.ravel(), 2 * reach + 1).reshape(padded.shape)  # the flat filter is much faster
    level = level[:, reach + np.arange(series.shape[1]).clip(reach, series.shape[1] - 1 - reach)]
    if clock.period is None:
        return level
    n_phases = max(round(clock.period), 1)
    phases = np.round(clock.steps % clock.period).astype(int) % n_phases
    departure, usual = series - level, level.copy()
    for phase in np.unique(phases):
        apart = np.minimum((phases - phase) % n_phases, (phase - phases) % n_phases)
        usual[:, apart == 0] += np.median(departure[:, apart <= n_phases // 12], axis=1, keepdims=True)
    return usual
