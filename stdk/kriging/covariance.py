"""The spatial covariance, its prior, and its fit by a penalised composite likelihood."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

MEAN_VARIANCE = 3.0  # a constant term this large leaves each step's mean nearly free, as in ordinary kriging
MIN_NUGGET = 2e-4  # keeps the dual weights small enough for single precision
SOFTENING = 1e-5  # rounds the tip of the kernel, where rounding errors would otherwise be magnified
MAX_DISTANCE = 30.0  # in ranges; beyond it the kernel would reach denormal numbers, which are slow

PRIOR_LOG_SD = 2.0  # of every parameter; the prior settles whatever the data cannot
ADAM_STEP_LIMITS = (15, 60)  # a fixed budget: the fit is not run to convergence
VALUES_PER_ADAM_STEP = 25
FIRST_STEP_SIZE = 0.3
BLOCKS_PER_STEP = 8
BLOCK_SITES = 80


class SiteTable(NamedTuple):
    """Values to krige column by column: s sites, T columns."""

    xy: np.ndarray  # (s, 2), in site spacings
    covariates: np.ndarray  # (s, k), the static ones
    values: np.ndarray  # (s, T)
    counts: np.ndarray  # (s, T) relative amount of data behind each value; 0 where there is no value
    error_variance: np.ndarray  # (s, T) what each value's group of instruments adds


def squared_distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Between (..., m, 2) and (..., s, 2), by differences: the matrix-product shortcut loses short distances."""
    east, north = (a[..., :, None, axis] - np.ascontiguousarray(b[..., None, :, axis]) for axis in range(2))
    east *= east
    east += np.square(north, out=north)
    return east


def rational_quadratic(distance2: np.ndarray, radius: float) -> np.ndarray:
    """A smoothing kernel with a heavy tail, so that even a remote place has neighbours."""
    kernel = distance2 + radius**2
    return np.square(np.divide(radius**2, kernel, out=kernel), out=kernel)


