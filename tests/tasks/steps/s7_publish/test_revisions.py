import pandas as pd

from tasks.steps.s7_publish.manifest import list_months
from tasks.steps.s7_publish.revisions import compare_site_months


def table(*rows):
    return pd.DataFrame(rows, columns=["site_id", "month", "pm25", "preliminary"])


def test_changes_are_counted_over_the_shared_period():
    old = table(("a", "2014-01", 5, True), ("b", "2014-01", 5, False), ("c", "2014-01", 5, False))
    new = table(
        ("a", "2014-01", 3, False), ("b", "2014-01", 5, False), ("d", "2014-01", 5, False), ("a", "2014-02", 1, True)
    )
    assert compare_site_months(old, new) == {
        "changed": 1,
        "added": 1,
        "removed": 1,
        "validated": 1,
        "mean_abs_change": 2,
        "max_abs_change": 2,
    }


def test_runs_of_months_are_shortened():
    assert list_months(["2013-12", "2014-01", "2014-02", "2014-07"]) == "2013-12 to 2014-02, 2014-07"
