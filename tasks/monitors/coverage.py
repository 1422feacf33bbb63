"""Whether enough monitors have reported in a month or a state, judged so that networks may come and go."""

import numpy as np
import pandas as pd

from tasks.geography.boundaries import state_at
from tasks.geography.layers import DATA_FOLDER
from tasks.monitors.networks import AQS_SITE_ID, CONTINUOUS_DAYS, IMPROVE, OTHER, OWN, REGULATORY, UNKNOWN
from tasks.months import WELL_COVERED_SHARE, well_covered_months

# The first of these that the data has at all is the yardstick. 88502 counts only where there is nothing else.
YARDSTICKS = ((REGULATORY, OWN), (OTHER, UNKNOWN), (IMPROVE,))
_FEWEST_TO_MISS = 3  # a state with fewer usual monitors is thin whenever one is out for repair


def count_usual(counts: pd.DataFrame, n_months: int = 12) -> pd.DataFrame:
    """For each month's row of counts, the median of the rows before it. The first row is its own."""
    return counts.rolling(n_months, min_periods=1).median().shift().fillna(counts)


def _count_sites(table: pd.DataFrame) -> dict[str, int]:
    return table["month"].value_counts().to_dict()


def _cover_by_all_monitors(table: pd.DataFrame, is_in_region: np.ndarray, through: str) -> set[str]:
    for networks in YARDSTICKS:
        for is_near in (is_in_region, True):
            if len(judges := table[is_near & table["network"].isin(networks)]):
                # A user's own monitors can cover a month, but cannot make one look thin when they stop.
                counts = (_count_sites(judges), _count_sites(judges[judges["network"] != OWN]))
                return {month for each in counts for month in well_covered_months(each, through)}
    return set()


def _cover_by_continuous_monitors(table: pd.DataFrame, is_in_region: np.ndarray) -> set[str]:
    """Filters are weighed weeks later, so a month from AirNow is judged by the monitors that can report at once."""
    is_prompt = (table["preliminary"] | (table["n_days"] >= CONTINUOUS_DAYS)) & (table["network"] != OWN)
    # A region with only filters takes such a month from its neighbours.
    prompt = table[is_prompt & (is_in_region if (is_in_region & table["preliminary"]).any() else True)]
    counts = pd.DataFrame({"all": 1, REGULATORY: prompt["network"] == REGULATORY}, prompt.index)
    counts = counts.groupby(prompt["month"]).sum().reindex(np.unique(table["month"]), fill_value=0)
    usual = count_usual(counts)
    is_enough = counts >= WELL_COVERED_SHARE * usual
    is_covered = is_enough["all"] | (is_enough[REGULATORY] & (usual[REGULATORY] > 0))
    return set(counts.index[is_covered]) & set(prompt.loc[prompt["preliminary"], "month"])


def find_covered_months(table: pd.DataFrame, is_in_region: np.ndarray | pd.Series, through: str) -> list[str]:
    """The well-covered months, up to `through`, of site-months that have enough days.

    States submit at their own pace, so a region is judged by its own monitors if it has any.
    """
    is_over = (table["month"] <= through).to_numpy()
    table, is_in_region = table[is_over], np.asarray(is_in_region)[is_over]
    covered = _cover_by_all_monitors(table, is_in_region, through)
    if table["preliminary"].any():
        covered |= _cover_by_continuous_monitors(table, is_in_region)
    return sorted(covered)


def _find_states(table: pd.DataFrame) -> pd.Series:
    """By the id of an AQS site, since that says who submits it, and else by the place."""
    sites = table.drop_duplicates("site_id", keep="last").set_index("site_id")
    codes = pd.read_parquet(DATA_FOLDER / "states.parquet", columns=["fips", "state"]).set_index("fips")["state"]
    ids = sites.index.to_series()
    states = ids.str[:2].where(ids.str.fullmatch(AQS_SITE_ID)).map(codes).astype(object)
    if len(unnamed := sites[states.isna()]):
        states[unnamed.index] = state_at(unnamed["lon"], unnamed["lat"])
    return table["site_id"].map(states)


def count_by_state(table: pd.DataFrame, region: tuple[str, ...]) -> pd.DataFrame:
    """Months by the region's states: the monitors of the network that coverage goes by, and those from AirNow."""
    networks = next(each for each in YARDSTICKS if table["network"].isin(each).any())
    official = table["network"].isin(networks) & (table["network"] != OWN)
    counted = table[(official if official.any() else table["network"] == OWN) | table["preliminary"]]
    counts = counted.groupby(["month", _find_states(counted).rename("state")]).size().unstack(fill_value=0)
    return counts.loc[:, counts.columns.isin(region)] if region else counts


def find_awaited_months(counts: pd.DataFrame) -> list[str]:
    """The newest months, back to the one since which some state has stayed under half of its usual monitors."""
    usual = count_usual(counts)
    is_thin = (2 * counts < usual) & (usual >= _FEWEST_TO_MISS)
    return list(counts.index[is_thin[::-1].cummin()[::-1].any(axis=1)])


def list_thin_states(counts: pd.DataFrame, preliminary_months: list[str]) -> dict[str, list[str]]:
    """For each of those months, the states with under half the median of the twelve final months before it."""
    thin = {}
    for month in preliminary_months:
        before = counts[counts.index < month]
        final = before[~before.index.isin(preliminary_months)]
        usual = (final if len(final) else before).tail(12).median()
        thin[month] = sorted(counts.columns[2 * counts.reindex([month], fill_value=0).iloc[0] < usual])
    return thin
