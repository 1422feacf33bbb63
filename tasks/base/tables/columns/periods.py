"""The period that each row of a points file asks about, where a table may give its times in several ways."""

from dataclasses import dataclass

import numpy as np

from tasks.base.tables.columns import roles
from tasks.base.tables.columns.finding import Finder
from tasks.base.tables.columns.names import Rank
from tasks.base.tables.columns.times import Form, count_months, find_moment, find_period
from tasks.base.tables.table import convert
from tasks.base.tables.values.dates import Spans
from tasks.errors import InputError


@dataclass(frozen=True)
class Periods:
    spans: Spans
    has_ends: np.ndarray  # whether each row gave a start and an end, and not a single month, date or year
    forms: tuple[Form, ...]


def _alone(form: Form, has_ends: bool) -> Periods:
    spans = Spans(form.spans.first, form.spans.last, form.spans.is_open & has_ends)
    return Periods(spans, np.full(len(form.is_given), has_ends), (form,))


def _merge(moment: Form, period: Form, is_moment: np.ndarray) -> Periods:
    first = np.where(is_moment, moment.spans.first, period.spans.first)
    last = np.where(is_moment, moment.spans.last, period.spans.last)
    forms = (moment,) * bool(is_moment.any()) + (period,) * bool(not is_moment.all() or not len(is_moment))
    return Periods(Spans(first, last, period.spans.is_open & ~is_moment), ~is_moment, forms)


def _find_period_beside(finder: Finder, moment: Form) -> Form | None:
    """A documented month that every row fills wins over any period but a documented one, which need not be read."""
    main = moment.columns[0]
    has_exact_ends = {roles.START, roles.END} <= {each.match.role for each in finder.columns if each.is_exact}
    if main.match.role is roles.MONTH and main.is_exact and moment.is_given.all() and not has_exact_ends:
        return None
    return find_period(finder)


def _choose(finder: Finder) -> Periods | None:
    named = {column.match.role for column in finder.columns if column.is_named} & set(roles.TIME_ROLES)
    plain = {column.match.role for column in finder.columns if column.match.rank < Rank.VAGUE}
    has_month = any(column.match.role is roles.MONTH and column.match.rank < Rank.VAGUE for column in finder.columns)
    if named - set(roles.MOMENT_ROLES) or (not named and {roles.START, roles.END} <= plain and not has_month):
        period = find_period(finder)
        return _alone(period, has_ends=True) if period else None
    moment = find_moment(finder)
    period = None if named else _find_period_beside(finder, moment) if moment else find_period(finder)
    if not (moment and period):
        return _alone(form, has_ends=form is period) if (form := moment or period) else None
    own, wide = moment.spans.widen(), period.spans.widen()
    is_both = moment.is_given & period.is_given
    if moment.columns[0].match.role is roles.YEAR and not moment.is_split:  # a year that only labels the period
        if not (is_both & ~((own.first <= wide.first) & (wide.last <= own.last))).any():
            return _merge(moment, period, moment.is_given & ~period.is_given)
    elif not (is_both & ~np.isnat(wide.first) & ((own.first != wide.first) | (own.last != wide.last))).any():
        return _merge(moment, period, moment.is_given)
    raise moment.refuse_rivalry(finder, period)


def _note_doubts(finder: Finder, periods: Periods) -> None:
    spans = periods.spans
    ends = spans.last[periods.has_ends & ~np.isnat(spans.last)]
    if len(ends) and (ends == ends.astype("datetime64[M]")).all():
        finder.notes.append(
            "Every end is the first day of a month. Where days count, it is the last day included: "
            "for whole months, write the ends as YYYY-MM."
        )


def _refuse_missing(finder: Finder, cure: str) -> InputError:
    for role, other in ((roles.START, roles.END), (roles.END, roles.START)):
        if any(convert(each.cells, bool, bool).any() for each in finder.list_candidates(role, count_months)):
            return finder.refuse_missing(f"{other.name} column", other, cure)
    return finder.refuse_missing("month column", roles.MONTH, cure)


def find_periods(finder: Finder, cure: str) -> Periods:
    if not (periods := _choose(finder)):
        raise _refuse_missing(finder, cure)
    finder.use(*(column for form in periods.forms for column in form.columns))
    _note_doubts(finder, periods)
    return periods
