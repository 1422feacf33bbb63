"""The network stage: an ensemble that corrects the kriged estimate, and gives calibrated quantiles around it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from stdk.bases import seasonal_bases, spatial_bases, temporal_bases
from stdk.calibration import StratumCalibration, median_of, scale_about_median
from stdk.design import Design
from stdk.features import Standardiser, column_sd
from stdk.kriging.neighbours import NeighbourFeatures
from stdk.network.layers import Member
from stdk.storage import Arrays, nested, unnested

CALIBRATION_GROUPS = ("near sites", "remote", "open site", "closed site")
REMOTE_SHARES = (0.1, 0.3)  # quantiles of site density: a place is remote below the first, and not above the second
OPEN_RECENCIES = (0.75, 0.95)  # a long record that ended 17 steps ago is closed, and one that ended 3 ago is open
ROWS_PER_BATCH = 4096  # keeps the hidden layers in the processor's cache
ONE_REPORT = 0.6  # about the history weight that one other report gives


class Inputs(NamedTuple):
    """What a network is given. The groups broadcast against the first, which has the full leading shape."""

    neighbours: NeighbourFeatures
    covariates: np.ndarray
    spatial_bases: np.ndarray
    temporal_bases: np.ndarray

    @property
    def groups(self) -> list[np.ndarray]:
        return [self.neighbours.values, self.covariates, self.spatial_bases, self.temporal_bases]

    def split(self, n_rows: int) -> Iterator["Inputs"]:
        """Along the first axis, into batches of about so many predictions."""
        shape = self.neighbours.values.shape[:-1]
        size = max(n_rows // max(int(np.prod(shape[1:])), 1), 1)
        groups = [np.broadcast_to(group, (*shape, group.shape[-1])) for group in self.groups]
        for start in range(0, max(shape[0], 1), size):
            features, *others = (group[start : start + size] for group in groups)
            yield Inputs(NeighbourFeatures(features, self.neighbours.names), *others)


class Embedding(NamedTuple):
    """A design's basis functions, laid over the extent of the training data."""

    design: Design
    standardiser: Standardiser
    period: float | None

    def of_places(self, xy: np.ndarray) -> np.ndarray:
        return spatial_bases(self.standardiser.unit_square(xy), self.design.spatial_knots).astype(np.float32)

    def of_times(self, t: np.ndarray) -> np.ndarray:
        trend = temporal_bases(self.standardiser.unit_interval(t), self.design.temporal_knots)
        return np.hstack([trend, seasonal_bases(t, self.period)], dtype=np.float32)


class Architecture(NamedTuple):
    """The kind of member, and the neighbour features whose sum the members' quantiles are added to."""

    member: type[Member]
    offset_features: tuple[str, ...]

    def estimate(self, features: NeighbourFeatures) -> np.ndarray:
        """The kriged estimate, or zero for a network without neighbour features."""
        return sum((features[name] for name in self.offset_features), np.zeros(features.values.shape[:-1], np.float32))


