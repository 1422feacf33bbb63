"""The network stage: an ensemble that corrects the kriged estimate, and gives calibrated quantiles around it."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from stdk.bases import seasonal_bases, spatial_bases, temporal_bases
from stdk.calibration import StratumCalibration, median_of, scale_about_median
from stdk.design import Design
from stdk.features import Standardiser, column_sd
from stdk.kriging.neighbours import NeighbourFeatures
from stdk.network.layers import Member

CALIBRATION_GROUPS = ("near sites", "remote", "open site", "closed site")
REMOTE_SHARES = (0.1, 0.3)  # quantiles of site density: a place is remote below the first, and not above the second
OPEN_RECENCIES = (0.75, 0.95)  # a long record that ended 17 steps ago is closed, and one that ended 3 ago is open
ROWS_PER_BATCH = 4096  # keeps the hidden layers in the processor's cache
ONE_REPORT = 0.6  # about the history weight that one other report gives


class Inputs(NamedTuple):
    """What a network is given. The groups broadcast against the first, which has the full leading shape."""

    neighbours: NeighbourFeatures
    covariates: torch.Tensor
    spatial_bases: torch.Tensor
    temporal_bases: torch.Tensor

    @property
    def groups(self) -> list[torch.Tensor]:
        return [self.neighbours.values, self.covariates, self.spatial_bases, self.temporal_bases]

    def split(self, n_rows: int) -> Iterator["Inputs"]:
        """Along the first axis, into batches of about so many predictions."""
        shape = self.neighbours.values.shape[:-1]
        size = max(n_rows // max(shape[1:].numel(), 1), 1)
        for features, *others in zip(*(group.expand(*shape, -1).split(size) for group in self.groups), strict=True):
            yield Inputs(NeighbourFeatures(features, self.neighbours.names), *others)


class Embedding(NamedTuple):
    """A design's basis functions, laid over the extent of the training data."""

    design: Design
    standardiser: Standardiser
    period: float | None

    def of_places(self, xy: np.ndarray) -> torch.Tensor:
        return torch.tensor(spatial_bases(self.standardiser.unit_square(xy), self.design.spatial_knots)).float()

    def of_times(self, t: np.ndarray) -> torch.Tensor:
        trend = temporal_bases(self.standardiser.unit_interval(t), self.design.temporal_knots)
        return torch.tensor(np.hstack([trend, seasonal_bases(t, self.period)])).float()


class Architecture(NamedTuple):
    """The kind of member, and the neighbour features whose sum the members' quantiles are added to."""

    member: Callable[[Sequence[int], Sequence[float], torch.Generator], Member]
    offset_features: tuple[str, ...]


