import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from stdk.disaggregation import MAX_SITES_PER_PANEL
from tasks.modelling.site_months import MOST_DAILY_SITES, NO_NETWORK
from tasks.monitors.networks import NETWORKS
from tasks.steps.s1_ingest.average.years import SITE_DAY_SCHEMA
from tasks.steps.s2_features.selection import select_site_days

MONTHS = pd.DataFrame({"site_id": ["a", "b"], "month": "2015-02", "preliminary": [False, True]})


@pytest.fixture
def select(tmp_path):
    def run(*rows):
        table = pd.DataFrame(rows, columns=SITE_DAY_SCHEMA.names)
        table["network"] = table["network"].map(NETWORKS.index)
        table["day"] = table["day"].to_numpy().astype("datetime64[D]").astype(int)
        pq.write_table(pa.Table.from_pandas(table, SITE_DAY_SCHEMA), tmp_path / "days.parquet")
        return select_site_days(tmp_path / "days.parquet", MONTHS)

    return run


def test_the_release_notes_know_the_models_limit():
    assert MOST_DAILY_SITES == MAX_SITES_PER_PANEL


def test_later_days_and_other_sites_stay_out(select):
    days = select(
        ("a", "improve", "2015-02-28", 5, False),
        ("a", "regulatory", "2015-03-01", 6, False),
        ("b", "regulatory", "2015-03-01", 7, False),
        ("c", "regulatory", "2015-03-01", 8, False),
    )
    assert np.argwhere(np.isfinite(days.values)).tolist() == [[0, 27]]
    assert days.networks.tolist() == [NETWORKS.index("improve"), NO_NETWORK]


def test_a_monitor_beside_a_filter_fills_its_gaps_on_the_filters_scale(select):
    filters = [("a", "regulatory", f"2015-02-{day:02d}", 6, False) for day in range(1, 29, 3)]
    days = select(*filters, *(("a", "other", f"2015-02-{day:02d}", 16, False) for day in range(1, 29)))
    assert (days.values[0, :28:3] == 6).all() and days.networks[0] == 0
    np.testing.assert_allclose(days.values[0, :28], 6, atol=0.4)


def test_airnow_days_enter_only_months_that_are_marked_preliminary(select):
    days = select(("a", "other", "2015-02-02", 9, True), ("b", "other", "2015-02-02", 9, True))
    assert np.argwhere(np.isfinite(days.values)).tolist() == [[1, 1]]