@dataclass
class Ensemble:
    """Maps `Inputs` to standardised quantiles at the `levels`. Training fills it in, in the order of the fields."""

    architecture: Architecture
    design: Design
    levels: Sequence[float]
    feature_mean: np.ndarray
    feature_sd: np.ndarray
    residual_sd: np.ndarray
    remote_densities: np.ndarray
    members: list[Member]
    shrinkage: np.ndarray  # the share of the correction kept at a new place, and at a site
    conformal_scales: np.ndarray  # (`CALIBRATION_GROUPS`, q)
    strata: StratumCalibration | None = None
    # (weights of the external drift, 2, q): a further log conformal scale in its gaps, and where it is known.
    drift_log_scales: np.ndarray | None = None

    @classmethod
    def untrained(
        cls,
        architecture: Architecture,
        design: Design,
        levels: Sequence[float],
        features: NeighbourFeatures,
        y: np.ndarray,
    ) -> Self:
        """With the standardisation of these training rows, and no members."""
        statistics: list[Any] = [[], [], 1, np.zeros(len(REMOTE_SHARES))]
        if features.names:
            values, residual = features.values.astype(float), y - architecture.estimate(features)
            densities = np.quantile(features["log_density_middle"], REMOTE_SHARES)
            statistics = [values.mean(0), column_sd(values).clip(min=1e-2), max(residual.std(ddof=1), 1e-3), densities]
        mean, sd, residual_sd, densities = (np.array(each, np.float32) for each in statistics)
        scales = np.ones((len(CALIBRATION_GROUPS), len(levels)))
        return cls(architecture, design, levels, mean, sd, residual_sd, densities, [], np.ones(2), scales)

    def state(self) -> Arrays:
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        for index, member in enumerate(self.members):
            arrays |= nested(f"members.{index}", member.weights)
        return arrays | nested("strata", self.strata._asdict() if self.strata else {})

    @classmethod
    def from_state(cls, architecture: Architecture, design: Design, levels: Sequence[float], arrays: Arrays) -> Self:
        members = [architecture.member(unnested(f"members.{index}", arrays), levels) for index in range(design.members)]
        strata = StratumCalibration(**own) if (own := unnested("strata", arrays)) else None
        others = {name: value for name, value in arrays.items() if "." not in name}
        return cls(architecture, design, levels, members=members, strata=strata, **others)

    def standardise(self, inputs: Inputs) -> np.ndarray:
        """Rows (n, inputs), from groups of one shape. Neighbour features are standardised."""
        features, *others = inputs.groups
        rows = np.empty((*features.shape[:-1], sum(group.shape[-1] for group in inputs.groups)), np.float32)
        np.concatenate([(features - self.feature_mean) / self.feature_sd, *others], axis=-1, out=rows)
        return rows.reshape(-1, rows.shape[-1])

    def raw_quantiles(self, inputs: Inputs, members: Sequence[Member]) -> np.ndarray:
        """The estimate plus the members' mean, before shrinkage and calibration."""
        estimate = self.architecture.estimate(inputs.neighbours)
        batches = map(self.standardise, inputs.split(ROWS_PER_BATCH))
        residual = np.concatenate([np.mean([member(rows) for member in members], axis=0) for rows in batches])
        residual = self.residual_sd * residual.reshape(*estimate.shape, len(self.levels))
        return (estimate[..., None] + residual).astype(float)

    def shrink_to_kriging(self, quantiles: np.ndarray, features: NeighbourFeatures) -> np.ndarray:
        """Move all quantiles together, so that the median keeps only the `shrinkage` share of its correction."""
        if (self.shrinkage == 1).all():
            return quantiles
        correction = median_of(quantiles, self.levels) - self.architecture.estimate(features)[..., None]
        kept = np.interp(features["history_weight"], [0, ONE_REPORT], self.shrinkage)
        return quantiles - (1 - kept[..., None]) * correction

    def quantiles(self, inputs: Inputs, members: Sequence[Member] = ()) -> np.ndarray:
        shrunk = self.shrink_to_kriging(self.raw_quantiles(inputs, members or self.members), inputs.neighbours)
        membership = self.membership(inputs.neighbours)
        scales = membership @ self.conformal_scales
        if self.strata:  # A site's own history says more about it than its stratum does.
            near_sites, remote, _, _ = np.moveaxis(membership, -1, 0)
            scales *= 1 + (near_sites + remote)[..., None] * (self.strata.scales(inputs.covariates) - 1)
        if self.drift_log_scales is not None:
            for column, (in_gap, known) in zip(self.design.drift_groups, self.drift_log_scales, strict=True):
                scales *= np.exp(in_gap + inputs.covariates[..., [column]] * (known - in_gap))
        return scale_about_median(shrunk, scales, self.levels)

    def membership(self, features: NeighbourFeatures) -> np.ndarray:
        """Each row's share (..., 4) in the `CALIBRATION_GROUPS`. Shares change smoothly, so maps have no seam."""
        at_site = remote = is_open = np.zeros(features.values.shape[:-1])
        if features.names:
            at_site = features["history_weight"].clip(0, 1)
            remote = np.interp(features["log_density_middle"], self.remote_densities, [1, 0])
            recency = features["weight_within_8"] / at_site.clip(min=1e-6)
            is_open = np.interp(recency, OPEN_RECENCIES, [0, 1])
        shares = [(1 - at_site) * (1 - remote), (1 - at_site) * remote, at_site * is_open, at_site * (1 - is_open)]
        return np.stack(shares, axis=-1)
