"""The neighbour covariates of one panel. Each starts as a kernel between places and sites, times a fixed table."""

from collections.abc import Callable, Mapping

import numpy as np
import torch

from stdk.neighbours.covariance import Covariance, squared_distance
from stdk.neighbours.history import History
from stdk.neighbours.kriging import Solution
from stdk.neighbours.panel import Panel, reach

# Distances in site spacings.
LOCAL_RANGES = (0.5, 2.0, 8.0)
HISTORY_RADIUS = 0.1

# Columns of the result that are read by position.
ESTIMATE, DENSITY, HISTORY = 0, 1, 2

Product = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]


class Patch:
    """Tables are (T, f, s), so that a run of steps is one matrix and so is a single step."""

    def __init__(self, panel: Panel, covariances: Mapping[str, Covariance], solutions: Mapping[str, Solution]) -> None:
        self.panel, self.covariances, self.solutions = panel, covariances, solutions
        self.weights = {name: self._spread(name, solution.weights) for name, solution in solutions.items()}
        self.own_shares = {name: self._spread(name, solution.own_share()) for name, solution in solutions.items()}

        # A site that is silent at a step speaks through its history alone, as it did in training.
        silent = _table(1 - panel.present[..., None])
        self.silent_shares = {name: shares * silent for name, shares in self.own_shares.items() if name != "values"}

        moments = [panel.anomalies, panel.anomalies**2]
        if panel.recipe.direct:
            moments += [panel.values, panel.values**2, panel.usual, panel.usual**2]
        self.moments = _table(torch.stack([panel.trust, *(panel.trust * moment for moment in moments)], dim=-1))
        self.trait_totals = _table(panel.trust[..., None] * panel.traits[:, None, :])

        self._past = History(panel, self._krige_from_others())
        self.history = _table(self._past.whole())
        # Where a site reported, kriging has already taken up most of what is peculiar to it.
        unexplained = solutions["values" if panel.recipe.direct else "levels"].unexplained()
        self.history_left = self.history * torch.where(panel.present > 0, unexplained, 1).T[:, None, :]

    def series(self, xy: np.ndarray, traits: np.ndarray, steps: np.ndarray, own_site: bool) -> torch.Tensor:
        """Covariates (m, T, f) of every place at every step."""
        index = _as_slice(steps - self.panel.first_step)

        def product(kernel: torch.Tensor, table: torch.Tensor) -> torch.Tensor:
            return (kernel @ table[index].flatten(0, 1).T).view(len(xy), len(steps), table.shape[1])

        places, sites = (np.empty(0, int),) * 2 if own_site else self._find_sites(xy)
        own_shares = {name: table[:, :, sites][index].permute(2, 0, 1) for name, table in self.own_shares.items()}
        return self._covariates(xy, traits, product, (places, sites), own_shares)

    def scattered(self, xy: np.ndarray, traits: np.ndarray, steps: np.ndarray) -> torch.Tensor:
        """Covariates (m, 1, f) of each place at its own step. Rows must come in order of step."""
        distinct, sizes = np.unique(steps - self.panel.first_step, return_counts=True)

        def product(kernel: torch.Tensor, table: torch.Tensor) -> torch.Tensor:
            runs = zip(kernel.split(sizes.tolist()), distinct.tolist(), strict=True)
            return torch.cat([run @ table[step].T for run, step in runs])[:, None]

        return self._covariates(xy, traits, product, (np.empty(0, int),) * 2, {})

    def own_history(self, xy: np.ndarray, steps: np.ndarray) -> torch.Tensor:
        """The history columns (2, m, h) of rows at training sites: whole, and stale."""
        sites, steps = self._find_sites(xy)[1], steps - self.panel.first_step
        return torch.stack([self.history[steps, :, sites], self._past.stale()[sites, steps]])

    def _krige_from_others(self) -> torch.Tensor:
        """(s, T): the estimate that each site's history is measured against."""
        panel, distance2 = self.panel, squared_distance(self.panel.xy, self.panel.xy)
        parts = [
            self.covariances[name].between(distance2, panel.traits, panel.traits) @ self.weights[name][:, 0].T
            - self.own_shares[name][:, 0].T
            for name in (["values"] if panel.recipe.direct else self.covariances)
        ]
        return torch.stack(parts).sum(0)

    def _covariates(
        self,
        xy: np.ndarray,
        traits: np.ndarray,
        product: Product,
        left_out: tuple[np.ndarray, ...],
        own_shares: Mapping[str, torch.Tensor],
    ) -> torch.Tensor:
        place_traits = torch.tensor(traits).float()
        distance2 = squared_distance(torch.tensor(xy).float(), self.panel.xy)
        kriged = {
            name: product(covariance.between(distance2, place_traits, self.panel.traits), self.weights[name])
            for name, covariance in self.covariances.items()
        }
        for name, share in own_shares.items():
            kriged[name][left_out[0]] -= share
        distance2[left_out] = torch.inf

        history = torch.zeros(*kriged["anomalies"].shape[:2], self.history.shape[1])
        close = (distance2.amin(0) < HISTORY_RADIUS**2).nonzero()[:, 0]
        if self.panel.sites_repeat and len(close):
            fade = (1 - distance2[:, close] / HISTORY_RADIUS**2).clamp_(min=0).square_()
            history = product(fade, self.history_left[..., close])
            crowd = history[..., :1].clamp(min=1)
            history /= crowd
            for name, shares in self.silent_shares.items():
                kriged[name] -= product(fade, shares[..., close]) / crowd

        anomaly, usual = kriged["anomalies"], kriged["levels"] + kriged.get("seasons", 0)
        estimate, direct, columns = usual + anomaly[..., :1], self.panel.recipe.direct, []
        if direct:
            estimate = (kriged["values"] + estimate) / 2
            columns.append(kriged["values"] - estimate)
        columns += [usual, kriged["levels"], anomaly, estimate]

        densities = []
        for radius in LOCAL_RANGES:
            kernel = reach(distance2, radius)
            sums = product(kernel, self.moments)
            weight = sums[..., :1] + 1e-8
            densities.append((weight + 1e-3).log())
            means, squares = sums[..., 1::2] / weight, sums[..., 2::2] / weight
            spreads = ((squares - means**2).clamp(min=0) + 1e-3).log()
            if not direct:
                columns += [means - anomaly[..., :1], spreads]
                continue
            columns += [means[..., 1:2] - estimate, means[..., :1] - anomaly[..., :1], spreads[..., [1, 0, 2]]]
            if radius == LOCAL_RANGES[1]:
                columns.append(place_traits[:, None] - product(kernel, self.trait_totals) / weight)

        return torch.cat([estimate, densities[1], history, densities[0], densities[2], *columns], dim=-1)

    def _spread(self, name: str, table: torch.Tensor) -> torch.Tensor:
        """Lay a layer's weights out over the steps; anomalies also speak for the steps either side."""
        if name == "levels":
            table = table.expand_as(self.panel.values)
        if name == "seasons":
            table = table @ self.panel.harmonics.T
        if name != "anomalies":
            return _table(table[..., None])
        padded = torch.nn.functional.pad(table, (1, 1))
        return _table(torch.stack([table, padded[:, :-2], padded[:, 2:]], dim=-1))

    def _find_sites(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return which places are training sites, and which sites they are."""
        known, asked = self.panel.sites @ [1, 1j], xy @ [1, 1j]
        site = np.minimum(np.searchsorted(known, asked), len(known) - 1)
        places = np.flatnonzero(known[site] == asked)
        return places, site[places]


def _table(columns: torch.Tensor) -> torch.Tensor:
    return columns.permute(1, 2, 0).contiguous()


def _as_slice(steps: np.ndarray) -> slice | np.ndarray:
    """Consecutive steps as a slice, which spares a copy of every table."""
    return slice(steps[0], steps[-1] + 1) if (np.diff(steps) == 1).all() else steps
