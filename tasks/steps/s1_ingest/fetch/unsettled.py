"""The months that AQS has not settled, for which a fresher source is worth asking."""

from typing import NamedTuple

import pandas as pd

from tasks.base.monitors.coverage import count_usual, find_covered_months
from tasks.base.monitors.networks import FEWEST_DAYS, OTHER, REGULATORY
from tasks.base.months import month_range

_SETTLED_SHARE = 0.8
_ORDINARY_LOSS = 2  # monitors of a state that may be out for repair, or closed, at any time
_FEWEST_OTHERS = 5  # a state's 88502 monitors are often few and seasonal


class Unsettled(NamedTuple):
    last_covered: str | None
    """The newest month that validated values cover well. Every later one is unsettled."""
    short_months: list[str]
    """Those up to it in which some state has not submitted all its monitors."""


def _count_by_state(table: pd.DataFrame, network: str, months: list[str]) -> pd.DataFrame:
    rows = table[table.network == network]
    return rows.groupby(["month", "state"]).size().unstack(fill_value=0).reindex(months, fill_value=0)


def _find_short_months(table: pd.DataFrame, months: list[str]) -> list[str]:
    counts = _count_by_state(table, REGULATORY, months)
    usual = count_usual(counts, n_months=24)  # so that a state which is a year late is still missed
    is_short = (counts < _SETTLED_SHARE * usual) & ((usual - counts > _ORDINARY_LOSS) | (2 * counts < usual))
    others = _count_by_state(table, OTHER, months)
    usual = count_usual(others)
    lacks_others = ((2 * others < usual) & (usual >= _FEWEST_OTHERS)).any(axis=1)
    lacks_others |= 2 * others.sum(axis=1) < usual.sum(axis=1)
    return list(counts.index[is_short.any(axis=1) | lacks_others])


def find_unsettled(table: pd.DataFrame, state_codes: list[str], last_month: str) -> Unsettled:
    """From the site-months read so far, for the states with these FIPS codes."""
    table = table[~table.preliminary & (table.n_days >= FEWEST_DAYS)]
    table = table.assign(state=table.site_id.str[:2])
    is_in_region = table.state.isin(state_codes)
    if not (covered := find_covered_months(table, is_in_region, last_month)):
        return Unsettled(None, [])
    return Unsettled(covered[-1], _find_short_months(table[is_in_region], month_range(covered[0], covered[-1])))
