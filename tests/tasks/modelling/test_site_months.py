import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from tasks.modelling.site_months import Monitors, places_km


@pytest.mark.parametrize("n_sites", [1, 5, 200])
def test_distances_are_to_the_nearest_monitor_of_each_month(n_sites):
    rng = np.random.default_rng(0)
    sites, xy = pd.DataFrame(rng.random((n_sites, 2)), columns=["x", "y"]), rng.random((50, 2))
    counts = {10: n_sites, 11: 1, 13: n_sites // 10 + 1}
    table = pd.concat(sites.sample(count, random_state=t).assign(t=t) for t, count in counts.items())
    nearest = {t: cdist(xy, places_km(rows)).min(axis=1) for t, rows in table.groupby("t")}
    never = np.full(len(xy), np.inf)
    expected = np.array([never, nearest[10], nearest[11], never, nearest[13], nearest[13]])

    monitors, times = Monitors(table), np.arange(9, 15)
    np.testing.assert_allclose(monitors.distance_km(xy, times), expected)
    np.testing.assert_allclose(monitors.distance_by_row_km(np.tile(xy, (6, 1)), times.repeat(50)), expected.ravel())
