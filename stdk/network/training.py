"""Train an ensemble's members on leave-one-site-out features, then calibrate on the sites that each held out."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch.nn.functional import huber_loss

from stdk.calibration import (
    MIN_GROUP_ROWS,
    StratumCalibration,
    classify,
    conformal_scale,
    conformal_scores,
    fit_classifier,
    fit_conformal_scales,
    fit_shrinkage,
    fit_stratum_scales,
    median_of,
)
from stdk.design import Design
from stdk.features import Features
from stdk.kriging.neighbours import NeighbourFeatures
from stdk.network import Architecture, Embedding, Ensemble, Inputs
from stdk.network.layers import Member, Stage, check_loss
from stdk.network.optimiser import AdamW
from stdk.observations import find_sites
from stdk.parallel import Progress, progress_counter

FOLDS = 5
CHECKPOINTS = 4
BATCHES_AT_ONCE = 8
VALIDATION_SHARE = 0.1
MAX_HELD_OUT_ROWS = 25_000
# A row is shown with none of its site's history, with all of it, or with an old part, with these probabilities.
SCENARIOS = NEW_PLACE, GAP_IN_RECORD, CLOSED_SITE = range(3)
SCENARIO_PROBABILITIES = (0.45, 0.4, 0.15)
# The share of rows shown without each external drift, so that gaps are learnt where sites have none.
DRIFT_DROPOUT = 0.15
MIN_GAP_SHARE = 0.1  # rarer gaps tend to lie at a few sites or steps, which are no sample of those on the map
LOSS_WEIGHT_LIMITS = (0.25, 12.0)  # so that neither low values are ignored nor a few high ones take over
HUBER_DELTA = 10.0  # in standard deviations of the kriging residual


class TrainingSet:
    """The training rows as network inputs, in each of the `SCENARIOS`."""

    def __init__(self, features: Features, embedding: Embedding) -> None:
        observations, standardiser, kriging = features.observations, features.standardiser, features.kriging
        self._features, self.drift_groups = features, list(embedding.design.drift_groups.values())
        self.y, self.log_sd = features.rows.y.astype(np.float32), standardiser.log_sd
        self.covariates = standardiser.covariates(observations.covariate_columns).astype(np.float32)
        sites, site = find_sites(observations.xy)
        times, time = np.unique(observations.t, return_inverse=True)
        self.site, self._spatial_bases = site, embedding.of_places(sites)
        self._time, self._temporal_bases = time, embedding.of_times(times)
        self.stratum = np.unique(features.instruments.strata, return_inverse=True)[1]
        histories = np.empty((2, len(self.y), 0), np.float32)
        self._neighbours = NeighbourFeatures(histories[0])
        self._history_columns = slice(0)
        if kriging:
            self._neighbours, histories = kriging.leave_site_out(features.rows)
            first = kriging.names.index(kriging.history_names[0])
            self._history_columns = slice(first, first + len(kriging.history_names))
        self._scenarios = SCENARIOS if histories.any() else [NEW_PLACE]
        self._histories = np.vstack([self._neighbours.values[:, self._history_columns], *histories])

    def inputs(self, rows: np.ndarray, scenarios: np.ndarray | int, gaps: np.ndarray | None = None) -> Inputs:
        """`gaps` (rows or 1, drift groups) says where to hide each external drift."""
        neighbours, covariates = self._neighbours.values.take(rows, axis=0), self.covariates.take(rows, axis=0)
        neighbours[:, self._history_columns] = self._histories.take(rows + scenarios * len(self.y), axis=0)
        if gaps is not None:
            for columns, is_gap in zip(self.drift_groups, gaps.T, strict=True):
                covariates[:, columns] *= ~is_gap[:, None]
        return Inputs(
            self._features.apply_drift(NeighbourFeatures(neighbours, self._neighbours.names), covariates),
            covariates,
            self._spatial_bases[self.site[rows]],
            self._temporal_bases[self._time[rows]],
        )

    def in_every_scenario(self, rows: np.ndarray) -> tuple[Inputs, np.ndarray]:
        """Inputs and responses of the rows, repeated for each scenario that the data allow."""
        repeated = np.tile(rows, len(self._scenarios))
        return self.inputs(repeated, np.repeat(self._scenarios, len(rows))), self.y[repeated]


def train(
    data: TrainingSet,
    architecture: Architecture,
    design: Design,
    levels: Sequence[float],
    seed: int,
    device: str,
    progress: Progress | None,
) -> tuple[Ensemble, np.ndarray]:
    """Return a fitted ensemble, and each row's quantiles (n, q) from the member that held its site out, or NaN."""
    generator, initialiser = (torch.Generator().manual_seed(seed) for _ in range(2))
    order = torch.randperm(len(data.y), generator=generator).numpy()
    inputs, y = data.in_every_scenario(order[:MAX_HELD_OUT_ROWS])
    ensemble = Ensemble.untrained(architecture, design, levels, inputs.neighbours, y)

    n_sites = int(data.site.max()) + 1
    n_folds = min(max(FOLDS, design.members), n_sites)
    fold = (torch.randperm(n_sites, generator=generator).numpy() % n_folds)[data.site[order]]
    n_stages = design.members * (len(levels) if design.median_first else 1)
    advance = progress_counter(progress, n_stages * _count_checkpoints(design))
    held_out_rows, held_out = [], []
    for index in range(design.members):
        hidden = (fold == index % n_folds) & design.calibrate
        inputs, y = data.in_every_scenario(order[hidden][:MAX_HELD_OUT_ROWS])
        rows, validation = order[~hidden], (inputs, y)
        if design.patience and not design.calibrate:
            validation_rows, rows = np.split(order, [math.ceil(VALIDATION_SHARE * len(order))])
            validation = data.in_every_scenario(validation_rows[:MAX_HELD_OUT_ROWS])
        member = _Trainer(ensemble, data, generator, device, rows, validation).fit(initialiser, advance)
        ensemble.members.append(member)
        held_out_rows.append(order[hidden])
        held_out.append((y, ensemble.raw_quantiles(inputs, [member]), inputs.neighbours.values))
    if design.calibrate:
        observed, raw, values = map(np.concatenate, zip(*held_out, strict=True))
        features = NeighbourFeatures(values, inputs.neighbours.names)
        _calibrate(ensemble, observed, raw, features, len(order))
        if data.stratum.any():
            ensemble.strata = _calibrate_strata(data, order, _predict_held_out(ensemble, data, held_out_rows), levels)
        if data.drift_groups:
            _calibrate_gaps(ensemble, data, held_out_rows)
    return ensemble, _predict_held_out(ensemble, data, held_out_rows)


