"""Which periods are answered, and from which of their days."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tasks.months import to_count
from tasks.readers.exposure.design import Design
from tasks.readers.exposure.periods import count_off, note_first
from tasks.readers.exposure.stays import Stays, to_first_days
from tasks.readers.query import find_unmapped_periods
from tasks.store.releases import Release

Average = Callable[[Stays], np.ndarray]  # to (periods, columns), NaN where a month is too far from any monitor
_TOO_FAR = "too_far_from_monitors"


@dataclass(frozen=True)
class Answers:
    values: np.ndarray
    problem: np.ndarray
    stays: Stays  # those that have a value
    origins: np.ndarray  # the stay of the design that each is a part of
    coverage: np.ndarray  # the share of each period's days that those hold


def _cut(stays: Stays, stay: np.ndarray, start: np.ndarray, end: np.ndarray) -> Stays:
    """The parts of some stays that lie in the months from `start` to `end`."""
    first = np.maximum(stays.first[stay], to_first_days(start))
    last = np.minimum(stays.last[stay], to_first_days(end + 1) - 1)
    return Stays(stays.person[stay], stays.place[stay], first, last, stays.n_people)


def _keep_mapped(stays: Stays, release: Release) -> tuple[Stays, np.ndarray]:
    months = set(release.manifest["months"] + release.manifest["forecast_months"])
    counts = np.array(sorted(map(to_count, months - set(release.edition.missing_months))))
    starts, ends = counts[~np.isin(counts - 1, counts)], counts[~np.isin(counts + 1, counts)]
    opening = np.searchsorted(ends, stays.start)
    stay, step = count_off(np.searchsorted(starts, stays.end, "right") - opening)
    return _cut(stays, stay, starts[opening[stay] + step], ends[opening[stay] + step]), stay


def _keep_near_monitors(stays: Stays, average: Average) -> tuple[Stays, np.ndarray]:
    """Month by month, since that is how a place comes to be too far from any monitor."""
    stay, step = count_off(stays.end - stays.start + 1)
    month = stays.start[stay] + step
    distinct, pair = np.unique(np.column_stack([stays.place[stay], month]), axis=0, return_inverse=True)
    place, months = distinct.T
    whole = Stays(np.arange(len(place)), place, to_first_days(months), to_first_days(months + 1) - 1, len(place))
    is_near = ~np.isnan(average(whole)[pair, 0])
    return _cut(stays, stay, month, month).take(is_near), stay[is_near]


def _find_reasons(design: Design, release: Release) -> np.ndarray:
    """By period, the first reason for which some of its days have no value. A gap between addresses is none."""
    stays, stay_problem, reasons = design.stays, design.stay_problem.copy(), design.periods.problem.copy()
    for name, applies in find_unmapped_periods(release, stays.start, stays.end).items():
        stay_problem[applies & (stay_problem == "")] = name
    note_first(reasons, stays.person, stay_problem)
    note_first(reasons, np.flatnonzero(np.bincount(stays.person, minlength=stays.n_people) == 0), "no_address")
    note_first(reasons, np.flatnonzero(~design.is_within_history), "window_not_covered")
    return reasons


def answer_whole(design: Design, release: Release, average: Average) -> Answers:
    """All or nothing: a mean of some of a period's days could mislead."""
    problem = _find_reasons(design, release)
    origins = np.flatnonzero((problem == "")[design.stays.person])
    stays = design.stays.take(origins)
    values = average(stays)
    note_first(problem, np.flatnonzero(np.isnan(values[:, 0])), _TOO_FAR)
    return Answers(values, problem, stays, origins, _measure(design, stays))


def answer_in_part(design: Design, release: Release, average: Average, least_share: float) -> Answers:
    """From the days that have a place and a value, where those are enough."""
    origins = np.flatnonzero((design.stay_problem == "") & (design.periods.problem == "")[design.stays.person])
    stays, kept = _keep_mapped(design.stays.take(origins), release)
    origins, is_enough = origins[kept], _measure(design, stays) >= least_share
    values = average(stays.take(is_enough[stays.person]))
    if (is_far := (is_enough & np.isnan(values[:, 0]))[stays.person]).any():
        near, kept = _keep_near_monitors(stays.take(is_far), average)
        again = average(near.take((_measure(design, near) >= least_share)[near.person]))
        values = np.where(np.isnan(values), again, values)
        stays, origins = stays.take(~is_far).join(near), np.append(origins[~is_far], origins[is_far][kept])
    coverage, reasons = _measure(design, stays), _find_reasons(design, release)
    problem = np.where(coverage > 0, "low_coverage", np.where(reasons == "", _TOO_FAR, reasons)).astype(object)
    problem[~np.isnan(values[:, 0])] = ""
    return Answers(values, problem, stays, origins, coverage)


def _measure(design: Design, stays: Stays) -> np.ndarray:
    periods = design.periods
    return stays.days.covered / np.where(periods.is_known, periods.last - periods.first + 1, np.nan)
