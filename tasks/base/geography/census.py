"""Where people live, by the 2020 census, and the places that codes name. `scripts/build_census.py` makes the tables."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

CENSUS_FOLDER = Path(__file__).parent / "data"
STEPS_A_DEGREE = 10_000
CONNECTICUT = 9
# Counties that changed only their name and code: Dade, Florida, in 1997 and Shannon, South Dakota, in 2015.
RENAMED_COUNTIES = {12025: 12086, 46113: 46102}


@cache
def load_block_groups() -> pd.DataFrame:
    """Centres of population: `tract`, Connecticut's `planning_region` (else 0), `people`, `lon` and `lat`."""
    return _load_points("block_groups.parquet")


@cache
def load_zctas() -> pd.DataFrame:
    """The internal point of each ZIP Code Tabulation Area: `zcta`, `lon` and `lat`."""
    return _load_points("zctas.parquet")


def count_people(level: str, codes: np.ndarray) -> sparse.csr_array:
    """People (codes, block groups) of each `state`, `county` or `tract`, by its code as a number.

    Connecticut's counties and tracts answer to both their old codes and those of its planning regions. An unknown
    code has an empty row, and in an area where nobody lives, the centres count alike.
    """
    groups = load_block_groups()
    tracts, regions = groups["tract"].to_numpy(), groups["planning_region"].to_numpy()
    twice = np.flatnonzero(regions) if level != "state" else np.empty(0, int)
    members = np.append(np.arange(len(tracts)), twice)
    names = np.append(tracts, regions[twice] * 10**6 + tracts[twice] % 10**6)
    names //= {"state": 10**9, "county": 10**6, "tract": 1}[level]
    if level == "county":
        codes = pd.Series(codes).replace(RENAMED_COUNTIES).to_numpy()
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
