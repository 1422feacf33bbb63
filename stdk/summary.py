"""What a fit found, in the data's own units."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stdk import metrics
from stdk.features import Features
from stdk.kriging.covariance import MIN_NUGGET
from stdk.network import CALIBRATION_GROUPS, Ensemble
from stdk.network.layers import LogLinearScale
from stdk.observations import find_sites
from stdk.transforms import LogShift


@dataclass(frozen=True, repr=False)
class Summary:
    """Distances are in the units of ``xy``, and other sizes in those of ``z``.

    A model on logarithms has sizes that grow with the level. They are given at the `median` observation.

    Attributes
    ----------
    estimator : str
    rows, sites, steps : int
    spacing : float
        The median distance from a site to the next.
    median : float
    covariances : DataFrame
        For each kriged table: the range, standard deviation and smoothness (0 exponential, 1 Matérn 3/2) of the long
        and the short structure, and the standard deviation of the nugget. That includes the sampling error of a
        value with the median count, or for levels and seasons, of a record of 15 such values.
    instruments : DataFrame
        For each group but the reference: its offset and noise, and the sites that they rest on.
    shrinkage : dict
        The share of the network's correction that is kept at a new place and at a site. Empty if there is none.
    conformal_scales : DataFrame
        What each quantile's distance from the median is multiplied by, in each calibration group.
    held_out : dict
        `stdk.metrics.score` of `predict_held_out`. Those rows also chose checkpoints and scales, and informed the
        covariances, so the scores flatter slightly; `stdk.cross_validate` gives clean ones. Empty if there are none.
    """

    estimator: str
    rows: int
    sites: int
    steps: int
    spacing: float
    median: float
    covariances: pd.DataFrame
    instruments: pd.DataFrame
    shrinkage: dict[str, float]
    conformal_scales: pd.DataFrame
    held_out: dict[str, float]

    def __repr__(self) -> str:
        sections = {
            "Covariances": self.covariances,
            "Instruments, against the reference": self.instruments,
            "Shrinkage: the share of the network's correction that is kept": _one_row(self.shrinkage),
            "Conformal scales, by quantile": self.conformal_scales,
            "Held-out sites, which also calibrated the intervals": _one_row(self.held_out),
        }
        head = (
            f"{self.estimator}: {self.rows:,} rows at {self.sites:,} sites and {self.steps:,} steps\n"
            f"Site spacing {_format(self.spacing)}. Sizes are at the median value, {_format(self.median)}."
        )
        tables = (
            f"{title}\n{table.to_string(float_format=_format)}" for title, table in sections.items() if table.size
        )
        return "\n\n".join([head, *tables])


def summarise(estimator: str, features: Features, ensemble: Ensemble, held_out: np.ndarray | None) -> Summary:
    """`held_out` has the quantiles (n, q) of the observations at the ensemble's levels, in the data's units."""
    rows, transform = features.observations, features.options["transform"]
    median = float(np.median(rows.z))
    # The delta method: how much the data change for one unit of the working scale.
    slope = max(median, 0) + transform.shift if isinstance(transform, LogShift) else 1.0
    instruments = {
        group: {"offset": slope * offset, "noise_sd": slope * noise, "shared_sites": shared_sites}
        for group, (offset, noise, shared_sites) in features.instruments.agreements.items()
    }
    is_scored = np.zeros(len(rows.z), bool) if held_out is None else np.isfinite(held_out[:, 0])
    scores, scales = {}, pd.DataFrame()
    if held_out is not None and is_scored.any():
        table = pd.DataFrame(held_out[is_scored], columns=metrics.quantile_columns(ensemble.levels))
        scores = metrics.score(table.assign(observed=rows.z[is_scored])).to_dict("records")[0]
    if held_out is None or is_scored.any():
        scales = pd.DataFrame(ensemble.conformal_scales, CALIBRATION_GROUPS, ensemble.levels, float)
        scales = scales.drop(columns=0.5).iloc[: None if features.kriging else 1]
    has_correction = features.kriging and not isinstance(ensemble.members[0], LogLinearScale)
    return Summary(
        estimator=estimator,
        rows=len(rows.z),
        sites=len(find_sites(rows.xy)[0]),
        steps=len(features.timeline.times),
        spacing=float(features.standardiser.spacing),
        median=median,
        covariances=_describe_covariances(features, slope * float(features.standardiser.sd)),
        instruments=pd.DataFrame.from_dict(instruments, orient="index"),
        shrinkage=dict(zip(("new_place", "site"), ensemble.shrinkage.tolist(), strict=True)) if has_correction else {},
        conformal_scales=scales,
        held_out=scores,
    )


def _describe_covariances(features: Features, data_sd: float) -> pd.DataFrame:
    """`data_sd` is the size of one standardised unit. Tables of zeros, such as the levels of one step, are left out."""
    described = {}
    for name, covariance in features.kriging.covariances.items() if features.kriging else ():
        assert features.kriging
        if not (unit := data_sd * features.kriging.variance_factor(name) ** 0.5):
            continue
        row = {}
        for label, structure in {"long": covariance.long, "short": covariance.short}.items():
            row[f"{label}_range"] = features.standardiser.spacing / structure.inverse_range
            row[f"{label}_sd"] = unit * structure.sill**0.5
            row[f"{label}_smoothness"] = structure.smoothness
        row["nugget_sd"] = unit * (MIN_NUGGET + covariance.nugget + covariance.sampling_variance) ** 0.5
        described[name] = row
    return pd.DataFrame.from_dict(described, orient="index")


def _one_row(values: dict[str, float]) -> pd.DataFrame:
    return pd.DataFrame([values], index=[""])


def _format(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
