"""Observations as a table of sites by time steps, split into lasting levels, seasons and passing anomalies."""

from typing import NamedTuple

import numpy as np
import torch

from stdk.bases import seasonal_bases
from stdk.neighbours.covariance import Layer, squared_distance
from stdk.neighbours.recipe import Recipe
from stdk.observations import find_sites

REGION_RANGE = 12.0  # in site spacings: wide enough that no single site sways its region's anomaly
MIN_REPORTS_PER_SITE = 2  # on average; with fewer, a level cannot be told from an anomaly


class Rows(NamedTuple):
    """Observations on the scales that the neighbourhood works in."""

    xy: np.ndarray  # (n, 2) in site spacings
    traits: np.ndarray  # (n, k) standardised static covariates
    step: np.ndarray  # (n,) index of the time step
    y: np.ndarray  # (n,) standardised response
    support: np.ndarray  # (n,) samples behind each value, over their median
    doubt: np.ndarray  # (n,) the variance that its group of instruments adds

    def take(self, index: np.ndarray) -> "Rows":
        return Rows(*(column[index] for column in self))


def reach(distance2: torch.Tensor, radius: float) -> torch.Tensor:
    """A smooth weight with a heavy tail, so that even a remote place has neighbours."""
    return (distance2 / radius**2).add_(1).reciprocal_().square_()


class Panel:
    """Spans ``steps`` and one more on either side. Rows that share a site and a step are averaged."""

    def __init__(self, rows: Rows, step_times: np.ndarray, period: float | None, steps: range, recipe: Recipe) -> None:
        self.recipe = recipe
        self.sites, site = find_sites(rows.xy)
        self.first_step, self.period = max(steps.start - 1, 0), period
        self.times = step_times[self.first_step : steps.stop + 1]
        self.xy = torch.tensor(self.sites).float()
        self.traits = torch.tensor(rows.traits[np.unique(site, return_index=True)[1]]).float()

        cell, shape = site * len(self.times) + rows.step - self.first_step, (len(self.sites), len(self.times))
        support, *totals = (np.bincount(cell, rows.support * w, np.prod(shape)) for w in (1, rows.y, rows.doubt))
        self.support = torch.tensor(support).float().view(shape)
        self.values, self.doubt = (
            torch.tensor(total / np.where(support > 0, support, 1)).float().view(shape) for total in totals
        )
        self.present = (self.support > 0).float()
        self.sites_repeat = bool(self.present.sum() >= MIN_REPORTS_PER_SITE * len(self.sites))
        self.trust = self.support / (self.support + 0.25)

        self.harmonics = torch.tensor(seasonal_bases(self.times, period)).float()
        self.levels, self.seasons = self._fit_sites()
        self.usual = self.levels + self.seasons @ self.harmonics.T
        self.anomalies = (self.values - self.usual) * self.present

    @property
    def layers(self) -> dict[str, Layer]:
        record = self.trust.sum(1, keepdim=True) / 12
        # Levels take no doubt: a group that stands in unusual places would be mistaken for a noisy one.
        tables = {"values": (self.values, self.support, self.doubt)} if self.recipe.direct else {}
        tables |= {"anomalies": (self.anomalies, self.support, self.doubt), "levels": (self.levels, record, 0 * record)}
        if self.period is not None:
            tables["seasons"] = (self.seasons, record.expand_as(self.seasons), 0 * self.seasons)
        return {name: Layer(self.xy, self.traits, *table) for name, table in tables.items()}

    def _fit_sites(self) -> tuple[torch.Tensor, torch.Tensor]:
        """Regress each site on a constant and the harmonics, net of what its region did while it reported."""
        design = torch.cat([torch.ones(len(self.times), 1), self.harmonics], dim=1)
        if not self.sites_repeat:
            return torch.zeros(len(self.sites), 1), torch.zeros(len(self.sites), self.harmonics.shape[1])
        ridge = torch.diag(torch.tensor([1e-6] + [self.recipe.season_ridge] * self.harmonics.shape[1]))
        products = design[:, :, None] * design[:, None, :]
        nearby = reach(squared_distance(self.xy, self.xy), REGION_RANGE)
        # The floor keeps a site from being its own region.
        crowd = nearby @ self.trust + 1
        regional = torch.zeros_like(self.values)
        weight = self.trust
        for _ in range(4):
            normal = torch.einsum("st,tij->sij", weight, products) + ridge
            fitted = torch.linalg.solve(normal, (weight * (self.values - regional)) @ design)
            residual = self.values - fitted @ design.T
            regional = nearby @ (self.trust * residual) / crowd
            if self.recipe.extreme:
                size = residual.abs().clamp(min=1e-6)
                weight = self.trust * (self.recipe.extreme * size[self.present > 0].median() / size).clamp(max=1) ** 2
        return fitted[:, :1], fitted[:, 1:]