class Structure(NamedTuple):
    """One nested structure: ``sill * (1 + smoothness * d) * exp(-d)``, between exponential and Matérn 3/2.

    The distance ``d`` is in ranges, and grows with differences in the covariates, times `covariate_scales`.
    """

    sill: float
    inverse_range: float
    smoothness_odds: float
    covariate_scales: np.ndarray

    @property
    def smoothness(self) -> float:
        return self.smoothness_odds / (1 + self.smoothness_odds)

    def distance_and_decay(
        self, distance2: np.ndarray, covariates_a: np.ndarray, covariates_b: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """``d`` and ``exp(-d)``."""
        scales = self.covariate_scales.astype(covariates_a.dtype)
        squared, scratch = (
            _covariate_distance2(covariates_a * scales, covariates_b * scales),
            distance2 * self.inverse_range**2,
        )
        squared += scratch
        distance = np.sqrt(squared.clip(SOFTENING / 2, MAX_DISTANCE**2, out=squared), out=squared)
        return distance, np.exp(np.negative(distance, out=scratch), out=scratch)


class Covariance(NamedTuple):
    """A constant, a linear trend in the covariates, a long and a short structure, and a nugget.

    It is known only up to a factor, which kriging weights do not depend on. All parameters are positive.
    """

    nugget: float
    sampling_variance: float  # of a value with the median count of samples
    slope_sd: np.ndarray  # of each covariate's coefficient in the trend
    long: Structure
    short: Structure
    instrument_weight: float  # how much of the instruments' error variance joins the nugget
    varying_slope_sd: np.ndarray  # of coefficients that vary over the long range

    @classmethod
    def prior_median(cls, n_covariates: int) -> "Covariance":
        return cls(
            nugget=0.02,
            sampling_variance=0.02,
            slope_sd=np.full(n_covariates, 0.02),
            long=Structure(1, inverse_range=1 / 30, smoothness_odds=0.5, covariate_scales=np.full(n_covariates, 0.01)),
            short=Structure(0.1, inverse_range=1 / 2, smoothness_odds=0.5, covariate_scales=np.full(n_covariates, 0.1)),
            instrument_weight=0.05,
            varying_slope_sd=np.full(n_covariates, 0.1),
        )

    def to_vector(self) -> np.ndarray:
        """Every parameter, in the order of the fields."""
        return np.hstack([np.hstack(field) if isinstance(field, Structure) else field for field in self])

    @classmethod
    def from_logs(cls, log_parameters: np.ndarray, n_covariates: int) -> "Covariance":
        """From the logarithm of `to_vector`, in which a covariance is fitted and stored."""
        values = iter(np.exp(log_parameters).tolist())

        def by_covariate() -> np.ndarray:
            return np.array([next(values) for _ in range(n_covariates)])

        def structure() -> Structure:
            return Structure(next(values), next(values), next(values), by_covariate())

        return cls(next(values), next(values), by_covariate(), structure(), structure(), next(values), by_covariate())

    def between(self, distance2: np.ndarray, covariates_a: np.ndarray, covariates_b: np.ndarray) -> np.ndarray:
        """The covariance (..., m, s) without the nugget, given squared distances and both sides' covariates."""
        total = _linear_kernel(self.slope_sd, covariates_a, covariates_b, MEAN_VARIANCE)
        for structure in (self.long, self.short):
            term, decay = structure.distance_and_decay(distance2, covariates_a, covariates_b)
            term *= structure.sill * structure.smoothness
            term += structure.sill
            term *= decay
            if structure is self.long:
                term *= _linear_kernel(self.varying_slope_sd, covariates_a, covariates_b, 1)
            total += term
        return total

    def total_nugget(self, counts: np.ndarray, error_variance: np.ndarray) -> np.ndarray:
        return MIN_NUGGET + self.nugget + self.sampling_variance / counts + self.instrument_weight * error_variance

    def gradient(self, grad_matrix: np.ndarray, distance2: np.ndarray, blocks: SiteTable) -> np.ndarray:
        """A loss's gradient in the log parameters, from its gradient (b, s, s) in the blocks' covariance matrices.

        Written out because automatic differentiation takes three times as long.
        """
        covariates, diagonal, structures = blocks.covariates, grad_matrix.diagonal(axis1=1, axis2=2), []
        for structure in (self.long, self.short):
            distance, decay = structure.distance_and_decay(distance2, covariates, covariates)
            smoothness, grad_decay = structure.smoothness, grad_matrix * decay * structure.sill
            if structure is self.long:
                varying = _linear_gradient(self.varying_slope_sd, grad_decay * (1 + smoothness * distance), covariates)
                grad_decay *= _linear_kernel(self.varying_slope_sd, covariates, covariates, 1)
            smooth_part = smoothness * float((grad_decay * distance).sum())
            grad_distance2 = grad_decay * ((smoothness - 1) / distance - smoothness)
            differences = grad_distance2.sum(2, keepdims=True) * covariates - grad_distance2 @ covariates
            structures.append(
                Structure(
                    sill=float(grad_decay.sum()) + smooth_part,
                    inverse_range=structure.inverse_range**2 * float((grad_distance2 * distance2).sum()),
                    smoothness_odds=smooth_part * (1 - smoothness),
                    covariate_scales=structure.covariate_scales**2 * (2 * (differences * covariates).sum((0, 1))),
                )
            )
        long, short = structures
        return Covariance(
            nugget=self.nugget * float(diagonal.sum()),
            sampling_variance=self.sampling_variance * float((diagonal / blocks.counts).sum()),
            slope_sd=_linear_gradient(self.slope_sd, grad_matrix, covariates),
            long=long,
            short=short,
            instrument_weight=self.instrument_weight * float((diagonal * blocks.error_variance).sum()),
            varying_slope_sd=varying,
        ).to_vector()


def fit_covariance(tables: Sequence[SiteTable], rng: np.random.Generator) -> np.ndarray:
    """Log parameters after 15 to 60 Adam steps on the deviance of random blocks of sites, plus the prior's penalty."""
    cells = [np.argwhere(table.counts) for table in tables]
    n_covariates, n_values = tables[0].covariates.shape[1], sum(map(len, cells))
    prior = np.log(Covariance.prior_median(n_covariates).to_vector())
    log_parameters, first_moment, second_moment = prior.copy(), np.zeros_like(prior), np.zeros_like(prior)
    n_steps = np.clip(n_values // VALUES_PER_ADAM_STEP, *ADAM_STEP_LIMITS)
    for step in range(1, n_steps + 1):
        picks = rng.integers(len(tables), size=BLOCKS_PER_STEP)
        blocks = [_block(tables[pick], *rng.choice(cells[pick])) for pick in picks]
        batch = SiteTable(*map(_stack_padded, zip(*blocks, strict=True)))
        gradient = deviance_gradient(Covariance.from_logs(log_parameters, n_covariates), batch)
        gradient = gradient * n_values / np.count_nonzero(batch.counts)
        gradient += 2 * (log_parameters - prior) / PRIOR_LOG_SD**2
        first_moment += (gradient - first_moment) * max(0.3, 1 / step)
        second_moment += (gradient**2 - second_moment) * max(0.1, 1 / step)
        log_parameters -= FIRST_STEP_SIZE * (1 - (step - 1) / n_steps) * first_moment / (np.sqrt(second_moment) + 1e-9)
        log_parameters = np.clip(log_parameters, prior - 3 * PRIOR_LOG_SD, prior + 2 * PRIOR_LOG_SD)
    return log_parameters


def deviance_gradient(covariance: Covariance, blocks: SiteTable) -> np.ndarray:
    """Of minus twice the Gaussian log likelihood of blocks, with each block's variance profiled out.

    Blocks are padded with zero counts.
    """
    real = blocks.counts > 0
    pairs, blocks = real[:, :, None] & real[:, None, :], blocks._replace(counts=np.where(real, blocks.counts, 1))
    distance2 = squared_distance(blocks.xy, blocks.xy)
    matrix = covariance.between(distance2, blocks.covariates, blocks.covariates) * pairs
    nuggets = covariance.total_nugget(blocks.counts, blocks.error_variance)
    precision = np.linalg.inv(matrix + nuggets[..., None] * np.eye(real.shape[1]))
    dual = precision @ blocks.values[..., None]
    variance = ((dual[..., 0] * blocks.values).sum(1) / real.sum(1))[:, None, None]
    # A block of equal values has no variance, and says nothing about the shape of the covariance.
    grad_matrix = (precision - dual @ dual.mT / variance.clip(min=1e-12)) * (variance > 1e-12)
    return covariance.gradient(grad_matrix * pairs, distance2, blocks)


def _block(table: SiteTable, centre: int, column: int) -> SiteTable:
    """The sites nearest to one, among those with a value in the column. Their values are centred."""
    sites = np.flatnonzero(table.counts[:, column])
    distance2 = squared_distance(table.xy[centre, None], table.xy[sites])[0]
    near = sites[np.argsort(distance2, kind="stable")[:BLOCK_SITES]]
    values, counts, error_variance = (each[near, column] for each in (table.values, table.counts, table.error_variance))
    return SiteTable(table.xy[near], table.covariates[near], values - values.mean(), counts, error_variance)


def _stack_padded(parts: Sequence[np.ndarray]) -> np.ndarray:
    stacked = np.zeros((len(parts), max(map(len, parts)), *parts[0].shape[1:]))
    for row, part in zip(stacked, parts, strict=True):
        row[: len(part)] = part
    return stacked


def _linear_kernel(sd: np.ndarray, a: np.ndarray, b: np.ndarray, constant: float) -> np.ndarray:
    return _join(a * (sd**2).astype(a.dtype), constant) @ _join(b, 1).mT


def _linear_gradient(sd: np.ndarray, grad_matrix: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    return 2 * sd**2 * (grad_matrix @ covariates * covariates).sum((0, 1))


def _covariate_distance2(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Softened squared distances as one matrix product."""
    a2, b2 = np.square(a).sum(-1, keepdims=True), np.square(b).sum(-1, keepdims=True)
    return _join(-2 * a, a2 + SOFTENING, 1) @ _join(b, 1, b2).mT


def _join(matrix: np.ndarray, *columns: np.ndarray | float) -> np.ndarray:
    return np.concatenate([matrix, *(np.full((*matrix.shape[:-1], 1), each, matrix.dtype) for each in columns)], -1)
