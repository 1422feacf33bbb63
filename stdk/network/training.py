"""Train an ensemble's members on leave-one-site-out features, then calibrate on the sites that each held out."""

import copy
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import nn
from torch.nn.functional import huber_loss

from stdk.calibration import (
    MIN_GROUP_ROWS,
    StratumCalibration,
    conformal_scale,
    conformal_scores,
    fit_conformal_scales,
    fit_shrinkage,
    median_of,
)
from stdk.design import Design
from stdk.features import Features
from stdk.kriging.neighbours import NeighbourFeatures
from stdk.network import Architecture, Embedding, Ensemble, Inputs
from stdk.network.layers import AdamW, Member, Stage, check_loss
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
        self.y, self.log_sd = torch.tensor(features.rows.y).float(), standardiser.log_sd
        self.covariates = torch.tensor(standardiser.covariates(observations.covariate_columns)).float()
        sites, site = find_sites(observations.xy)
        times, time = np.unique(observations.t, return_inverse=True)
        self.site, self._spatial_bases = torch.tensor(site), embedding.of_places(sites)
        self._time, self._temporal_bases = torch.tensor(time), embedding.of_times(times)
        self.stratum = np.unique(features.instruments.strata, return_inverse=True)[1]
        self._neighbours, histories = NeighbourFeatures(torch.empty(len(self.y), 0)), torch.empty(2, len(self.y), 0)
        self._history_columns = slice(0)
        if kriging:
            self._neighbours, histories = kriging.leave_site_out(features.rows)
            first = kriging.names.index(kriging.history_names[0])
            self._history_columns = slice(first, first + len(kriging.history_names))
        self._scenarios = SCENARIOS if histories.any() else [NEW_PLACE]
        self._histories = torch.cat([self._neighbours.values[:, self._history_columns], *histories])

    def inputs(self, rows: torch.Tensor, scenarios: torch.Tensor | int, gaps: torch.Tensor | None = None) -> Inputs:
        """`gaps` (rows or 1, drift groups) says where to hide each external drift."""
        neighbours, covariates, site, time = (
            table.index_select(0, rows) for table in (self._neighbours.values, self.covariates, self.site, self._time)
        )
        neighbours[:, self._history_columns] = self._histories.index_select(0, rows + scenarios * len(self.y))
        if gaps is not None:
            for columns, is_gap in zip(self.drift_groups, gaps.T, strict=True):
                covariates[:, columns] *= ~is_gap[:, None]
        return Inputs(
            self._features.apply_drift(NeighbourFeatures(neighbours, self._neighbours.names), covariates),
            covariates,
            self._spatial_bases.index_select(0, site),
            self._temporal_bases.index_select(0, time),
        )

    def in_every_scenario(self, rows: torch.Tensor) -> tuple[Inputs, torch.Tensor]:
        """Inputs and responses of the rows, repeated for each scenario that the data allow."""
        repeated = rows.repeat(len(self._scenarios))
        return self.inputs(repeated, torch.tensor(self._scenarios).repeat_interleave(len(rows))), self.y[repeated]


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
    generator = torch.Generator().manual_seed(seed)
    order = torch.randperm(len(data.y), generator=generator)
    inputs, y = data.in_every_scenario(order[:MAX_HELD_OUT_ROWS])
    widths, n_strata = [group.shape[1] for group in inputs.groups], int(data.stratum.max()) + 1
    ensemble = Ensemble(architecture, design, widths, levels, n_strata, seed)
    ensemble.fit_standardisation(inputs.neighbours, y)
    ensemble.to(device)

    n_sites = int(data.site.max()) + 1
    n_folds = min(max(FOLDS, design.members), n_sites)
    fold = (torch.randperm(n_sites, generator=generator) % n_folds)[data.site[order]]
    n_stages = design.members * (len(levels) if design.median_first else 1)
    advance = progress_counter(progress, n_stages * _count_checkpoints(design))
    held_out_rows, held_out = [], []
    for index, member in enumerate(ensemble.members):
        hidden = (fold == index % n_folds) & design.calibrate
        inputs, y = data.in_every_scenario(order[hidden][:MAX_HELD_OUT_ROWS])
        rows, validation = order[~hidden], (inputs, y)
        if design.patience and not design.calibrate:
            validation_rows, rows = order.tensor_split([math.ceil(VALIDATION_SHARE * len(order))])
            validation = data.in_every_scenario(validation_rows[:MAX_HELD_OUT_ROWS])
        assert isinstance(member, Member)
        for _ in _Trainer(ensemble, data, design, generator, rows, validation).fit(member):
            advance()
        held_out_rows.append(order[hidden])
        held_out.append((y.numpy(), ensemble.raw_quantiles(inputs, [member]), inputs.neighbours.values.numpy()))
    if design.calibrate:
        observed, raw, values = map(np.concatenate, zip(*held_out, strict=True))
        features = NeighbourFeatures(torch.from_numpy(values), inputs.neighbours.names)
        _calibrate(ensemble, observed, raw, features, len(order))
        if ensemble.strata:
            _calibrate_strata(ensemble.strata, data, order.numpy(), _predict_held_out(ensemble, data, held_out_rows))
        _calibrate_gaps(ensemble, data, held_out_rows)
    return ensemble, _predict_held_out(ensemble, data, held_out_rows)


