from dataclasses import replace

import pytest

from tests.epa_files import Row, airdata_csv, airnow_file, month_rows

SITE, NEIGHBOUR = "06-019-0011", "06-019-0012"
BOTH = (88101, 88502)
FORMS = {
    "AirNow": airnow_file,
    "88502": lambda rows: airdata_csv([replace(row, parameter=88502) for row in rows]),
    "validated": airdata_csv,
}


def air(site=SITE, month="2021-03", step=1, lon=-119.77, days=None):
    """Clean air that differs from day to day, but for the given days."""
    rows = month_rows(site, month, 0, step, lon=lon)
    return [replace(row, value=(days or {}).get(1 + step * n, 8 + n % 3)) for n, row in enumerate(rows)]


def found(accounting):
    return [(each["reason"], each["first_day"], each["n_days"]) for each in accounting["screened"]]


@pytest.mark.parametrize("form", FORMS)
def test_faults_are_set_aside_unless_they_are_validated_and_regulatory(read, form):
    rows = air(days={4: 985} | dict.fromkeys(range(10, 16), 17.5)) + air(NEIGHBOUR)
    table, accounting = read(FORMS[form](rows), parameters=BOTH)
    assert found(accounting) == [("lone_spike", "2021-03-04", 1), ("stuck_value", "2021-03-10", 6)]
    dropped = [accounting["dropped"].get(reason) for reason in ("lone_spike", "stuck_value")]
    outcome = (
        round(table.pm25[0]),
        table.n_days[0],
        dropped,
        {each["set_aside"] for each in accounting["screened"]},
    )
    assert outcome == ((42, 31, [None, None], {False}) if form == "validated" else (9, 24, [1, 6], {True}))


CASES = {
    "smoke that a neighbour sees": (air(days={4: 400}) + air(NEIGHBOUR, lon=-118, days={4: 70}), 0),
    "smoke that only a far monitor sees": (air(days={4: 400}) + air(NEIGHBOUR, lon=-117, days={4: 70}), 1),
    "smoke that lingers": (air(days={4: 400, 5: 70}) + air(NEIGHBOUR), 0),
    "a failure code on two days": (air(days={4: 985, 5: 985}), 2),
    "a failure code at two monitors": (air(days={4: 985}) + air(NEIGHBOUR, days={4: 985}), 2),
    "a spike at a filter": (air(step=6, days={7: 985}), 1),
    "a spike at one of a site's monitors": (air(days={4: 985}) + [replace(row, poc=2) for row in air()], 1),
    "a day with no witness": ([Row(value=400)], 0),
    "a witness in the next month": (air(days={31: 400}) + air(month="2021-04", days={1: 300}), 1),
    "high and stuck for three days": (air(days=dict.fromkeys(range(4, 7), 60)), 3),
    "clean air that repeats itself": (air(days=dict.fromkeys(range(4, 10), 0.5)), 0),
    "stuck at zero": (air(days=dict.fromkeys(range(4, 9), 0)), 5),
    "stuck into the next month": (air(days={30: 60, 31: 60}) + air(month="2021-04", days={1: 60}), 1),
    "monthly means given as days": (month_rows(SITE, "2021-03", 9.4) + month_rows(NEIGHBOUR, "2021-03", 7), 0),
}


@pytest.mark.parametrize("case", CASES)
def test_what_counts_as_a_fault(read, case):
    rows, n_faults = CASES[case]
    _, accounting = read(FORMS["88502"](rows), parameters=BOTH)
    assert sum(accounting["dropped"].values()) == sum(days for *_, days in found(accounting)) == n_faults


def test_the_table_of_88502_alone_keeps_validated_zeros_but_no_spike(read):
    table, accounting = read(FORMS["88502"](air(days=dict.fromkeys(range(4, 11), 0) | {20: 985})), parameters=(88502,))
    assert table.n_days.tolist() == [30] and [each["set_aside"] for each in accounting["screened"]] == [False, True]
