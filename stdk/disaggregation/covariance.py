"""The spatial covariance of one step's anomalies, and its fit by composite likelihood."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy  # loads `optimize`, which only a fit needs, on first use
from scipy.spatial import KDTree

from stdk.disaggregation.panel import CoarsePoints, SoftplusLink, StepPanel
from stdk.kriging.covariance import squared_distance

SUBSET_SITES, MAX_SUBSETS = 20, 2500
DIFFERENCE_LAGS = (6, 12)  # long enough for local anomalies to be independent
DEGREES_OF_FREEDOM = 6  # each subset has a scale of its own, so that a few extreme steps do not decide the fit
ITERATIONS = 25
PAIRS_PER_PASS = 60_000  # a pass stays in the processor's cache
ADDED_PREDICTORS = 3  # by `list_predictors`
SLOPE_PRIOR_SD, LOG_PRIOR_SD = 0.05, 1.0
MIN_NOISE = 2e-3  # as a share of the signal's variance; keeps every matrix well conditioned in float32
MAX_PREDICTOR = 3.0  # in standard deviations, so that land unlike any site's gets no extreme variance


class Located(NamedTuple):
    """Places as the covariance sees them: `xy` (m, 2), standardised `predictors` (m, k) and `sds` (m, 3)."""

    xy: np.ndarray
    predictors: np.ndarray
    sds: np.ndarray


@dataclass(frozen=True)
class AnomalyCovariance:
    """The sum of a regional Matérn field, a local exponential field and noise.

    Each field has one of the `ranges` (2,) over the ground, and `predictor_ranges` (2, k) in the standardised
    predictors, so that places of like height or level correlate more. The log standard deviation of each of the three
    is linear in those predictors, with `log_sds` (3,) and `slopes` (3, k). `group_log_sds` adds to that of the noise.
    """

    ranges: np.ndarray
    predictor_ranges: np.ndarray
    log_sds: np.ndarray
    slopes: np.ndarray
    group_log_sds: np.ndarray
    predictor_mean: np.ndarray
    predictor_sd: np.ndarray

    @property
    def n_covariates(self) -> int:
        return len(self.predictor_mean) - ADDED_PREDICTORS

    def standardise(self, predictors: np.ndarray) -> np.ndarray:
        standardised = (predictors - self.predictor_mean) / self.predictor_sd
        return np.clip(standardised, -2 * MAX_PREDICTOR, 2 * MAX_PREDICTOR).astype(np.float32)

    def sds(self, standardised: np.ndarray, groups: np.ndarray | int = 0) -> np.ndarray:
        """(..., 3): of the regional field, the local field and the noise."""
        sds = np.exp(self.log_sds + np.clip(standardised, -MAX_PREDICTOR, MAX_PREDICTOR) @ self.slopes.T)
        sds[..., 2] *= np.exp(self.group_log_sds[groups])
        sds[..., 2] = np.sqrt(sds[..., 2] ** 2 + MIN_NOISE * (sds[..., :2] ** 2).sum(axis=-1))
        return sds.astype(np.float32)

    def between(self, one: Located, other: Located) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the covariance (m, n), without noise, a few rows at a time."""
        centre, size = other.xy.mean(axis=0), PAIRS_PER_PASS // len(other.xy) + 1
        one_xy, other_xy = ((each.xy - centre).astype(np.float32) for each in (one, other))
        factors = [self._factor_distances(field, one.predictors, other.predictors) for field in range(2)]
        other_sds = np.ascontiguousarray(other.sds.T)
        for rows in (slice(first, first + size) for first in range(0, len(one_xy), size)):
            horizontal, terms = squared_distance(one_xy[rows], other_xy), []
            for field, (left, right) in enumerate(factors):
                distance = self._scaled_distance(field, horizontal, left[rows] @ right)
                term = np.exp(-distance)
                if field == 0:
                    distance += 1
                    term *= distance
                term *= one.sds[rows, field, None]
                term *= other_sds[field]
                terms.append(term)
            yield rows, np.add(terms[0], terms[1], out=terms[0])

    def _factor_distances(self, field: int, one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two matrices whose product is the squared distance between predictors, in the field's ranges."""
        u, v = (each / self.predictor_ranges[field].astype(np.float32) for each in (one, other))
        (uu, vv) = ((each**2).sum(axis=-1, keepdims=True) for each in (u, v))
        right = np.concatenate([v, np.ones_like(vv), vv], axis=-1).swapaxes(-1, -2)
        return np.concatenate([-2 * u, uu, np.ones_like(uu)], axis=-1), np.ascontiguousarray(right)

    def _scaled_distance(self, field: int, horizontal: np.ndarray, squared: np.ndarray) -> np.ndarray:
        """Overwrites `squared`, the predictors' part."""
        squared += horizontal * float(self.ranges[field] ** -2)
        # The cap keeps the exponential, and its powers, out of the slow subnormal numbers.
        return np.sqrt(np.clip(squared, 0, 15**2, out=squared), out=squared)

    @classmethod
    def fit(
        cls, panels: Sequence[StepPanel], link: SoftplusLink, period: int, n_groups: int, seed: int
    ) -> "AnomalyCovariance":
        """From subsets of neighbouring sites' differences between two steps, in which the sites' levels cancel."""
        sample = panels[:: len(panels) // 61 + 1]
        predictors = np.concatenate([list_predictors(each.points, each.time, link, period) for each in sample])
        sites = np.unique(np.concatenate([each.points.xy for each in sample]), axis=0)
        spacing = np.median(KDTree(sites).query(sites, [min(6, len(sites))])[0]) or 1.0
        scale_model = np.mean([np.nanstd(link.forward(each.values), axis=1).mean() for each in sample]) + 1e-3
        start = cls(
            ranges=spacing * np.array([4.0, 1.5]),
            predictor_ranges=np.full((2, predictors.shape[1]), 8.0),
            log_sds=np.log(scale_model * np.array([0.9, 0.35, 0.3])),
            slopes=np.zeros((3, predictors.shape[1])),
            group_log_sds=np.zeros(n_groups),
            predictor_mean=predictors.mean(axis=0),
            predictor_sd=np.where(predictors.std(axis=0) > 1e-6, predictors.std(axis=0), np.inf).clip(max=1e30),
        )
        subsets = _sample_subsets(panels, link, period, np.random.default_rng(seed))
        return start if subsets is None else start._maximise_likelihood(len(sites), *subsets)

    def _maximise_likelihood(
        self, n_sites: int, xy: np.ndarray, predictors: np.ndarray, groups: np.ndarray, values: np.ndarray
    ) -> "AnomalyCovariance":
        """Of multivariate t subsets. The priors are weighed against the number of sites, since each recurs."""
        names = ("ranges", "predictor_ranges", "log_sds", "slopes", "group_log_sds")
        cuts = np.cumsum([getattr(self, name).size for name in names])
        prior_sd = np.repeat([LOG_PRIOR_SD] * 3 + [SLOPE_PRIOR_SD, LOG_PRIOR_SD / 2], np.diff(cuts, prepend=0))
        precision = 1 / (prior_sd**2 * min(10 * n_sites, values.size))
        # Rough inverse curvatures, which save most of the iterations.
        unit = np.repeat([3.0, 10.0, 2.0, 1.0, 4.0], np.diff(cuts, prepend=0))
        horizontal, standardised = squared_distance(xy, xy), self.standardise(predictors)
        clipped = np.clip(standardised, -MAX_PREDICTOR, MAX_PREDICTOR).reshape(values.size, -1)

        def move(steps: np.ndarray) -> AnomalyCovariance:
            ranges, separations, sds, slopes, by_group = np.split(steps * unit, cuts[:-1])
            return replace(
                self,
                ranges=self.ranges * np.exp(ranges),
                predictor_ranges=self.predictor_ranges * np.exp(separations).reshape(2, -1),
                log_sds=self.log_sds + sds,
                slopes=slopes.reshape(3, -1),
                group_log_sds=by_group,
            )

        def objective(steps: np.ndarray) -> tuple[float, np.ndarray]:
            moved = move(steps)
            loss, by_range, by_sd = moved._score_subsets(
                horizontal, standardised, moved.sds(standardised, groups), values
            )
            by_slope = by_sd.reshape(-1, 3).T @ clipped
            by_group = np.bincount(groups.ravel(), by_sd[..., 2].ravel(), len(self.group_log_sds))
            by_group[0] = 0  # the reference group
            gradient = np.concatenate([by_range, by_sd.sum(axis=(0, 1)), by_slope.ravel(), by_group])
            penalty = precision * steps * unit
            return loss / values.size + penalty @ (steps * unit) / 2, (gradient / values.size + penalty) * unit

        bounds = np.column_stack([-5 / unit, 5 / unit])
        bounds[cuts[2] : cuts[3]] = -0.5, 0.5
        options = {"maxfun": ITERATIONS, "ftol": 1e-5}
        return move(
            scipy.optimize.minimize(objective, 0 * unit, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        )

    def _score_subsets(
        self, horizontal: np.ndarray, predictors: np.ndarray, sds: np.ndarray, values: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The negative log likelihood, and its gradients by all the log ranges and by the log sds (subsets, n, 3)."""
        n, fields, slopes = values.shape[1], [], []
        for field in range(2):
            distance = self._scaled_distance(
                field, horizontal, np.matmul(*self._factor_distances(field, predictors, predictors))
            )
            term = np.exp(-distance) * sds[:, :, None, field] * np.ascontiguousarray(sds[:, None, :, field])
            fields.append(term * (1 + distance) if field == 0 else term)
            slopes.append(term if field == 0 else term / np.maximum(distance, 1e-2))
        matrix = fields[0] + fields[1]
        matrix[:, range(n), range(n)] += sds[..., 2] ** 2
        root = np.linalg.cholesky(matrix)
        inverse_root = _invert_lower(root)
        inverse = inverse_root.swapaxes(1, 2) @ inverse_root
        solved = (inverse @ values[..., None])[..., 0]
        squared, nu = (solved * values).sum(axis=1), DEGREES_OF_FREEDOM
        loss = np.log(root.diagonal(0, 1, 2)).sum(dtype=float) + (nu + n) / 2 * np.log1p(squared / nu).sum(dtype=float)

        by_matrix = inverse - (((nu + n) / (nu + squared))[:, None] * solved)[:, :, None] * solved[:, None]
        by_field = [np.einsum("bij,bij->bi", by_matrix, field) for field in fields]
        by_sd = np.stack([*by_field, by_matrix.diagonal(0, 1, 2) * sds[..., 2] ** 2], axis=-1).astype(float)
        by_ground, by_predictors = [], []
        for slope, ground, ranges in zip(slopes, self.ranges, self.predictor_ranges, strict=True):
            slope *= by_matrix
            slope[:, range(n), range(n)] = 0
            by_ground.append(np.einsum("bij,bij->b", slope, horizontal).sum(dtype=float) / ground**2 / 2)
            squares = predictors * (slope.sum(axis=2)[..., None] * predictors - slope @ predictors)
            by_predictors.append(squares.sum(axis=(0, 1), dtype=float) / ranges**2)
        return loss, np.concatenate([by_ground, *by_predictors]), by_sd


def list_predictors(points: CoarsePoints, time: int, link: SoftplusLink, period: int) -> np.ndarray:
    """What the variances may depend on: the covariates, the coarse level and the season."""
    level, angle = np.log(np.maximum(points.quantiles[:, 1], 0) + link.shift), 2 * np.pi * (time % period) / period
    return np.column_stack([points.covariates, level, np.tile([np.cos(angle), np.sin(angle)], (len(level), 1))])


def _invert_lower(root: np.ndarray) -> np.ndarray:
    """Forward substitution on all subsets at once, which is several times faster than `numpy.linalg.inv`."""
    inverse = np.zeros_like(root)
    for row in range(root.shape[1]):
        inverse[:, row] = -(root[:, row, None, :row] @ inverse[:, :row])[:, 0]
        inverse[:, row, row] = 1
        inverse[:, row] /= root[:, row, row, None]
    return inverse


def _sample_subsets(
    panels: Sequence[StepPanel], link: SoftplusLink, period: int, rng: np.random.Generator
) -> tuple[np.ndarray, ...] | None:
    """Positions, predictors, groups and differences, each (subsets, sites, ...). None if no two steps share sites."""
    choices = []
    for index, panel in enumerate(panels):
        present = np.isfinite(panel.values)
        for lag in DIFFERENCE_LAGS if present.shape[1] > max(DIFFERENCE_LAGS) else (present.shape[1] // 2,):
            counts = (present[:, lag:] & present[:, :-lag]).sum(axis=0)
            choices += [(index, step, step + lag, count) for step, count in enumerate(counts) if count > 1]
    if not choices:
        return None
    table = np.array(choices)
    size = min(SUBSET_SITES, int(np.median(table[:, 3])))
    table = table[table[:, 3] >= size]
    n_subsets = min(MAX_SUBSETS, table[:, 3].sum() // size)
    drawn = np.bincount(rng.choice(len(table), n_subsets // 4 + 1, p=table[:, 3] / table[:, 3].sum()))
    subsets = []
    for index, first, second, _, repeats in np.column_stack([table[: len(drawn)], drawn])[drawn > 0]:
        panel = panels[index]
        difference = np.diff(link.forward(panel.values[:, [first, second]]))[:, 0] / np.sqrt(2)
        rows = np.flatnonzero(np.isfinite(difference))
        xy = panel.points.xy[rows]
        members = rows[KDTree(xy).query(rng.choice(xy, 4 * repeats), size)[1]]
        points = panel.points.take(members.ravel())
        positions = points.xy.reshape(-1, size, 2)
        predictors = list_predictors(points, panel.time, link, period).reshape(len(members), size, -1)
        centred = (positions - positions[:, :1]).astype(np.float32)
        subsets.append((centred, predictors, panel.groups[members], difference[members].astype(np.float32)))
    return tuple(np.concatenate(column) for column in zip(*subsets, strict=True))