def _calibrate(
    ensemble: Ensemble, observed: np.ndarray, raw: np.ndarray, features: NeighbourFeatures, n_rows: int
) -> None:
    if features.names:
        estimate, median = ensemble.estimate(features).numpy(), median_of(raw, ensemble.levels)[:, 0]
        has_history = features["history_weight"].numpy() > 0
        ensemble.shrinkage.copy_(
            torch.tensor(fit_shrinkage(median - estimate, observed - estimate, has_history, n_rows))
        )
    shrunk = ensemble.shrink_to_kriging(raw, features)
    scales = fit_conformal_scales(observed, shrunk, ensemble.membership(features), ensemble.levels)
    ensemble.conformal_scales.copy_(torch.tensor(scales))


def _predict_held_out(
    ensemble: Ensemble, data: TrainingSet, held_out_rows: list[torch.Tensor], gaps: torch.Tensor | None = None
) -> np.ndarray:
    quantiles = np.full((len(data.y), len(ensemble.levels)), np.nan, np.float32)
    for member, rows in zip(ensemble.members, held_out_rows, strict=True):
        quantiles[rows.numpy()] = ensemble.quantiles(data.inputs(rows, NEW_PLACE, gaps), [member])
    return quantiles


def _calibrate_strata(strata: StratumCalibration, data: TrainingSet, order: np.ndarray, predicted: np.ndarray) -> None:
    y, covariates, site = data.y.numpy(), data.covariates.numpy(), data.site.numpy()
    strata.fit_classifier(covariates[order], data.stratum[order])
    rows = np.isfinite(predicted[:, 0])
    strata.fit_scales(y[rows], predicted[rows], covariates[rows], data.stratum[rows], site[rows])


