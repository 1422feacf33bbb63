"""Puts the scorecard into words and tables for readers who are not statisticians."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tasks.monitors.networks import LABELS as NETWORK_LABELS

Row = Mapping[str, Any]

PRODUCT = "pm25"
MEANS = "means"
TRIALS = {
    "interpolation": ("Where no monitor stands", "We hid some monitors from the model, then estimated their readings."),
    "days": ("Single days", "We estimated each day’s reading at the same hidden monitors."),
    "weeks": ("Weeks", "We estimated their means over seven days."),
    "forecast": ("Months ahead", "We hid the last months from the model, then forecast the monitors’ readings."),
}
METHODS = {
    PRODUCT: "This product",
    "kriging": "Kriging",
    "inverse_distance": "Nearby monitors, weighted by distance",
    "month_value": "The month’s value for every day",
    "seasonal_level": "Last year’s level plus the season",
}
GROUPS = {
    "network": "Monitor network",
    "setting": "Town or country",
    "distance": "Distance to a monitor",
    "region": "Region",
    "lead": "Months ahead",
    "monitors": "Monitors",
}
LEVELS = NETWORK_LABELS | {
    "town": "Town",
    "country": "Country",
    "seen": "Known to the model",
    "hidden": "Hidden from the model",
}


@dataclass(frozen=True)
class Trial:
    title: str
    design: str
    """How the test was made."""
    product: Row | None
    """The product's scores over the whole trial."""
    verdicts: list[str]
    methods: list[tuple[str, Row]]
    breakdowns: dict[str, list[tuple[str, Row]]]
    """The product's scores by level, under the name of each grouping."""


def explain_scorecard(rows: Sequence[Row], interval: float) -> list[Trial]:
    names = dict.fromkeys(row["trial"] for row in rows if row["trial"] in TRIALS)
    return [_explain_trial(name, [row for row in rows if row["trial"] == name], interval) for name in names]


def list_means(rows: Sequence[Row]) -> list[tuple[str, Row]]:
    """The product's scores for means over periods and areas."""
    return [(row["level"].capitalize(), row) for row in rows if (row["trial"], row["method"]) == (MEANS, PRODUCT)]


def _explain_trial(name: str, rows: Sequence[Row], interval: float) -> Trial:
    overall = sorted((row for row in rows if row["group"] == "all"), key=lambda row: row["method"] != PRODUCT)
    product = next((row for row in overall if row["method"] == PRODUCT), None)
    breakdowns: dict[str, list[tuple[str, Row]]] = {}
    for row in rows:
        if row["group"] != "all" and row["method"] == PRODUCT:
            level: str = row["level"]
            breakdowns.setdefault(_label(GROUPS, row["group"]), []).append((LEVELS.get(level, level), row))
    title, design = TRIALS[name]
    verdicts = [*_judge_error(product, overall[1:]), *_judge_coverage(product, interval)] if product else []
    return Trial(
        title, design, product, verdicts, [(_label(METHODS, row["method"]), row) for row in overall], breakdowns
    )


def _judge_error(product: Row, others: Sequence[Row]) -> list[str]:
    errors = [row["mae"] for row in others if row["mae"]]
    if not errors or product["mae"] is None:
        return []
    percent = round(100 * (product["mae"] / min(errors) - 1))
    comparison = f"{abs(percent)}% {'larger' if percent > 0 else 'smaller'} than" if percent else "about the same as"
    return [f"The average miss is {comparison} that of the best simpler method."]


def _judge_coverage(product: Row, interval: float) -> list[str]:
    """Speak up when the interval is more than five points from its aim."""
    if product["coverage"] is None or abs(product["coverage"] - interval) <= 0.05:
        return []
    return [f"In this test the intervals were too {'narrow' if product['coverage'] < interval else 'wide'}."]


def _label(labels: Mapping[str, str], name: str) -> str:
    return labels.get(name, name.replace("_", " ").capitalize())
