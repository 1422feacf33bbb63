"""The neighbour features of one panel. Each starts as a kernel between places and sites, times a fixed table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stdk.arrays import matmul
from stdk.kriging.climatology import Panel
from stdk.kriging.covariance import Covariance, rational_quadratic, squared_distance
from stdk.kriging.leave_one_out import DualKriging, SiteHistory

# Distances in site spacings.
KERNEL_RADII = {"near": 0.5, "middle": 2.0, "far": 8.0}
HISTORY_RADIUS = 0.1

Product = Callable[[np.ndarray, np.ndarray], np.ndarray]
NO_SITES = (np.empty(0, int), np.empty(0, int))


@dataclass(frozen=True)
class NeighbourFeatures:
    """`values` (..., f), whose columns are read by name: ``features["estimate"]``."""

    values: np.ndarray
    names: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[..., self.names.index(name)]


class PanelKriging:
    """Tables are (T, f, s), so that a run of steps is one matrix and so is a single step."""

    def __init__(
        self,
        panel: Panel,
        covariances: Mapping[str, Covariance],
        solved: Mapping[str, DualKriging],
        drift: Sequence[DualKriging],
    ) -> None:
        self.panel, self.covariances, self.solved = panel, covariances, solved
        self._dual_weights = {name: self._by_step(name, each.dual_weights) for name, each in solved.items()}
        self._corrections = {
            name: self._by_step(name, each.leave_one_out_correction()) for name, each in solved.items()
        }
        for each in drift:  # kriged as the anomalies are, so it shares their kernel
            for tables, table in (
                (self._dual_weights, each.dual_weights),
                (self._corrections, each.leave_one_out_correction()),
            ):
                tables["anomalies"] = np.hstack([tables["anomalies"], _steps_first([table])])

        # At a step that a site did not report, it enters through its history alone, as it did in training.
        absent = _steps_first([1 - panel.present])
        self._absent_corrections = {name: each * absent for name, each in self._corrections.items() if name != "values"}

        self._smoothed = {"anomaly": panel.anomalies}
        if panel.feature_options.kriges_values:
            self._smoothed |= {"value": panel.values, "climatology": panel.climatology}
        moments = [panel.weights * moment for table in self._smoothed.values() for moment in (table, table**2)]
        self._moments = _steps_first([panel.weights, *moments])
        self._covariate_totals = (
            _steps_first(panel.weights * panel.covariates.T[..., None]) if panel.feature_options.kriges_values else None
        )

        self._site_history = SiteHistory(panel, self._left_out_estimate())
        history = self._site_history.from_other_steps()
        self.history_names, self._history = tuple(history), _steps_first([*history.values()])
        # Where a site reported, kriging has already taken up most of what is peculiar to it.
        share = solved["values" if panel.feature_options.kriges_values else "levels"].residual_share()
        self._remaining_history = self._history * np.where(panel.present > 0, share, 1).T[:, None, :]

    def series(self, xy: np.ndarray, covariates: np.ndarray, steps: np.ndarray, own_site: bool) -> NeighbourFeatures:
        """Features (m, T, f) of every place at every step. Without `own_site`, a site is left out of its own."""
        index = _as_slice(steps - self.panel.first_step)

        def product(kernel: np.ndarray, table: np.ndarray) -> np.ndarray:
            sums = matmul(kernel, table[index].reshape(len(steps) * table.shape[1], table.shape[2]).T)
            return sums.reshape(len(xy), len(steps), table.shape[1])

        places, sites = NO_SITES if own_site else self._match_sites(xy)
        corrections = {name: table[:, :, sites][index].transpose(2, 0, 1) for name, table in self._corrections.items()}
        return self._features(xy, covariates, product, (places, sites), corrections)

    def scattered(self, xy: np.ndarray, covariates: np.ndarray, steps: np.ndarray) -> NeighbourFeatures:
        """Features (m, 1, f) of each place at its own step. Rows must come in order of step."""
        distinct, sizes = np.unique(steps - self.panel.first_step, return_counts=True)

        def product(kernel: np.ndarray, table: np.ndarray) -> np.ndarray:
            runs = zip(np.split(kernel, np.cumsum(sizes)[:-1]), distinct.tolist(), strict=True)
            return np.vstack([run @ table[step].T for run, step in runs])[:, None]

        return self._features(xy, covariates, product, NO_SITES, {})

    def site_histories(self, xy: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The history features (2, m, h) of rows at training sites: from all other steps, and as if closed."""
        sites, steps = self._match_sites(xy)[1], steps - self.panel.first_step
        closed = [table[sites, steps] for table in self._site_history.as_if_closed().values()]
        return np.stack([self._history[steps, :, sites], np.column_stack(closed)])

    def _left_out_estimate(self) -> np.ndarray:
        """(s, T): each site kriged from the others, which its residuals are measured against."""
        panel, distance2 = self.panel, squared_distance(self.panel.xy, self.panel.xy)
        parts = [
            self.covariances[name].between(distance2, panel.covariates, panel.covariates)
            @ self._dual_weights[name][:, 0].T
            - self._corrections[name][:, 0].T
            for name in (["values"] if panel.feature_options.kriges_values else self.covariances)
        ]
        return np.sum(parts, axis=0)

    def _features(
        self,
        xy: np.ndarray,
        covariates: np.ndarray,
        product: Product,
        left_out: tuple[np.ndarray, np.ndarray],
        corrections: Mapping[str, np.ndarray],
    ) -> NeighbourFeatures:
        """`left_out` pairs places with the sites that they are, whose `corrections` are subtracted."""
        own_covariates, (left_out_places, _) = covariates.astype(np.float32), left_out
        distance2 = squared_distance(xy.astype(np.float32), self.panel.xy)
        kriged = {
            name: product(
                covariance.between(distance2, own_covariates, self.panel.covariates), self._dual_weights[name]
            )
            for name, covariance in self.covariances.items()
        }
        for name, correction in corrections.items():
            kriged[name][left_out_places] -= correction
        distance2[left_out] = np.inf
        history = self._use_history(distance2, product, kriged)

        anomaly, previous_anomaly, next_anomaly, *kriged_drift = np.moveaxis(kriged["anomalies"], -1, 0)
        kriged = {name: table[..., 0] for name, table in kriged.items()}
        climatology = kriged["levels"] + kriged.get("seasons", 0)
        estimate, columns = climatology + anomaly, {}
        if "values" in kriged:
            estimate = (kriged["values"] + estimate) / 2
            columns["kriged_value_contrast"] = kriged["values"] - estimate
        columns |= {"climatology": climatology, "level": kriged["levels"], "anomaly": anomaly}
        # Saved networks have a weight for this second copy of the estimate.
        columns |= {"previous_anomaly": previous_anomaly, "next_anomaly": next_anomaly, "estimate_copy": estimate}

        log_density = {}
        for scale, radius in KERNEL_RADII.items():
            kernel = rational_quadratic(distance2, radius)
            weight, mean, log_variance = self._local_moments(product(kernel, self._moments))
            log_density[scale] = np.log(weight + 1e-3)
            if "values" in kriged:
                columns[f"value_contrast_{scale}"] = mean["value"] - estimate
            columns[f"anomaly_contrast_{scale}"] = mean["anomaly"] - anomaly
            for name in ("value", "anomaly", "climatology") if "values" in kriged else ("anomaly",):
                columns[f"log_{name}_variance_{scale}"] = log_variance[name]
            if self._covariate_totals is not None and scale == "middle":
                contrasts = own_covariates[:, None] - product(kernel, self._covariate_totals) / weight[..., None]
                columns |= {f"covariate_contrast_{k}": contrasts[..., k] for k in range(contrasts.shape[-1])}

        columns |= {f"drift_{index}": each for index, each in enumerate(kriged_drift)}

        # The order is that of saved networks' weights.
        first = {"estimate": estimate, "log_density_middle": log_density["middle"]}
        last = {"log_density_near": log_density["near"], "log_density_far": log_density["far"], **columns}
        values = np.stack([*first.values(), *np.moveaxis(history, -1, 0), *last.values()])
        return NeighbourFeatures(np.moveaxis(values, 0, -1), (*first, *self.history_names, *last))

    def _use_history(self, distance2: np.ndarray, product: Product, kriged: dict[str, np.ndarray]) -> np.ndarray:
        """The history (m, T, h) of sites within `HISTORY_RADIUS`. Takes them out of `kriged` where they are absent."""
        close = np.flatnonzero(distance2.min(0) < HISTORY_RADIUS**2)
        if not (self.panel.sites_repeat and len(close)):
            return np.broadcast_to(np.float32(0), (*kriged["anomalies"].shape[:2], len(self.history_names)))
        taper = (1 - distance2[:, close] / HISTORY_RADIUS**2).clip(min=0) ** 2
        history = NeighbourFeatures(product(taper, self._remaining_history[..., close]), self.history_names)
        total_weight = history["history_weight"][..., None].clip(min=1)  # several close sites are averaged
        for name, corrections in self._absent_corrections.items():
            kriged[name] -= product(taper, corrections[..., close]) / total_weight
        return history.values / total_weight

    def _local_moments(self, sums: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray]]:
        """The kernel's total weight, and its mean and log variance of each smoothed table."""
        weight, *moments = np.moveaxis(sums, -1, 0)
        weight, totals, means, log_variances = weight + 1e-8, iter(moments), {}, {}
        for name in self._smoothed:
            means[name], mean_square = next(totals) / weight, next(totals) / weight
            log_variances[name] = np.log((mean_square - means[name] ** 2).clip(min=0) + 1e-3)
        return weight, means, log_variances

    def _by_step(self, name: str, table: np.ndarray) -> np.ndarray:
        """Lay dual weights out over the steps. Anomalies also get those of the previous and the next step."""
        if name == "levels":
            table = np.broadcast_to(table, self.panel.values.shape)
        if name == "seasons":
            table = table @ self.panel.harmonics.T
        if name != "anomalies":
            return _steps_first([table])
        padded = np.pad(table, ((0, 0), (1, 1)))
        return _steps_first([table, padded[:, :-2], padded[:, 2:]])

    def _match_sites(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return which places are training sites, and which sites they are."""
        known, asked = self.panel.sites @ [1, 1j], xy @ [1, 1j]
        site = np.minimum(np.searchsorted(known, asked), len(known) - 1)
        places = np.flatnonzero(known[site] == asked)
        return places, site[places]


def _steps_first(tables: np.ndarray | list[np.ndarray]) -> np.ndarray:
    """From f tables (s, T) to (T, f, s)."""
    return np.ascontiguousarray(np.transpose(tables, (2, 0, 1)))


def _as_slice(steps: np.ndarray) -> slice | np.ndarray:
    """Consecutive steps as a slice, which spares a copy of every table."""
    return slice(steps[0], steps[-1] + 1) if (np.diff(steps) == 1).all() else steps
