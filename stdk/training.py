"""Fit an ensemble's members by the check loss, then calibrate on the sites that they left out."""

import copy
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch.nn.functional import huber_loss

from stdk.calibration import fit_stretch
from stdk.design import Design
from stdk.ensemble import Ensemble
from stdk.examples import NEW_PLACE, Examples
from stdk.neighbours.patch import HISTORY
from stdk.network import MedianFirst
from stdk.optimiser import Optimiser
from stdk.progress import Progress, ticker
from stdk.quantiles import check_loss
from stdk.strata import Strata
from stdk.trust import fit_trust

FOLDS = 5
CHECKPOINTS = 4
VALIDATION_SHARE = 0.1
MAX_HELD_OUT_ROWS = 25_000
WAY_SHARES = (0.45, 0.4, 0.15)  # of rows shown as a new place, a gap in a record and a closed site
WEIGHT_LIMITS = (0.25, 12.0)  # so that neither low values are ignored nor a few high ones take over
HUBER_DELTA = 10.0  # typical departures; beyond it an error counts linearly


def train(
    examples: Examples, design: Design, levels: Sequence[float], seed: int, device: str, progress: Progress | None
) -> tuple[Ensemble, np.ndarray]:
    """Return a fitted ensemble, and the quantiles (n, q) of each row from the member that left its site out, or NaN.

    ``progress(done, total)`` is told of each checkpoint.
    """
    generator = torch.Generator().manual_seed(seed)
    order = torch.randperm(len(examples.y), generator=generator)
    inputs, y = examples.every_way(order[:MAX_HELD_OUT_ROWS])
    widths, n_strata = [group.shape[1] for group in inputs], int(examples.stratum.max()) + 1
    ensemble = Ensemble(widths, design, levels, seed, n_strata, examples.format_version)
    ensemble.learn_scales(inputs[0], y)
    ensemble.to(device)

    n_sites = int(examples.site.max()) + 1
    n_folds = min(max(FOLDS, design.members), n_sites)
    fold = (torch.randperm(n_sites, generator=generator) % n_folds)[examples.site[order]]
    tick = ticker(progress, design.members * _count_checks(design) * (len(levels) if design.median_first else 1))
    held_out, left_out = [], []
    for index, member in enumerate(ensemble.members):
        hidden = (fold == index % n_folds) & design.calibrate
        inputs, y = examples.every_way(order[hidden][:MAX_HELD_OUT_ROWS])
        rows, watched = order[~hidden], (inputs, y)
        if design.patience and not design.calibrate:
            validation, rows = order.tensor_split([math.ceil(VALIDATION_SHARE * len(order))])
            watched = examples.every_way(validation[:MAX_HELD_OUT_ROWS])
        trainer = _Trainer(ensemble, examples, design, generator, rows, watched)
        for _ in trainer.fit(member):
            tick()
        left_out.append(order[hidden])
        held_out.append((y.numpy(), ensemble.raw_quantiles(inputs, [member]), inputs[0].numpy()))
    if design.calibrate:
        observed, predicted, local = map(np.concatenate, zip(*held_out, strict=True))
        _calibrate(ensemble, observed, predicted, torch.from_numpy(local), len(order))
        if ensemble.strata:
            _calibrate_strata(ensemble.strata, examples, order.numpy(), _predict_left_out(ensemble, examples, left_out))
    return ensemble, _predict_left_out(ensemble, examples, left_out)


def _calibrate(ensemble: Ensemble, observed: np.ndarray, raw: np.ndarray, local: torch.Tensor, n_rows: int) -> None:
    if ensemble.neighbours:
        estimate, median = ensemble.estimate(local).numpy(), raw[:, list(ensemble.levels).index(0.5)]
        trust = fit_trust(median - estimate, observed - estimate, local[:, HISTORY].numpy() > 0, n_rows)
        ensemble.trust.copy_(torch.tensor(trust))
    factors = fit_stretch(observed, ensemble.distrust(raw, local), ensemble.membership(local), ensemble.levels)
    ensemble.stretch_factors.copy_(torch.tensor(factors))


def _predict_left_out(ensemble: Ensemble, examples: Examples, left_out: list[torch.Tensor]) -> np.ndarray:
    quantiles = np.full((len(examples.y), len(ensemble.levels)), np.nan, np.float32)
    for member, rows in zip(ensemble.members, left_out, strict=True):
        quantiles[rows.numpy()] = ensemble.quantiles(examples.inputs(rows, NEW_PLACE), [member])
    return quantiles


def _calibrate_strata(strata: Strata, examples: Examples, order: np.ndarray, predicted: np.ndarray) -> None:
    y, covariates, site = examples.y.numpy(), examples.covariates.numpy(), examples.site.numpy()
    strata.learn_likeness(covariates[order], examples.stratum[order])
    rows = np.isfinite(predicted[:, 0])
    strata.learn_stretch(y[rows], predicted[rows], covariates[rows], examples.stratum[rows], site[rows])