def _calibrate(
    ensemble: Ensemble, observed: np.ndarray, raw: np.ndarray, features: NeighbourFeatures, n_rows: int
) -> None:
    if features.names:
        estimate, median = ensemble.architecture.estimate(features), median_of(raw, ensemble.levels)[:, 0]
        has_history = features["history_weight"] > 0
        ensemble.shrinkage = fit_shrinkage(median - estimate, observed - estimate, has_history, n_rows)
    shrunk = ensemble.shrink_to_kriging(raw, features)
    ensemble.conformal_scales = fit_conformal_scales(observed, shrunk, ensemble.membership(features), ensemble.levels)


def _predict_held_out(
    ensemble: Ensemble, data: TrainingSet, held_out_rows: list[np.ndarray], gaps: np.ndarray | None = None
) -> np.ndarray:
    quantiles = np.full((len(data.y), len(ensemble.levels)), np.nan, np.float32)
    for member, rows in zip(ensemble.members, held_out_rows, strict=True):
        quantiles[rows] = ensemble.quantiles(data.inputs(rows, NEW_PLACE, gaps), [member])
    return quantiles


def _calibrate_strata(
    data: TrainingSet, order: np.ndarray, predicted: np.ndarray, levels: Sequence[float]
) -> StratumCalibration:
    coefficients, rows = fit_classifier(data.covariates[order], data.stratum[order]), np.isfinite(predicted[:, 0])
    scores = conformal_scores(data.y[rows], predicted[rows], levels)
    probabilities = classify(coefficients, data.covariates[rows])
    log_scales = fit_stratum_scales(scores, probabilities, data.stratum[rows], data.site[rows], levels)
    return StratumCalibration(coefficients, log_scales)


