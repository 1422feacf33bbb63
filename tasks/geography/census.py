"""Where people live, and the places that codes name. `scripts/build_census.py` makes the 2020 census's tables."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from tasks.geography.county_codes import RETIRED_COUNTIES
from tasks.geography.layers import DATA_FOLDER
from tasks.geography.projection import project_km

CENSUS_FOLDER = Path(__file__).parent / "data"
STEPS_A_DEGREE = 10_000
CONNECTICUT = 9
CODE_PATTERNS = {"zip": "[0-9]{5}", "tract": "[0-9]{11}", "county": "[0-9]{5}"}


@cache
def load_block_groups() -> pd.DataFrame:
    """Centres of population: `tract`, Connecticut's `planning_region` (else 0), `people`, `lon` and `lat`."""
    return _load_points("block_groups.parquet")


@cache
def load_zctas() -> pd.DataFrame:
    """The internal point of each ZIP Code Tabulation Area: `zcta`, `lon` and `lat`."""
    return _load_points("zctas.parquet")


def to_numbers(level: str, codes: np.ndarray) -> np.ndarray:
    """-1 for text that is no code of a `zip`, `tract` or `county`."""
    texts = pd.Series(codes, dtype=str)
    return texts.where(texts.str.fullmatch(CODE_PATTERNS[level]), "-1").to_numpy(np.int64)


def locate_codes(level: str, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In km, the centre of each area's people, and how far from it they live. NaN for an unknown code."""
    if level == "zip":
        lon, lat = load_zctas().set_index("zcta").reindex(to_numbers(level, codes)).to_numpy().T
        return project_km(lon, lat), lon * 0
    pairs = count_people(level, to_numbers(level, codes)).tocoo()
    xy = pd.DataFrame(project_km(*load_block_groups()[["lon", "lat"]].to_numpy()[pairs.col].T)).groupby(pairs.row)
    low, high = (corner.reindex(range(len(codes))).to_numpy() for corner in (xy.min(), xy.max()))
    return (low + high) / 2, np.linalg.norm(high - low, axis=1) / 2


def _to_present_counties(codes: np.ndarray) -> np.ndarray:
    return pd.Series(codes).replace({int(old): int(new) for old, (_, new) in RETIRED_COUNTIES.items()}).to_numpy()


def count_people(level: str, codes: np.ndarray, groups: pd.DataFrame | None = None) -> sparse.csr_array:
    """People (codes, block groups) of each `state`, `county` or `tract`, by its code as a number.

    Connecticut's counties and tracts answer to both their old codes and those of its planning regions. An unknown
    code has an empty row, and in an area where nobody lives, the centres count alike. `groups` are the block groups
    of another census.
    """
    groups = load_block_groups() if groups is None else groups
    tracts, regions = groups["tract"].to_numpy(), groups["planning_region"].to_numpy()
    twice = np.flatnonzero(regions) if level != "state" else np.empty(0, int)
    members = np.append(np.arange(len(tracts)), twice)
    names = np.append(tracts, regions[twice] * 10**6 + tracts[twice] % 10**6)
    names //= {"state": 10**9, "county": 10**6, "tract": 1}[level]
    if level == "county":
        codes = _to_present_counties(codes)
    elif level == "tract":  # a county that is renamed or merged keeps its tracts' numbers
        codes, names = (_to_present_counties(each // 10**6) * 10**6 + each % 10**6 for each in (codes, names))
    pairs = pd.DataFrame({"name": codes, "row": np.arange(len(codes))})
    pairs = pairs.merge(pd.DataFrame({"name": names, "member": members}))
    rows, people = pairs["row"].to_numpy(), groups["people"].to_numpy()[pairs["member"]]
    people = np.where(np.bincount(rows, people)[rows] > 0, people, 1.0)
    counts = sparse.csr_array((people, (rows, pairs["member"])), shape=(len(codes), len(groups)))
    counts.eliminate_zeros()
    return counts


def _load_points(name: str) -> pd.DataFrame:
    table = pd.read_parquet(CENSUS_FOLDER / name)
    return table.assign(lon=table["lon"] / STEPS_A_DEGREE, lat=table["lat"] / STEPS_A_DEGREE)


def load_places() -> pd.DataFrame:
    """GeoNames' towns and cities: `name`, `state`, `lon`, `lat` and `population`, the most populous first."""
    return pd.read_parquet(DATA_FOLDER / "places.parquet")