class _Trainer:
    """Trains one member on ``rows``, keeping the checkpoint that does best on the held-out inputs and responses."""

    def __init__(
        self,
        ensemble: Ensemble,
        examples: Examples,
        design: Design,
        generator: torch.Generator,
        rows: torch.Tensor,
        held_out: tuple[list[torch.Tensor], torch.Tensor],
    ) -> None:
        self.ensemble, self.examples, self.design, self.generator = ensemble, examples, design, generator
        self.rows, self.held_out = rows, held_out
        steps = design.epochs * math.ceil(len(rows) / design.batch_size)
        self.n_checks = _count_checks(design)
        self.steps_per_checkpoint = math.ceil(np.clip(steps, *(design.step_limits or (1, steps))) / self.n_checks)

    def fit(self, member: Any) -> Iterator[None]:
        """Yield at each checkpoint."""
        if not isinstance(member, MedianFirst):
            yield from self._descend(member.network, member, member.levels)
            return
        member.reach.copy_((self.examples.y.max() - self.examples.y.min()) / 2 / self.ensemble.departure_spread)
        for level in sorted(member.levels, key=lambda level: level != 0.5):
            yield from self._descend(member.network_for(level), partial(member.quantile, level=level), [level])

    def _descend(self, network: Any, predict: Callable[..., torch.Tensor], levels: Sequence[float]) -> Iterator[None]:
        design, batches = self.design, self._batches()
        rates = iter(self._learning_rates())
        optimiser = Optimiser(network.parameters(), design.weight_decay)
        best_loss, best_state, best_check = math.inf, None, 0
        for check in range(self.n_checks):
            if design.patience and check > best_check + design.patience:
                yield
                continue
            for inputs, y in itertools.islice(batches, self.steps_per_checkpoint):
                with torch.enable_grad():
                    objective = self._loss(predict, levels, inputs, y) + _penalty(network, *design.l1_l2)
                optimiser.descend(objective, next(rates))

            with torch.no_grad():
                loss = float(self._loss(predict, levels, *self.held_out)) if len(self.held_out[1]) else math.inf
            if loss < best_loss:
                best_loss, best_state, best_check = loss, copy.deepcopy(network.state_dict()), check
            yield
        if best_state:
            network.load_state_dict(best_state)

    def _learning_rates(self) -> list[float]:
        position = (
            (np.arange(self.n_checks * self.steps_per_checkpoint) + 0.5) / self.n_checks / self.steps_per_checkpoint
        )
        shape = np.interp(position, [0, 0.1, 1], [0, 1, 0] if self.design.anneal else [1, 1, 1])
        return (self.design.learning_rate * shape).tolist()

    def _batches(self) -> Iterator[tuple[list[torch.Tensor], torch.Tensor]]:
        while True:
            shuffled = self.rows[torch.randperm(len(self.rows), generator=self.generator)]
            for rows in shuffled.tensor_split(math.ceil(len(shuffled) / self.design.batch_size)):
                ways = torch.multinomial(torch.tensor(WAY_SHARES), len(rows), True, generator=self.generator)
                yield self.examples.inputs(rows, ways), self.examples.y[rows]

    def _loss(
        self, predict: Callable[..., torch.Tensor], levels: Sequence[float], inputs: list[torch.Tensor], y: torch.Tensor
    ) -> torch.Tensor:
        spread = self.ensemble.departure_spread
        departure = (y - self.ensemble.estimate(inputs[0])).to(spread.device) / spread
        quantiles = predict([torch.cat(self.ensemble.prepare(inputs), dim=1)])
        if not self.design.squared_error:
            return check_loss(quantiles, departure, levels).mean()
        # Errors are judged on the data's scale, where a step of a logarithm counts for more at high values.
        growth = self.examples.growth
        weight = (growth * self.ensemble.estimate(inputs[0])).exp().clamp(*WEIGHT_LIMITS).to(spread.device)
        loss = (weight[:, None] * check_loss(quantiles, departure, levels)).mean()
        if 0.5 in levels:
            median, observed = (
                _undo_log(v, growth * float(spread)) for v in (quantiles[:, levels.index(0.5)], departure)
            )
            loss += self.design.squared_error * huber_loss(weight * median, weight * observed, delta=HUBER_DELTA)
        return loss


def _count_checks(design: Design) -> int:
    return design.epochs if design.patience else CHECKPOINTS


def _undo_log(departure: torch.Tensor, growth: float) -> torch.Tensor:
    """A departure on the data's scale, in units that leave a small one unchanged."""
    return (growth * departure).clamp(max=3).expm1() / growth if growth else departure


def _penalty(network: Any, l1: float, l2: float) -> torch.Tensor | float:
    if not (l1 or l2):
        return 0.0
    return sum(l1 * weight.abs().sum() + l2 * weight.square().sum() for weight in list(network.weights)[:2])
