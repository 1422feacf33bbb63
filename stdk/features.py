"""The training rows with their neighbour covariates: the half of a fit that needs no network."""

from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch

from stdk.instruments import Agreement, Instruments
from stdk.neighbours.neighbourhood import Neighbourhood
from stdk.neighbours.panel import Rows
from stdk.neighbours.patch import ESTIMATE
from stdk.neighbours.recipe import choose_recipe
from stdk.observations import Observations, find_sites
from stdk.progress import Progress
from stdk.scales import Scales
from stdk.storage import FORMAT_VERSION, Arrays, nested, read_state, under, write_state
from stdk.timeline import Timeline
from stdk.transforms import LogShift

VARIOGRAM_PLACES = 64


class Features:
    """Made by `DeepKriging.build_features` for `DeepKriging.fit_features`.

    Those read in an older ``format_version`` are evaluated as that format was, so that saved models keep their answers.
    """

    @torch.no_grad()
    def __init__(
        self,
        observations: Observations,
        instruments: Instruments,
        transform: LogShift | None,
        period: float | None,
        neighbours: bool,
        seed: int,
        solved: Arrays | None = None,
        progress: Progress | None = None,
        format_version: int = FORMAT_VERSION,
    ) -> None:
        self.observations, self.instruments, self.period = observations, instruments, period
        self.format_version = format_version
        self.options = {"transform": transform, "period": period, "neighbours": neighbours, "seed": seed}
        self.scales, self.timeline = Scales(observations, transform), Timeline(observations.t)
        counts = np.ones(len(observations.z)) if observations.counts is None else observations.counts
        self.rows = Rows(
            self.scales.in_spacings(observations.xy),
            self.scales.covariates(observations.covariate_columns)[:, self.scales.is_static],
            self.timeline.step,
            self.scales.standardise(observations.z),
            counts / np.median(counts),
            self.scales.standardise_spread(instruments.noise) ** 2,
        )
        recipe = choose_recipe(format_version, len(observations.z) / len(find_sites(observations.xy)[0]))
        self.neighbourhood = (
            Neighbourhood(self.rows, self.timeline.times, period, seed, solved, progress, recipe)
            if neighbours
            else None
        )

    def temporal_variogram(self) -> np.ndarray:
        """How fast the kriged field changes with time, from a sample of the places observed."""
        sample = self.rows.take(np.linspace(0, len(self.rows.y) - 1, VARIOGRAM_PLACES).astype(int))
        steps = np.arange(len(self.timeline.times))
        if not self.neighbourhood:
            return np.empty((2, 0))
        field = self.neighbourhood.series(sample.xy, sample.traits, steps, own_site=True)[..., ESTIMATE]
        return self.timeline.variogram(field.numpy(), self.rows.y.var())

    def save(self, folder: str | Path) -> None:
        """Write ``features.json`` and ``features.safetensors`` into the folder."""
        arrays = nested("observations", self.observations._asdict())
        arrays |= nested("solved", self.neighbourhood.arrays if self.neighbourhood else {})
        description = describe_options(self.options) | {"format_version": self.format_version}
        if self.format_version > 1:
            description["agreements"] = {group: each._asdict() for group, each in self.instruments.agreements.items()}
            arrays |= {"groups": self.instruments.groups, "strata": self.instruments.strata}
        write_state(folder, "features", description, arrays)

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        description, arrays = read_state(folder, "features")
        observations = Observations(**under("observations", arrays))
        agreements = {int(group): Agreement(**each) for group, each in description.pop("agreements", {}).items()}
        groups, strata = (arrays.get(name, np.zeros(len(observations.z), int)) for name in ("groups", "strata"))
        instruments = Instruments(groups, strata, agreements)
        return cls(observations, instruments, **restore_options(description), solved=under("solved", arrays))


def describe_options(options: dict[str, Any]) -> dict[str, Any]:
    """Options as plain JSON values."""
    return options | {"transform": options["transform"] and asdict(options["transform"])}


def restore_options(description: dict[str, Any]) -> dict[str, Any]:
    """Undo `describe_options`."""
    return description | {"transform": description["transform"] and LogShift(**description["transform"])}