class Ensemble(nn.Module):
    """Maps `Inputs`, whose groups have these `widths`, to standardised quantiles at the `levels`."""

    def __init__(
        self,
        architecture: Architecture,
        design: Design,
        widths: Sequence[int],
        levels: Sequence[float],
        n_strata: int,
        seed: int,
    ) -> None:
        super().__init__()
        generator, (n_features, n_covariates, *_) = torch.Generator().manual_seed(seed), widths
        self.widths, self.levels, self._offset_features = widths, levels, architecture.offset_features
        self.members = nn.ModuleList(
            architecture.member([sum(widths), *design.hidden], levels, generator) for _ in range(design.members)
        )
        self.feature_mean, self.feature_sd = nn.Buffer(torch.zeros(n_features)), nn.Buffer(torch.ones(n_features))
        self.residual_sd = nn.Buffer(torch.ones(()))
        self.remote_densities = nn.Buffer(torch.zeros(len(REMOTE_SHARES)))
        self.shrinkage = nn.Buffer(torch.ones(2))  # the share of the correction kept at a new place, and at a site
        self.conformal_scales = nn.Buffer(torch.ones(len(CALIBRATION_GROUPS), len(levels)))
        self.strata = StratumCalibration(n_strata, n_covariates, levels) if n_strata > 1 else None
        # For each weight of the external drift: a further log conformal scale in its gaps, and where it is known.
        self._weight_columns = list(design.drift_groups)
        log_scales = torch.zeros(len(self._weight_columns), 2, len(levels))
        self.drift_log_scales = nn.Buffer(log_scales, persistent=bool(self._weight_columns))

    def fit_standardisation(self, features: NeighbourFeatures, y: torch.Tensor) -> None:
        if features.names:
            self.feature_mean.copy_(features.values.mean(0))
            self.feature_sd.copy_(torch.tensor(column_sd(features.values.numpy())).clamp(min=1e-2))
            self.residual_sd.copy_((y - self.estimate(features)).std().clamp(min=1e-3))
            log_density = features["log_density_middle"].numpy()
            self.remote_densities.copy_(torch.tensor(np.quantile(log_density, REMOTE_SHARES)))

    def estimate(self, features: NeighbourFeatures) -> torch.Tensor:
        """The kriged estimate, or zero for a network without neighbour features."""
        zero = features.values.new_zeros(features.values.shape[:-1])
        return sum((features[name] for name in self._offset_features), zero)

    def standardise(self, inputs: Inputs) -> torch.Tensor:
        """Rows (n, inputs) on the network's device, from groups of one shape. Neighbour features are standardised."""
        features, *others = (group.to(self.feature_mean.device) for group in inputs.groups)
        return torch.cat([(features - self.feature_mean).div_(self.feature_sd), *others], dim=-1).flatten(0, -2)

    @torch.no_grad()
    def raw_quantiles(self, inputs: Inputs, members: Sequence[nn.Module]) -> np.ndarray:
        """The estimate plus the members' mean, before shrinkage and calibration."""
        estimate = self.estimate(inputs.neighbours)
        batches = map(self.standardise, inputs.split(ROWS_PER_BATCH))
        residual = torch.cat([torch.stack([member(rows) for member in members]).mean(0) for rows in batches])
        residual = (residual * self.residual_sd).cpu().view(*estimate.shape, len(self.levels))
        return (estimate[..., None] + residual).double().numpy()

    def shrink_to_kriging(self, quantiles: np.ndarray, features: NeighbourFeatures) -> np.ndarray:
        """Move all quantiles together, so that the median keeps only the `shrinkage` share of its correction."""
        if (self.shrinkage == 1).all():
            return quantiles
        correction = median_of(quantiles, self.levels) - self.estimate(features).numpy()[..., None]
        kept = np.interp(features["history_weight"].numpy(), [0, ONE_REPORT], self.shrinkage.cpu().numpy())
        return quantiles - (1 - kept[..., None]) * correction

    def quantiles(self, inputs: Inputs, members: Sequence[nn.Module] = ()) -> np.ndarray:
        shrunk = self.shrink_to_kriging(self.raw_quantiles(inputs, members or list(self.members)), inputs.neighbours)
        membership = self.membership(inputs.neighbours)
        scales = membership @ self.conformal_scales.cpu().numpy()
        if self.strata:  # A site's own history says more about it than its stratum does.
            near_sites, remote, _, _ = np.moveaxis(membership, -1, 0)
            scales *= 1 + (near_sites + remote)[..., None] * (self.strata.scales(inputs.covariates.numpy()) - 1)
        for column, (in_gap, known) in zip(self._weight_columns, self.drift_log_scales.cpu().numpy(), strict=True):
            scales *= np.exp(in_gap + inputs.covariates[..., [column]].numpy() * (known - in_gap))
        return scale_about_median(shrunk, scales, self.levels)

    def membership(self, features: NeighbourFeatures) -> np.ndarray:
        """Each row's share (..., 4) in the `CALIBRATION_GROUPS`. Shares change smoothly, so maps have no seam."""
        at_site = remote = is_open = np.zeros(features.values.shape[:-1])
        if features.names:
            at_site = features["history_weight"].numpy().clip(0, 1)
            remote = np.interp(features["log_density_middle"].numpy(), self.remote_densities.cpu().numpy(), [1, 0])
            recency = features["weight_within_8"].numpy() / at_site.clip(min=1e-6)
            is_open = np.interp(recency, OPEN_RECENCIES, [0, 1])
        shares = [(1 - at_site) * (1 - remote), (1 - at_site) * remote, at_site * is_open, at_site * (1 - is_open)]
        return np.stack(shares, axis=-1)
