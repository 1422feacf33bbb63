"""The linear forecast that the network corrects: kriging in time, from level, damped trend, season and persistence.

A series is split into a broad, a regional and a local band, each with a covariance of its own. That pools the season
and the trend over neighbours and over years. All places share their steps, so a forecast is one small matrix.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # loads `optimize`, which only a fit needs, on first use
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from stdk.arrays import Array, like, namespace
from stdk.forecasting.inputs import WINDOW_STEPS, TimeGrid
from stdk.forecasting.lattice import MAD_TO_SD, Lattice, PlaceSeries, robust_sd

SMOOTHING_NODES = (8.0, 2.0)  # of the broad band, and of the broad and regional bands together
INDEPENDENT_SERIES = (3, 20, 100)  # roughly, in the broad, regional and local bands of a large network
# A redescending function, in robust standard deviations: ordinary departures stay, and wild ones nearly vanish.
DEPARTURE_SD = (0.0, 2.5, 3.5, 7.0)
KEPT_SD = (0.0, 2.5, 2.5, 1.0)
# Medians of the log-normal prior, where the fit starts. Variances are shares of the whole.
PRIOR = {
    "constant": 0.3,
    "level": 0.1,
    "level_steps": 40.0,
    "trend": 0.1,
    "trend_steps": 80.0,
    "persistent": 0.15,
    "persistent_steps": 1.5,
    "noise": 0.1,
    "first_harmonic": 0.1,
    "second_harmonic": 0.05,
    "sharp_season": 0.02,
    "season_periods": 20.0,
}
PRIOR_LOG_SD = 1.0


@dataclass(frozen=True)
class TemporalCovariance:
    """A stationary covariance in time; `log_factors` move each parameter from its prior."""

    variance: float
    log_factors: list[float]
    period: float | None

    @classmethod
    def fit(cls, series: np.ndarray, time_grid: TimeGrid, independent_series: float) -> "TemporalCovariance":
        """Up to 30 L-BFGS steps towards the posterior mode, for centred series that count as `independent_series`."""
        import torch

        variance = float(np.mean(series**2)) + 1e-8
        scatter = torch.from_numpy(series.T.astype(float) @ series / (len(series) * variance))
        lags = torch.from_numpy(np.abs(time_grid.steps[:, None] - time_grid.steps))

        def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
            log_factors = torch.tensor(values, requires_grad=True)
            climatology, anomaly = _by_lag(log_factors, int(lags.max()), time_grid.period)
            factor = torch.linalg.cholesky((climatology + anomaly)[lags])
            negative_log_likelihood = (
                factor.diagonal().log().sum() + (torch.cholesky_inverse(factor) * scatter).sum() / 2
            )
            loss = negative_log_likelihood + (log_factors / PRIOR_LOG_SD).square().sum() / (2 * independent_series)
            return loss.item(), torch.autograd.grad(loss, log_factors)[0].numpy()

        start, bounds = np.zeros(len(PRIOR)), [(-7, 4)] * len(PRIOR)
        best = scipy.optimize.minimize(
            objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": 30}
        )
        return cls(variance, best.x.tolist(), time_grid.period)

    def kriging_weights(self, steps: np.ndarray, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the (steps, horizon) weights that forecast a series, and the error variance at each lead."""
        total = np.add(*self.tables(steps, horizon))
        cross = total[steps[-1] + np.arange(1, horizon + 1) - steps[:, None]]
        weights = np.linalg.solve(total[np.abs(steps[:, None] - steps)], cross)
        return weights.astype(np.float32), total[0] - (weights * cross).sum(axis=0)

    def tables(self, steps: np.ndarray, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the climatology's and the anomaly's covariance at every lag up to `horizon` steps past the last."""
        climatology, anomaly = _by_lag(np.array(self.log_factors), int(steps[-1] - steps[0]) + horizon, self.period)
        return self.variance * climatology, self.variance * anomaly


def anomaly_filter(covariances: Sequence[TemporalCovariance], steps: np.ndarray) -> np.ndarray:
    """Return the (steps, steps) weights that take level, trend and season out of a sum of independent series.

    Short histories explain more of themselves, so each anomaly is scaled back to its full variance.
    """
    tables = np.sum([covariance.tables(steps, 0) for covariance in covariances], axis=0)
    climatology, anomaly = tables[:, np.abs(steps[:, None] - steps)]
    weights = np.linalg.solve(climatology + anomaly, anomaly)
    return (weights * np.sqrt(anomaly[0, 0] / (weights * anomaly).sum(axis=0))).astype(np.float32)


def _by_lag(log_factors: Array, longest_lag: int, period: float | None) -> tuple[Array, Array]:
    """Return the covariance, at lags from 0 up, of the climatology (level, trend, season) and the anomaly."""
    xp = namespace(log_factors)
    value = {name: prior * factor for (name, prior), factor in zip(PRIOR.items(), xp.exp(log_factors), strict=True)}
    lag = like(log_factors, np.arange(longest_lag + 1))
    trend_lag = lag / value["trend_steps"]
    climatology = (
        value["constant"]
        + value["level"] * xp.exp(-lag / value["level_steps"])
        + value["trend"] * (1 + trend_lag) * xp.exp(-trend_lag)
    )
    if period is not None:
        angle = 2 * np.pi * lag / period
        season = (
            value["first_harmonic"] * xp.cos(angle)
            + value["second_harmonic"] * xp.cos(2 * angle)
            + value["sharp_season"] * xp.exp(8 * (xp.cos(angle) - 1))
        )
        climatology = climatology + season * xp.exp(-lag / (period * value["season_periods"]))
    anomaly = value["persistent"] * xp.exp(-lag / value["persistent_steps"]) + value["noise"] * (lag == 0)
    return climatology, anomaly


class LinearPrediction(NamedTuple):
    """For places at one origin: `centre` (places, leads) and its error `sd` (leads,), with the network's inputs."""

    centre: np.ndarray
    sd: np.ndarray
    features: np.ndarray
    anomalies: np.ndarray


@dataclass(frozen=True)
class LinearForecast:
    """The series' `median` and robust standard deviation `scale`, and a covariance in time for each band."""

    median: float
    scale: float
    covariances: tuple[TemporalCovariance, ...]

    @classmethod
    def unfitted(cls, site_series: np.ndarray, time_grid: TimeGrid) -> "LinearForecast":
        """Measure the scale, which is enough to `standardise` series and split them into bands."""
        return cls(float(np.median(site_series)), max(_pooled_sd(site_series, time_grid), 1e-6), ())

    def standardise(self, series: np.ndarray, time_grid: TimeGrid) -> np.ndarray:
        """Centre and scale (places, steps) series, and damp their extremes."""
        return damp_extremes((series - self.median) / self.scale, time_grid, least_sd=1.0)

    def fit(self, series: np.ndarray, smooth: np.ndarray, time_grid: TimeGrid) -> "LinearForecast":
        """Fit the covariances to the standardised series of sites, given `smooth_fields` read at those sites."""
        bands = zip(_bands(series, smooth), INDEPENDENT_SERIES, strict=True)
        covariances = tuple(TemporalCovariance.fit(band, time_grid, min(n, len(band))) for band, n in bands)
        return LinearForecast(self.median, self.scale, covariances)

    def anomalies(self, series: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Take level, trend and season out of standardised series."""
        return series @ anomaly_filter(self.covariances, steps)

    def predict(self, past: PlaceSeries, smooth: np.ndarray, steps: np.ndarray, horizon: int) -> LinearPrediction:
        """Forecast standardised series that end at `steps[-1]`."""
        weights, variances = zip(*(band.kriging_weights(steps, horizon) for band in self.covariances), strict=True)
        broad, regional, local = map(np.matmul, _bands(past.series, smooth), weights)
        centre = broad + regional + local

        period, lead = self.covariances[0].period, np.arange(1, horizon + 1)
        anomalies = self.anomalies(past.series, steps)
        level = past.series[:, -WINDOW_STEPS:].mean(axis=1)
        size = np.abs(anomalies)
        same_season = _same_phase_weights(steps, steps[-1] + lead, period)
        log_width = np.log(past.width / self.scale + 0.1)
        of_place = {
            "reporting_rate": past.reporting_rate,
            "log_interpolation_width": log_width * (1 - past.reporting_rate),
            "recent_level": level,
            "log_volatility": np.log(size.mean(axis=1) + 0.1),
            "log_recent_volatility": np.log(size[:, -WINDOW_STEPS:].mean(axis=1) + 0.1),
            "log_sd": np.log(past.series.std(axis=1) + 0.1),
        }
        # The phase itself is left out: with it, the network memorises the weather of single months.
        by_lead = {
            "inverse_lead": 1 / lead,
            "forecast_change": centre - level[:, None],
            "local_band": local,
            "log_seasonal_volatility": np.log(size @ same_season + 0.1),
            "last_anomaly": anomalies[:, -1:] / lead,
        }
        columns = np.broadcast_arrays(*(column[:, None] for column in of_place.values()), *by_lead.values())
        features = np.stack(columns, axis=-1, dtype=np.float32)
        sd = np.sqrt(np.sum(variances, axis=0), dtype=np.float32)
        return LinearPrediction(centre, sd, features, anomalies[:, -WINDOW_STEPS:])


def smooth_fields(lattice: Lattice, node_series: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """Return the broad and the regional average (2, nodes, steps), in which nodes far from any site count little."""
    gap = KDTree(sites).query(lattice.nodes())[0] / lattice.spacing
    return np.stack([lattice.smooth(node_series, 1 / (1 + gap**2), sigma) for sigma in SMOOTHING_NODES])


def _bands(series: np.ndarray, smooth: np.ndarray) -> list[np.ndarray]:
    broad, regional = smooth
    return [broad, regional - broad, series - regional]


def _same_phase_weights(steps: np.ndarray, targets: np.ndarray, period: float | None) -> np.ndarray:
    """Weights (steps, targets) that average the steps near each target's phase."""
    angle = 2 * np.pi * (targets - steps[:, None]) / (period or np.inf)
    weights = np.exp(4 * np.cos(angle))
    return (weights / weights.sum(axis=0)).astype(np.float32)


def _pooled_sd(series: np.ndarray, time_grid: TimeGrid) -> float:
    """Return the robust standard deviation of (places, steps) series about their running climatology."""
    return MAD_TO_SD * float(np.median(np.abs(series - _running_climatology(series, time_grid))))


def damp_extremes(series: np.ndarray, time_grid: TimeGrid, least_sd: float) -> np.ndarray:
    """Pull values that are far from a place's running climatology back towards it, so that no one-off recurs."""
    climatology = _running_climatology(series, time_grid)
    departure = series - climatology
    sd = np.maximum(robust_sd(departure), max(least_sd, 1e-6))
    kept = np.interp(np.abs(departure) / sd, DEPARTURE_SD, KEPT_SD)
    return (climatology + np.sign(departure) * kept * sd).astype(np.float32)


def _running_climatology(series: np.ndarray, time_grid: TimeGrid) -> np.ndarray:
    """A running median, plus the median departure from it at the same and adjacent phases of the period."""
    half_window = min(round((time_grid.period or WINDOW_STEPS) / 2), series.shape[1] - 1)
    # Repeating the first and last windows, rather than mirroring, keeps a whole period in view at the ends.
    padded = np.pad(series, ((0, 0), (half_window, half_window)))
    level = median_filter(padded.ravel(), 2 * half_window + 1).reshape(padded.shape)  # the flat filter is much faster
    level = level[:, half_window + np.arange(series.shape[1]).clip(half_window, series.shape[1] - 1 - half_window)]
    if time_grid.period is None:
        return level
    n_phases = max(round(time_grid.period), 1)
    phases = np.round(time_grid.steps % time_grid.period).astype(int) % n_phases
    departure, climatology = series - level, level.copy()
    for phase in np.unique(phases):
        apart = np.minimum((phases - phase) % n_phases, (phase - phases) % n_phases)
        climatology[:, apart == 0] += np.median(departure[:, apart <= n_phases // 12], axis=1, keepdims=True)
    return climatology
