"""Dates and months in the spellings that people and spreadsheets use. The order of day and month is never guessed."""

import calendar
import re
from collections.abc import Iterable
from datetime import date, timedelta

import numpy as np
import pandas as pd

from tasks.errors import InputError
from tasks.tables.table import convert, list_cells

_TIME = re.compile(r"[T ,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([AP]M)?\s*(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)?$", re.I)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)(?:\.0)?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_YEAR_MONTH = re.compile(r"(\d{4})[-/_mM](\d\d?)|(\d{4})(\d\d)(?:\.0)?|(\d{4})\.(\d\d|[2-9])")  # 2015.1 may be October
_MONTH_YEAR = re.compile(r"(\d\d?)[-/.](\d{4})")
_SERIAL = re.compile(r"(\d{5})([.,]\d+)?")
_SERIAL_ZERO = date(1899, 12, 30)
_YEARS = range(1970, 2100)
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: at for at, name in enumerate(_MONTH_NAMES.split(), start=1) for size in (3, 4, None)}
_WEEKDAYS = {name[:size].lower() for name in calendar.day_name for size in (3, None)}

Parts = tuple[str | int, str | int, str | int]  # year, month, day


def _strip_time(cell: str) -> str:
    return _TIME.sub("", cell)


def _split_worded(cell: str, allow_months: bool) -> Parts | None:
    """5 Jan 2015, January 5th, 2015, 05JAN2015 and 5-Jan-15; as months, Jan-15 and January 2015."""
    words = [word for word in re.findall("[a-z]+", cell.lower()) if word not in {"st", "nd", "rd", "th", *_WEEKDAYS}]
    numbers = re.findall(r"\d{1,9}", cell)
    if len(words) != 1 or words[0] not in _MONTHS:
        return None
    month = _MONTHS[words[0]]
    if len(numbers) == 2:
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        return year, month, day
    # In 15-Jan, a spreadsheet shows a day and hides the year.
    if allow_months and len(numbers) == 1 and (len(numbers[0]) == 4 or cell[0].isalpha()):
        return numbers[0], month, 1
    return None


def _split(cell: str, day_first: bool, allow_months: bool) -> Parts | None:
    if found := _YEAR_FIRST.fullmatch(cell):
        year, month, day = filter(None, found.groups())
        return year, month, day
    if found := _YEAR_LAST.fullmatch(cell):
        return (found[4], found[3], found[1]) if day_first else (found[4], found[1], found[3])
    if found := _SERIAL.fullmatch(cell):
        moment = _SERIAL_ZERO + timedelta(days=int(found[1]))
        return moment.year, moment.month, moment.day
    if allow_months and (found := _YEAR_MONTH.fullmatch(cell)):
        year, month = filter(None, found.groups())
        return year, month, 1
    if allow_months and (found := _MONTH_YEAR.fullmatch(cell)):
        return found[2], found[1], 1
    return _split_worded(cell, allow_months)


def _to_date(cell: str, day_first: bool, allow_months: bool) -> date | None:
    parts = _split(_strip_time(cell), day_first, allow_months)
    if parts is None:
        return None
    year, month, day = map(int, parts)
    if len(str(parts[0])) == 2:
        year += 1900 if year >= 70 else 2000
    try:
        return date(year, month, day) if year in _YEARS else None
    except ValueError:
        return None


def _match_year_last(cells: Iterable[str]) -> list[re.Match[str]]:
    return [found for cell in cells if (found := _YEAR_LAST.fullmatch(_strip_time(cell)))]


def _is_day_first(name: str, column: pd.Series, hints: Iterable[str], holds_months: bool) -> bool:
    cells = list_cells(column)
    matches = _match_year_last(cells)
    cure = "Write the dates as YYYY-MM-DD" + (" or YYYY-MM." if holds_months else ".")
    for evidence in (matches, _match_year_last(hints)) if matches else ():
        day_first = [found[0] for found in evidence if int(found[1]) > 12 >= int(found[3])]
        month_first = [found[0] for found in evidence if int(found[3]) > 12 >= int(found[1])]
        if day_first and month_first:
            raise InputError(
                f"{name}: {column.name} has dates with the day first ({day_first[0]}) and with the month first "
                f"({month_first[0]}). {cure}"
            )
        if day_first or month_first:
            _refuse_half_converted(name, column, cells, matches)
            return bool(day_first)
    doubtful = [found for found in matches if int(found[1]) != int(found[3]) and int(found[1]) <= 12]
    if not doubtful:
        return False
    if all(found[2] == "." for found in matches):  # no locale writes month.day.year
        return True
    firsts, seconds = ({int(found[group]) for found in matches} for group in (1, 3))
    if holds_months and {1} in (firsts, seconds) and len(firsts | seconds) > 1 and len(matches) > 1:
        return firsts == {1}  # a spreadsheet turns a month into its first day
    raise InputError(
        f"{name}: {column.name} {doubtful[0][0]!r} is ambiguous: day and month cannot be told apart, "
        f"since no day in the column is above 12. {cure}"
    )


def _refuse_half_converted(name: str, column: pd.Series, cells: list[str], matches: list[re.Match[str]]) -> None:
    """A spreadsheet in the other locale converts the dates that it can, swapping day and month, and leaves the rest."""
    others = [cell for cell in cells if not _YEAR_LAST.fullmatch(_strip_time(cell))]
    converted = [day for cell in others if (day := _to_date(cell, day_first=False, allow_months=False))]
    if (
        len(converted) > 2
        and max(day.day for day in converted) in range(2, 13)
        and all(max(int(found[1]), int(found[3])) > 12 for found in matches)
    ):
        raise InputError(
            f"{name}: a spreadsheet has converted only the dates in {column.name} whose day is 12 or less, and has "
            "probably swapped their day and month. Give the file as it was downloaded."
        )


def parse_dates(name: str, column: pd.Series, hints: Iterable[str] = ()) -> np.ndarray:
    """Days, NaT where a cell is not one. `hints` are other dates, spelt the same way, that may show the order."""
    day_first = _is_day_first(name, column, hints, holds_months=False)
    return convert(column, lambda cell: _to_date(cell, day_first, allow_months=False), "datetime64[D]")


def parse_months(name: str, column: pd.Series, hints: Iterable[str] = (), holds_months: bool = True) -> np.ndarray:
    """Months, NaT where a cell is not one. A whole date stands for its month.

    `holds_months` says that the column is meant for months, so that 01/02/2015 beside 01/03/2015 is February.
    """
    day_first = _is_day_first(name, column, hints, holds_months)
    days = convert(column, lambda cell: _to_date(cell, day_first, allow_months=True), "datetime64[D]")
    return days.astype("datetime64[M]")
