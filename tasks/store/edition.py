"""What every product of one release must say about itself, and the words that they all say it in."""

import calendar

from pydantic import BaseModel, ConfigDict

SYNTHETIC_WARNING = "Synthetic data: not real air quality"


class Edition(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    month: str
    """The last month of data."""
    interval: float = 0.9
    """The share of a monitor's monthly means that the interval is meant to hold."""
    synthetic: bool = False
    preliminary_months: tuple[str, ...] = ()
    """Months that hold unvalidated values, or that too few monitors have reported yet."""
    thin_states: dict[str, tuple[str, ...]] = {}
    """For each preliminary month, the states that have under half of their usual monitors."""
    missing_months: tuple[str, ...] = ()
    """Months inside the period that have no data, and so no map."""
    notes: tuple[str, ...] = ()
    """Sentences for the reader, such as why there is no forecast."""


def describe_interval(edition: Edition) -> str:
    """Such as `90% interval`."""
    return f"{edition.interval * 100:g}% interval"


def list_days(month: str) -> list[str]:
    """Such as `2015-08-01`."""
    return [f"{month}-{day + 1:02d}" for day in range(calendar.monthrange(int(month[:4]), int(month[5:]))[1])]


def is_forecast(edition: Edition, month: str) -> bool:
    return month > edition.month


def name_kind(edition: Edition, month: str) -> str:
    return "forecast" if is_forecast(edition, month) else "estimate"


def is_preliminary(edition: Edition, month: str) -> bool:
    """A forecast is preliminary when the month that it starts from is."""
    return min(month, edition.month) in edition.preliminary_months


def mark_synthetic(edition: Edition, title: str) -> str:
    return f"{title}. {SYNTHETIC_WARNING}" if edition.synthetic else title
