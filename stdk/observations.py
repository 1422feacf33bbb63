"""Checked inputs: the rows a model learns from, and the arrays it is asked about."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stdk.errors import TooFewPoints

MIN_SITES = 3


class Observations(NamedTuple):
    """``xy`` (n, 2), ``t`` (n,), ``z`` (n,), and optionally ``covariates`` (n, k) and ``counts`` (n,)."""

    xy: np.ndarray
    t: np.ndarray
    z: np.ndarray
    covariates: np.ndarray | None = None
    counts: np.ndarray | None = None

    @property
    def covariate_columns(self) -> np.ndarray:
        """The covariates as (n, k), with k = 0 when there are none."""
        return np.empty((len(self.z), 0)) if self.covariates is None else self.covariates

    def take(self, rows: np.ndarray) -> "Observations":
        covariates, counts = (None if column is None else column[rows] for column in (self.covariates, self.counts))
        return Observations(self.xy[rows], self.t[rows], self.z[rows], covariates, counts)


def checked_array(name: str, values: ArrayLike, *shapes: tuple[int | str, ...]) -> np.ndarray:
    """Return a finite float copy that has one of ``shapes``, in which a letter stands for any length."""
    try:
        array = np.array(values, order="C")
        if array.dtype.kind in "Mmc":
            raise TypeError(f"got {array.dtype}")
        array = array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from error
    if not any(_has_shape(array, shape) for shape in shapes):
        wanted = " or ".join(str(shape).replace("'", "") for shape in shapes)
        raise ValueError(f"{name} must have shape {wanted}, got {array.shape}")
    bad = np.argwhere(~np.isfinite(array))
    if len(bad):
        raise ValueError(f"{name} holds {len(bad)} NaN or infinite values, the first in row {bad[0, 0]}")
    return array


def checked_observations(
    xy: ArrayLike, t: ArrayLike, z: ArrayLike, covariates: ArrayLike | None, counts: ArrayLike | None
) -> Observations:
    """Check training rows for shape, finiteness and number."""
    places = checked_array("xy", xy, ("n", 2))
    n = len(places)
    rows = Observations(
        places,
        checked_array("t", t, (n,)),
        checked_array("z", z, (n,)),
        None if covariates is None else checked_array("covariates", covariates, (n, "k")),
        None if counts is None else checked_array("counts", counts, (n,)),
    )
    if rows.counts is not None and (rows.counts <= 0).any():
        raise ValueError(f"counts must be positive, got {rows.counts.min():g}")
    n_sites = len(find_sites(places)[0])
    if n_sites < MIN_SITES:
        raise TooFewPoints(f"too few points: at least {MIN_SITES} distinct places are needed, got {n_sites}")
    return rows


def find_sites(xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct places (s, 2) and each row's index among them."""
    # As complex numbers, pairs sort many times faster than with unique(axis=0).
    places, index = np.unique(xy[:, 0] + 1j * xy[:, 1], return_inverse=True)
    return np.column_stack([places.real, places.imag]), index


def _has_shape(array: np.ndarray, shape: tuple[int | str, ...]) -> bool:
    return array.ndim == len(shape) and all(
        isinstance(wanted, str) or wanted == got for wanted, got in zip(shape, array.shape, strict=True)
    )