def _calibrate_gaps(ensemble: Ensemble, data: TrainingSet, held_out_rows: list[np.ndarray]) -> None:
    """On each drift's real gaps where the sites have enough of them, and otherwise with the drift hidden everywhere."""
    y, rows = data.y, np.unique(np.concatenate(held_out_rows))
    ensemble.drift_log_scales = log_scales = np.zeros((len(data.drift_groups), 2, len(ensemble.levels)))
    for index, (weight, *_) in enumerate(data.drift_groups):
        is_gap = data.covariates[rows, weight] < 0.5
        scores = conformal_scores(y[rows], _predict_held_out(ensemble, data, held_out_rows)[rows], ensemble.levels)
        in_gap, known = scores[is_gap], scores[~is_gap]
        if is_gap.sum() < MIN_GROUP_ROWS or is_gap.mean() < MIN_GAP_SHARE:
            hidden = _predict_held_out(ensemble, data, held_out_rows, np.arange(len(data.drift_groups))[None] == index)
            in_gap = conformal_scores(y[rows], hidden[rows], ensemble.levels)
        for case, own in enumerate((in_gap, known)):
            if len(own) >= MIN_GROUP_ROWS or case == 0:
                scale = conformal_scale(own, ensemble.levels).clip(min=0.1)
                log_scales[index, case] = np.log(scale) * np.not_equal(ensemble.levels, 0.5)


class _Batch(NamedTuple):
    """Standardised `inputs` and kriging residuals, and each row's weight in the loss."""

    inputs: torch.Tensor
    residual: torch.Tensor
    loss_weight: torch.Tensor