def _calibrate_gaps(ensemble: Ensemble, data: TrainingSet, held_out_rows: list[torch.Tensor]) -> None:
    """On each drift's real gaps where the sites have enough of them, and otherwise with the drift hidden everywhere."""
    y, rows = data.y.numpy(), torch.cat(held_out_rows).unique().numpy()
    for index, (weight, *_) in enumerate(data.drift_groups):
        is_gap = data.covariates[rows, weight].numpy() < 0.5
        scores = conformal_scores(y[rows], _predict_held_out(ensemble, data, held_out_rows)[rows], ensemble.levels)
        in_gap, known = scores[is_gap], scores[~is_gap]
        if is_gap.sum() < MIN_GROUP_ROWS or is_gap.mean() < MIN_GAP_SHARE:
            hidden = _predict_held_out(
                ensemble, data, held_out_rows, torch.arange(len(data.drift_groups))[None] == index
            )
            in_gap = conformal_scores(y[rows], hidden[rows], ensemble.levels)
        for case, own in enumerate((in_gap, known)):
            if len(own) >= MIN_GROUP_ROWS or case == 0:
                scale = conformal_scale(own, ensemble.levels).clip(min=0.1)
                ensemble.drift_log_scales[index, case] = torch.tensor(
                    np.log(scale) * np.not_equal(ensemble.levels, 0.5)
                )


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
        design: Design,
        generator: torch.Generator,
        rows: torch.Tensor,
        validation: tuple[Inputs, torch.Tensor],
    ) -> None:
        self.ensemble, self.data, self.design, self.generator = ensemble, data, design, generator
        self.rows, self.validation = rows, self._prepare(*validation)
        steps = design.epochs * math.ceil(len(rows) / design.batch_size)
        self.n_checkpoints = _count_checkpoints(design)
        self.steps_per_checkpoint = math.ceil(np.clip(steps, *(design.step_limits or (1, steps))) / self.n_checkpoints)

    def fit(self, member: Member) -> Iterator[None]:
        """Yield at each checkpoint."""
        for stage in member.stages((self.data.y.max() - self.data.y.min()) / 2 / self.ensemble.residual_sd):
            yield from self._fit_stage(stage)

    def _fit_stage(self, stage: Stage) -> Iterator[None]:
        design, draws = self.design, self._draw_batches()
        learning_rates = iter(self._learning_rates())
        optimiser = AdamW(stage.network.parameters(), design.weight_decay)
        best_loss, best_state, best_checkpoint = math.inf, None, 0
        for checkpoint in range(self.n_checkpoints):
            if design.patience and checkpoint > best_checkpoint + design.patience:
                yield
                continue
            for batch in self._gather(itertools.islice(draws, self.steps_per_checkpoint)):
                with torch.enable_grad():
                    objective = self._loss(stage, batch) + _penalty(stage.network, *design.l1_l2)
                optimiser.step(objective, next(learning_rates))

            with torch.no_grad():
                loss = float(self._loss(stage, self.validation)) if len(self.validation.inputs) else math.inf
            if loss < best_loss:
                best_loss, best_state, best_checkpoint = loss, copy.deepcopy(stage.network.state_dict()), checkpoint
            yield
        if best_state:
            stage.network.load_state_dict(best_state)

    def _learning_rates(self) -> list[float]:
        steps = np.arange(self.n_checkpoints * self.steps_per_checkpoint)
        position = (steps + 0.5) / self.n_checkpoints / self.steps_per_checkpoint
        schedule = np.interp(position, [0, 0.1, 1], [0, 1, 0] if self.design.anneal else [1, 1, 1])
        return (self.design.learning_rate * schedule).tolist()

    def _draw_batches(self) -> Iterator[tuple[torch.Tensor, ...]]:
        """The arguments of `TrainingSet.inputs`."""
        probabilities = torch.tensor(SCENARIO_PROBABILITIES)
        while True:
            shuffled = self.rows[torch.randperm(len(self.rows), generator=self.generator)]
            for rows in shuffled.tensor_split(math.ceil(len(shuffled) / self.design.batch_size)):
                scenarios = torch.multinomial(probabilities, len(rows), True, generator=self.generator)
                gaps = torch.rand(len(rows), len(self.data.drift_groups), generator=self.generator) < DRIFT_DROPOUT
                yield rows, scenarios, gaps

    def _gather(self, draws: Iterator[tuple[torch.Tensor, ...]]) -> Iterator[_Batch]:
        """Several batches at a time, since one is too small to repay the cost of its calls."""
        while some := list(itertools.islice(draws, BATCHES_AT_ONCE)):
            rows, scenarios, gaps = map(torch.cat, zip(*some, strict=True))
            joined = self._prepare(self.data.inputs(rows, scenarios, gaps), self.data.y[rows])
            yield from map(_Batch, *(part.split([len(each[0]) for each in some]) for part in joined))

    def _prepare(self, inputs: Inputs, y: torch.Tensor) -> _Batch:
        residual_sd, estimate = self.ensemble.residual_sd, self.ensemble.estimate(inputs.neighbours)
        # Errors are judged on the data's scale, where a step of a logarithm counts for more at high values.
        loss_weight = (self.data.log_sd * estimate).exp().clamp(*LOSS_WEIGHT_LIMITS).to(residual_sd.device)
        residual = (y - estimate).to(residual_sd.device) / residual_sd
        return _Batch(self.ensemble.standardise(inputs), residual, loss_weight)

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


def _penalty(network: nn.Module, l1: float, l2: float) -> torch.Tensor | float:
    """On the weights of the first two layers."""
    if not (l1 or l2):
        return 0.0
    matrices = [each for each in network.parameters() if each.ndim == 2]
    return sum(l1 * matrix.abs().sum() + l2 * matrix.square().sum() for matrix in matrices[:2])
