"""Groups of instruments that read differently, brought to the scale of a reference group."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stdk.observations import Observations, checked_array, find_sites
from stdk.transforms import LogShift, to_data_scale, to_working_scale

REFERENCE = 0
DEFAULT_NOISE = 0.5  # in standard deviations of the data
DEFAULT_WORTH_SITES = 2  # so that one odd pair of instruments does not set a whole group's offset
HALF_TRUST_PAIRS = 2


class Agreement(NamedTuple):
    """How a group's values differ from the reference's, on the model's working scale."""

    offset: float  # what it reads above the reference
    noise: float  # the standard deviation of that difference
    shared_sites: int  # with none, both figures are defaults


class Instruments(NamedTuple):
    """Each row's group and stratum, and how each group but the reference agrees with it."""

    groups: np.ndarray
    strata: np.ndarray
    agreements: dict[int, Agreement]

    @property
    def noise(self) -> np.ndarray:
        """Of each row, beyond the reference's own."""
        noise = np.zeros(len(self.groups))
        for group, agreement in self.agreements.items():
            noise[self.groups == group] = agreement.noise
        return noise


def harmonise(
    rows: Observations,
    groups: ArrayLike | None,
    strata: ArrayLike | None,
    transform: LogShift | None,
    default_offsets: Mapping[int, float],
) -> tuple[Observations, Instruments]:
    """Learn each group's agreement where it shares a site and a time with the reference, and take its offset out.

    Where the reference reported, its value alone is kept.
    """
    labels = np.zeros(len(rows.z), np.int64) if groups is None else _checked_labels("groups", groups, len(rows.z))
    strata = labels if strata is None else _checked_labels("strata", strata, len(rows.z))
    is_reference, y = labels == REFERENCE, to_working_scale(transform, rows.z)
    site, time = find_sites(rows.xy)[1], np.unique(rows.t, return_inverse=True)[1]
    cell = np.unique(site * (time.max() + 1) + time, return_inverse=True)[1]
    n_references = np.bincount(cell, is_reference)[cell]
    difference = y - np.bincount(cell, y * is_reference)[cell] / np.maximum(n_references, 1)

    z, agreements = rows.z.copy(), {}
    for group in np.unique(labels[~is_reference]).tolist():
        own = labels == group
        paired = own & (n_references > 0)
        default = Agreement(default_offsets.get(group, 0.0), DEFAULT_NOISE * float(y.std()), 0)
        agreements[group] = _compare(difference[paired], site[paired], default)
        z[own] = to_data_scale(transform, y[own] - agreements[group].offset)
    kept = is_reference | (n_references == 0)
    return rows._replace(z=z).take(kept), Instruments(labels[kept], strata[kept], agreements)


def _compare(difference: np.ndarray, site: np.ndarray, default: Agreement) -> Agreement:
    """Sites count nearly alike, however long their record: an instrument's own bias does not average out."""
    _, site, n_pairs = np.unique(site, return_inverse=True, return_counts=True)
    weight = 1 / (n_pairs + HALF_TRUST_PAIRS)[site]
    total = weight.sum() + DEFAULT_WORTH_SITES
    offset = (weight @ difference + DEFAULT_WORTH_SITES * default.offset) / total
    variance = (weight @ (difference - offset) ** 2 + DEFAULT_WORTH_SITES * default.noise**2) / total
    return Agreement(float(offset), float(np.sqrt(variance)), len(n_pairs))


def _checked_labels(name: str, values: ArrayLike, n: int) -> np.ndarray:
    labels = checked_array(name, values, (n,))
    if (wrong := labels[(labels < 0) | (labels % 1 != 0)]).size:
        raise ValueError(f"{name} must be whole numbers from 0 upwards, got {wrong[0]:g}")
    return labels.astype(np.int64)
