"""Networks averaged and calibrated: inputs in, standardised quantiles out."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import nn

from stdk.calibration import stretch_by
from stdk.design import Design
from stdk.neighbours.history import RECENCY
from stdk.neighbours.patch import DENSITY, ESTIMATE, HISTORY
from stdk.network import JointQuantiles, MedianFirst
from stdk.scales import spread_of
from stdk.strata import Strata

REMOTE_SHARES = (0.1, 0.3)  # the sparsest tenth of the training rows counts as remote, fading out by the third
FRESH_RECENCIES = (0.75, 0.95)  # a long record that ended 17 steps ago is stale, and one that ended 3 ago is fresh
ONE_REPORT = 0.6  # about the amount of history that one other report gives


class Ensemble(nn.Module):
    """With neighbour covariates, the members learn the departure from the kriged estimate among them."""

    def __init__(
        self,
        widths: Sequence[int],
        design: Design,
        levels: Sequence[float],
        seed: int,
        n_strata: int,
        format_version: int,
    ) -> None:
        super().__init__()
        generator, kind = torch.Generator().manual_seed(seed), MedianFirst if design.median_first else JointQuantiles
        self.widths, self.levels, self.neighbours = widths, levels, design.neighbours
        self.members = nn.ModuleList(
            kind([sum(widths), *design.hidden], levels, generator) for _ in range(design.members)
        )
        self.local_mean, self.local_spread = nn.Buffer(torch.zeros(widths[0])), nn.Buffer(torch.ones(widths[0]))
        self.departure_spread = nn.Buffer(torch.ones(()))
        self.remote_densities = nn.Buffer(torch.zeros(2))
        self.stretch_factors = nn.Buffer(torch.ones(3 if format_version == 1 else 4, len(levels)))
        self.trust = nn.Buffer(torch.ones(2), persistent=format_version > 1)  # at a new place, and at a site
        self.strata = Strata(n_strata, widths[1], levels) if n_strata > 1 else None

    def learn_scales(self, local: torch.Tensor, y: torch.Tensor) -> None:
        if self.neighbours:
            self.local_mean.copy_(local.mean(0))
            self.local_spread.copy_(torch.tensor(spread_of(local.numpy())).clamp(min=1e-2))
            self.departure_spread.copy_((y - self.estimate(local)).std().clamp(min=1e-3))
            self.remote_densities.copy_(torch.tensor(np.quantile(local[:, DENSITY].numpy(), REMOTE_SHARES)))

    def estimate(self, local: torch.Tensor) -> torch.Tensor:
        return local[..., ESTIMATE] if self.neighbours else local.new_zeros(local.shape[:-1])

    def prepare(self, inputs: Sequence[torch.Tensor]) -> list[torch.Tensor]:
        """Move inputs to the device and standardise the neighbour covariates."""
        local, *others = (group.to(self.local_mean.device) for group in inputs)
        return [(local - self.local_mean).div_(self.local_spread), *others]

    @torch.no_grad()
    def raw_quantiles(self, inputs: Sequence[torch.Tensor], members: Sequence[nn.Module]) -> np.ndarray:
        prepared = self.prepare(inputs)
        departure = torch.stack([member(prepared) for member in members]).mean(0) * self.departure_spread
        raw = (self.estimate(inputs[0])[..., None] + departure.cpu()).double().numpy()
        return self.distrust(raw, inputs[0])

    def distrust(self, quantiles: np.ndarray, local: torch.Tensor) -> np.ndarray:
        """Move quantiles back towards the kriged estimate, by the share of the correction that is not trusted."""
        if (self.trust == 1).all():
            return quantiles
        correction = quantiles[..., list(self.levels).index(0.5)] - self.estimate(local).numpy()
        trust = np.interp(local[..., HISTORY].numpy(), [0, ONE_REPORT], self.trust.cpu().numpy())
        return quantiles - ((1 - trust) * correction)[..., None]

    def quantiles(self, inputs: Sequence[torch.Tensor], members: Sequence[nn.Module] = ()) -> np.ndarray:
        raw = self.raw_quantiles(inputs, members or list(self.members))
        membership = self.membership(inputs[0])
        factors = membership @ self.stretch_factors.cpu().numpy()
        if self.strata:  # A site's own history says more about it than its kind does.
            factors *= 1 + membership[..., :2].sum(-1, keepdims=True) * (self.strata.factors(inputs[1].numpy()) - 1)
        return stretch_by(raw, factors, self.levels)

    def membership(self, local: torch.Tensor) -> np.ndarray:
        """How far each row is (near other sites, remote, at a site with a fresh history, with a stale one).

        Each is calibrated apart. Format 1 takes every history for fresh.
        """
        known = remote = fresh = np.zeros(local.shape[:-1])
        if self.neighbours:
            known = local[..., HISTORY].numpy().clip(0, 1)
            remote = np.interp(local[..., DENSITY].numpy(), self.remote_densities.cpu().numpy(), [1, 0])
            fresh = np.interp(local[..., HISTORY + RECENCY].numpy() / known.clip(min=1e-6), FRESH_RECENCIES, [0, 1])
        histories = [known] if len(self.stretch_factors) == 3 else [known * fresh, known * (1 - fresh)]
        return np.stack([(1 - known) * (1 - remote), (1 - known) * remote, *histories], axis=-1)
