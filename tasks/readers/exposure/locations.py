"""The distinct places that a file's rows name: points, and areas made of the places where their people live."""

import numpy as np
import pandas as pd
from scipy import sparse

from tasks.base.geography.boundaries import within_region
from tasks.base.geography.census import count_people, load_block_groups, load_zctas
from tasks.base.geography.projection import project_km
from tasks.base.tables.points import Points

CODE_PATTERNS = {"zip": r"[0-9]{5}", "tract": r"[0-9]{11}", "county": r"[0-9]{5}"}


class Locations:
    """`index` gives each row's place: one of the areas, which come first, or one of the points `xy`.

    An area is a row of `people` (areas, centres), over `centres_xy`. A row without a place has a `problem`.
    """

    def __init__(self, points: Points, region: tuple[str, ...]) -> None:
        self.problem, self.index = points.problem.copy(), np.full(len(points.problem), -1)
        self.people, self.centres_xy = sparse.csr_array((0, 0)), np.empty((0, 2))
        lon, lat = self._place_zip_codes(points)
        if (is_area := (points.code_kind == "tract") | (points.code_kind == "county")).any():
            self._place_areas(points, region)
        rows = np.flatnonzero(~is_area & (self.problem == ""))
        found, distinct = pd.factorize(lon[rows] + 1j * lat[rows])
        self.index[rows], self.xy = self.n_areas + found, project_km(distinct.real, distinct.imag)
        self._note(rows[~within_region(distinct.real, distinct.imag, region)[found]], "outside_region")

    @property
    def n_areas(self) -> int:
        return self.people.shape[0]

    def _place_zip_codes(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        lon, lat = points.lon.copy(), points.lat.copy()
        rows, found, codes = _list_codes(points, "zip")
        if len(rows):
            lon[rows], lat[rows] = load_zctas().set_index("zcta").reindex(codes).to_numpy()[found].T
            self._note(rows[np.isnan(lon[rows])], "unknown_zip_code")
        return lon, lat

    def _place_areas(self, points: Points, region: tuple[str, ...]) -> None:
        counts, first = [], 0
        for level in ("tract", "county"):
            rows, found, codes = _list_codes(points, level)
            counts.append(count_people(level, codes))
            self._note(rows[counts[-1].sum(axis=1)[found] == 0], f"unknown_{level}_code")
            self.index[rows], first = first + found, first + len(codes)
        people = sparse.vstack(counts, format="csr")
        used = np.unique(people.indices)
        lon, lat = load_block_groups()[["lon", "lat"]].to_numpy()[used].T
        self.people, self.centres_xy = people[:, used], project_km(lon, lat)
        is_outside, rows = self.people @ ~within_region(lon, lat, region) > 0, np.flatnonzero(self.index >= 0)
        self._note(rows[is_outside[self.index[rows]]], "outside_region")

    def _note(self, rows: np.ndarray, problem: str) -> None:
        self.problem[rows[self.problem[rows] == ""]] = problem


def _list_codes(points: Points, level: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows with this kind of code, their positions among the distinct codes, and those as numbers, or -1."""
    rows = np.flatnonzero(points.code_kind == level)
    found, distinct = pd.factorize(points.code[rows])
    codes = pd.Series(distinct, dtype=str)
    return rows, found, codes.where(codes.str.fullmatch(CODE_PATTERNS[level]), "-1").to_numpy(np.int64)