class _Trainer:
    """Trains one member on ``rows``, keeping the checkpoint that does best on the validation inputs and responses."""

    def __init__(
        self,
        ensemble: Ensemble,
        data: TrainingSet,
        generator: torch.Generator,
        device: str,
        rows: np.ndarray,
        validation: tuple[Inputs, np.ndarray],
    ) -> None:
        self.ensemble, self.data, self.generator, self.device = ensemble, data, generator, device
        self.design = design = ensemble.design
        self.rows, self.validation = rows, self._prepare(*validation)
        steps = design.epochs * math.ceil(len(rows) / design.batch_size)
        self.n_checkpoints = _count_checkpoints(design)
        self.steps_per_checkpoint = math.ceil(np.clip(steps, *(design.step_limits or (1, steps))) / self.n_checkpoints)

    def fit(self, initialiser: torch.Generator, advance: Callable[[], object]) -> Member:
        """`advance` is called at each checkpoint."""
        member = self.ensemble.architecture.member({}, self.ensemble.levels)
        for network, sizes in member.list_sizes(self.validation.inputs.shape[1], self.design.hidden).items():
            for depth, (inputs, outputs) in enumerate(itertools.pairwise(sizes)):
                sd = 0 if depth == len(sizes) - 2 else (1 / inputs) ** 0.5  # so that it starts as the kriging
                weight = torch.randn(inputs, outputs, generator=initialiser) * sd
                member.weights[f"{network}.weights.{depth}"] = weight.to(self.device)
                member.weights[f"{network}.biases.{depth}"] = torch.zeros(outputs, device=self.device)
        for stage in member.stages(torch.tensor(np.ptp(self.data.y) / 2 / self.ensemble.residual_sd)):
            self._fit_stage(stage, [each for layer in member.list_layers(stage.network) for each in layer], advance)
        return replace(member, weights={name: each.cpu().numpy() for name, each in member.weights.items()})

    def _fit_stage(self, stage: Stage, parameters: list[torch.Tensor], advance: Callable[[], object]) -> None:
        design, draws = self.design, self._draw_batches()
        learning_rates = iter(self._learning_rates())
        optimiser = AdamW([each.requires_grad_() for each in parameters], design.weight_decay)
        best_loss, best_parameters, best_checkpoint = math.inf, parameters, 0
        for checkpoint in range(self.n_checkpoints):
            if design.patience and checkpoint > best_checkpoint + design.patience:
                advance()
                continue
            for batch in self._gather(itertools.islice(draws, self.steps_per_checkpoint)):
                with torch.enable_grad():
                    objective = self._loss(stage, batch) + _penalty(parameters, *design.l1_l2)
                optimiser.step(objective, next(learning_rates))

            with torch.no_grad():
                loss = float(self._loss(stage, self.validation)) if len(self.validation.inputs) else math.inf
            if loss < best_loss:
                best_loss, best_parameters, best_checkpoint = loss, [p.detach().clone() for p in parameters], checkpoint
            advance()
        for parameter, best in zip(parameters, best_parameters, strict=True):
            parameter.requires_grad_(False).copy_(best)

    def _learning_rates(self) -> list[float]:
        steps = np.arange(self.n_checkpoints * self.steps_per_checkpoint)
        position = (steps + 0.5) / self.n_checkpoints / self.steps_per_checkpoint
        schedule = np.interp(position, [0, 0.1, 1], [0, 1, 0] if self.design.anneal else [1, 1, 1])
        return (self.design.learning_rate * schedule).tolist()

    def _draw_batches(self) -> Iterator[tuple[torch.Tensor, ...]]:
        """The arguments of `TrainingSet.inputs`."""
        probabilities = torch.tensor(SCENARIO_PROBABILITIES)
        while True:
            shuffled = torch.from_numpy(self.rows)[torch.randperm(len(self.rows), generator=self.generator)]
            for rows in shuffled.tensor_split(math.ceil(len(shuffled) / self.design.batch_size)):
                scenarios = torch.multinomial(probabilities, len(rows), True, generator=self.generator)
                gaps = torch.rand(len(rows), len(self.data.drift_groups), generator=self.generator) < DRIFT_DROPOUT
                yield rows, scenarios, gaps

    def _gather(self, draws: Iterator[tuple[torch.Tensor, ...]]) -> Iterator[_Batch]:
        """Several batches at a time, since one is too small to repay the cost of its calls."""
        while some := list(itertools.islice(draws, BATCHES_AT_ONCE)):
            rows, scenarios, gaps = (torch.cat(each).numpy() for each in zip(*some, strict=True))
            joined = self._prepare(self.data.inputs(rows, scenarios, gaps), self.data.y[rows])
            yield from map(_Batch, *(part.split([len(each[0]) for each in some]) for part in joined))

    def _prepare(self, inputs: Inputs, y: np.ndarray) -> _Batch:
        ensemble, estimate = self.ensemble, self.ensemble.architecture.estimate(inputs.neighbours)
        # Errors are judged on the data's scale, where a step of a logarithm counts for more at high values.
        loss_weight = np.exp(self.data.log_sd * estimate).clip(*LOSS_WEIGHT_LIMITS)
        arrays = ensemble.standardise(inputs), (y - estimate) / ensemble.residual_sd, loss_weight
        return _Batch(*(torch.from_numpy(each).to(self.device) for each in arrays))

    def _loss(self, stage: Stage, batch: _Batch) -> torch.Tensor:
        """The weighted check loss, plus a Huber loss on the median. With ``squared_error=0``, the plain check loss."""
        inputs, residual, loss_weight = batch
        quantiles, levels = stage.predict(inputs), stage.levels
        if not self.design.squared_error:
            return check_loss(quantiles, residual, levels).mean()
        loss = (loss_weight[:, None] * check_loss(quantiles, residual, levels)).mean()
        if 0.5 in levels:
            log_unit = self.data.log_sd * float(self.ensemble.residual_sd)
            median, observed = (_undo_log(each, log_unit) for each in (quantiles[:, levels.index(0.5)], residual))
            loss += self.design.squared_error * huber_loss(
                loss_weight * median, loss_weight * observed, delta=HUBER_DELTA
            )
        return loss


def _count_checkpoints(design: Design) -> int:
    return design.epochs if design.patience else CHECKPOINTS


def _undo_log(residual: torch.Tensor, log_unit: float) -> torch.Tensor:
    """A residual on the data's scale, in units that leave a small one unchanged."""
    return (log_unit * residual).clamp(max=3).expm1() / log_unit if log_unit else residual


def _penalty(parameters: list[torch.Tensor], l1: float, l2: float) -> torch.Tensor | float:
    """On the weights of the first two layers."""
    if not (l1 or l2):
        return 0.0
    matrices = [each for each in parameters if each.ndim == 2]
    return sum(l1 * matrix.abs().sum() + l2 * matrix.square().sum() for matrix in matrices[:2])
