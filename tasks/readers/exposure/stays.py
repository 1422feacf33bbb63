"""Who was where on which days, and what each counts for in a mean. Stays that claim a day share it evenly."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tasks.months import to_count

DAYS_A_PERSON = 2**17  # more than any release spans, so that everyone's days fit on one line
DAYS = np.arange(31)
EVEN = 1e-6  # in days; far above the rounding of `Days.count`


def to_month_counts(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) + to_count("1970-01")


def to_first_days(month_counts: np.ndarray) -> np.ndarray:
    return (np.datetime64("0000-01") + month_counts).astype("datetime64[D]").astype(np.int64)


class Days:
    """From each row's `person`, numbered below `n_people`, and its first and last day, counted from 1970."""

    def __init__(self, person: np.ndarray, first: np.ndarray, last: np.ndarray, n_people: int) -> None:
        moves = np.concatenate([first, last + 1]) + np.tile(person, 2) * DAYS_A_PERSON
        edges, edge = np.unique(moves, return_inverse=True)
        claims = np.cumsum(np.bincount(edge, np.repeat([1, -1], len(person))))[:-1]
        lengths, owner = np.diff(edges), edges // DAYS_A_PERSON
        self._edges = edges.astype(float)
        self._counted = np.append(0, np.cumsum(np.where(claims > 0, lengths / np.maximum(claims, 1), 0)))

        def total(is_counted: np.ndarray) -> np.ndarray:
            return np.bincount(owner[1:], lengths * is_counted * (owner[1:] == owner[:-1]), n_people).astype(int)

        self.covered, self.overlaps = total(claims > 0), total(claims > 1)

    def count(self, person: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """The days from `first` to `last` that fall to one row which claims them all."""
        before, after = np.interp(np.stack([first, last + 1]) + person * DAYS_A_PERSON, self._edges, self._counted)
        return after - before


@dataclass(frozen=True)
class Stays:
    """One entry for each stay at a place. A person here is one row of the output, such as one trimester of a mother."""

    person: np.ndarray  # below `n_people`; some may have no stay
    place: np.ndarray  # a position among the places of `Locations`
    first: np.ndarray  # days since 1970, both included
    last: np.ndarray
    n_people: int

    @cached_property
    def start(self) -> np.ndarray:
        """The month count of the first day."""
        return to_month_counts(self.first)

    @cached_property
    def end(self) -> np.ndarray:
        return to_month_counts(self.last)

    @cached_property
    def days(self) -> Days:
        return Days(self.person, self.first, self.last, self.n_people)

    def take(self, chosen: np.ndarray) -> "Stays":
        return Stays(self.person[chosen], self.place[chosen], self.first[chosen], self.last[chosen], self.n_people)

    def join(self, other: "Stays") -> "Stays":
        names = ("person", "place", "first", "last")
        person, place, first, last = (np.append(getattr(self, name), getattr(other, name)) for name in names)
        return Stays(person, place, first, last, self.n_people)

    def any_by_person(self, is_so: np.ndarray) -> np.ndarray:
        return np.bincount(self.person, is_so, self.n_people) > 0


class TimeWeights(NamedTuple):
    """For series, each of which is all of one person's time at one place."""

    times: np.ndarray
    """The month counts that occur."""
    whole: sparse.csr_array
    """(series, times): the share of the person's days, where every day of the month counts alike."""
    series: np.ndarray
    column: np.ndarray
    by_day: np.ndarray
    """(parts, 31): each day's share, for the remaining pairs of a `series` and a `column`."""

    def by_month(self) -> sparse.csr_array:
        parts = sparse.csr_array((self.by_day.sum(axis=1), (self.series, self.column)), shape=self.whole.shape)
        return self.whole + parts


def weigh_days(stays: Stays, rows: np.ndarray, series: np.ndarray) -> TimeWeights:
    """`series` numbers each of the `rows` of `stays`."""
    lengths = stays.end[rows] - stays.start[rows] + 1
    row, series = np.repeat(rows, lengths), np.repeat(series, lengths)
    counts = stays.start[row] + np.arange(len(row)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    times, column = np.unique(counts, return_inverse=True)
    opens, n_days = to_first_days(times), to_first_days(times + 1) - to_first_days(times)
    first = np.maximum(opens[column], stays.first[row])
    last = np.minimum((opens + n_days - 1)[column], stays.last[row])
    person = stays.person[row]
    held, total = stays.days.count(person, first, last), stays.days.covered[person]

    uneven = np.flatnonzero(held < n_days[column] - EVEN)
    days = opens[column[uneven], None] + DAYS
    by_day = ((days >= first[uneven, None]) & (days <= last[uneven, None])).astype(float)
    shared = np.flatnonzero(held[uneven] < by_day.sum(axis=1) - EVEN)  # with another of the person's stays
    if len(shared):
        own = days[shared].ravel()
        by_day[shared] *= stays.days.count(person[uneven[shared]].repeat(len(DAYS)), own, own).reshape(-1, len(DAYS))

    # Several stays at one place may add up to a whole month.
    keys, firsts, part = np.unique((series * len(times) + column)[uneven], return_index=True, return_inverse=True)
    by_day = sparse.csr_array((np.ones(len(part)), (part, np.arange(len(part)))), (len(keys), len(part))) @ by_day
    is_day = n_days[keys % len(times), None] > DAYS
    is_part = (np.abs(by_day - by_day[:, :1]) * is_day).max(axis=1, initial=0) > EVEN
    is_whole = np.ones(len(row), bool)
    is_whole[uneven] = ~is_part[part]
    entries = (held / total)[is_whole], (series[is_whole], column[is_whole])
    whole = sparse.csr_array(entries, shape=(series.max() + 1, len(times)))
    shares = by_day[is_part] / total[uneven[firsts[is_part]], None]
    return TimeWeights(times, whole, keys[is_part] // len(times), keys[is_part] % len(times), shares)
