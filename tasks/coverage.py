"""Whether enough monitors have reported in a month, judged so that networks which come and go change nothing."""

import numpy as np
import pandas as pd

from tasks.months import well_covered_months
from tasks.networks import IMPROVE, OTHER, OWN, REGULATORY, UNKNOWN

# The first of these that the data has at all is the yardstick. 88502 counts only where there is nothing else.
_YARDSTICKS = ((REGULATORY, OWN), (OTHER, UNKNOWN), (IMPROVE,))


def _count_sites(table: pd.DataFrame) -> dict[str, int]:
    return table["month"].value_counts().to_dict()


def find_covered_months(table: pd.DataFrame, is_in_region: np.ndarray | pd.Series, through: str) -> list[str]:
    """The well-covered months, up to `through`, of site-months that have enough days.

    States submit at their own pace, so a region is judged by its own monitors if it has any.
    """
    is_over = table["month"] <= through
    for networks in _YARDSTICKS:
        for is_near in (is_in_region, True):
            if len(judges := table[is_over & is_near & table["network"].isin(networks)]):
                # A user's own monitors can cover a month, but cannot make one look thin when they stop.
                official = judges[judges["network"] != OWN]
                counts = (_count_sites(judges), _count_sites(official))
                return sorted({month for each in counts for month in well_covered_months(each, through)})
    return []
