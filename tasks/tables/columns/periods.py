"""The period that each row of a points file asks about, where a table may give its times in several ways."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tasks.errors import InputError
from tasks.tables.columns import roles
from tasks.tables.columns.finding import AmbiguousColumnsError, Finder, write_flags
from tasks.tables.columns.names import Rank, has_word
from tasks.tables.columns.other_dates import (
    Context,
    check_moment,
    check_period,
    find_pair,
    is_panel,
    list_dates,
    look_like_moves,
    refuse_address_dates,
    refuse_dates,
    write_period,
)
from tasks.tables.columns.times import Form, count_months, find_moment, find_period, read_form
from tasks.tables.table import convert, list_names
from tasks.tables.values.dates import Spans

EARLIEST_DAY = np.datetime64("1900-01-01")


@dataclass(frozen=True)
class Periods:
    spans: Spans
    has_ends: np.ndarray  # whether each row gave a start and an end, and not a single month, date or year
    forms: tuple[Form, ...]  # none where each row holds for all time


def _alone(form: Form, has_ends: bool) -> Periods:
    spans = Spans(form.spans.first, form.spans.last, form.spans.is_open & has_ends)
    return Periods(spans, np.full(len(form.is_given), has_ends), (form,))


def _merge(moment: Form, period: Form, is_moment: np.ndarray) -> Periods:
    first = np.where(is_moment, moment.spans.first, period.spans.first)
    last = np.where(is_moment, moment.spans.last, period.spans.last)
    forms = (moment,) * bool(is_moment.any()) + (period,) * bool(not is_moment.all() or not len(is_moment))
    return Periods(Spans(first, last, period.spans.is_open & ~is_moment), ~is_moment, forms)


def _until_next(form: Form, person: np.ndarray | None) -> Periods:
    """Each row ends the day before its person's next begins. The last has no end."""
    first = form.spans.first
    rows = pd.DataFrame({"person": np.arange(len(first)) if person is None else person, "first": first})
    starts = rows.dropna().drop_duplicates().sort_values(["person", "first"])
    starts["next"] = starts.groupby("person")["first"].shift(-1)
    last = rows.merge(starts, how="left")["next"].to_numpy("datetime64[D]") - 1
    return Periods(Spans(first, last, np.isnat(last)), np.ones(len(first), bool), (form,))


def _is_month_at_address(moment: Form, period: Form, context: Context) -> bool:
    """Whether a documented month lies within a period that only says how long the place was the person's."""
    main = moment.columns[0]
    if not (main.match.role is roles.MONTH and main.is_exact and moment.is_given.all()):
        return False
    if all(column.is_exact for column in period.columns):
        return False
    is_outside = (moment.spans.last < period.spans.first) | (moment.spans.first > period.spans.last)
    ends = [period.spans.first, period.spans.last]
    return not is_outside.any() and (not context.is_exposure or is_panel(moment, ends, context))


def _choose(finder: Finder, context: Context) -> Periods | None:
    named = {column.match.role for column in finder.columns if column.is_named} & set(roles.TIME_ROLES)
    plain = {column.match.role for column in finder.columns if column.match.rank < Rank.VAGUE}
    has_month = any(column.match.role is roles.MONTH and column.match.rank < Rank.VAGUE for column in finder.columns)
    if named - set(roles.MOMENT_ROLES) or (not named and {roles.START, roles.END} <= plain and not has_month):
        if period := find_period(finder):
            return _alone(period, has_ends=True)
        start = finder.find(roles.START) if named == {roles.START} and context.is_exposure else None
        return _until_next(read_form(finder, start), context.person) if start else None
    moment = find_moment(finder)
    period = None if named else find_period(finder)
    if moment and period and _is_month_at_address(moment, period, context):
        finder.notes.append(f"{moment.columns[0].name} gives the time, and not {period.columns[0].name}.")
        return _merge(moment, period, moment.is_given)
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


def _refuse_missing(finder: Finder, context: Context, cure: str) -> InputError:
    dates = list_dates(finder)
    for role, other in ((roles.START, roles.END), (roles.END, roles.START)):
        found = [each for each in finder.list_candidates(role, count_months) if convert(each.cells, bool, bool).any()]
        if found and not find_pair(dates):
            if role is roles.START and context.is_exposure:
                return refuse_address_dates(finder, found[0].name, context, f"It has {list_names(finder.table.names)}.")
            return finder.refuse_missing(f"{other.name} column", other, cure)
    if not dates:
        return finder.refuse_missing("month column", roles.MONTH, cure)
    opening = (
        f"{finder.table.name} has no month column (it has {list_names(finder.table.names)}), nor a start and an end."
    )
    return refuse_dates(finder, dates, context, opening)


def _choose_alone(finder: Finder, context: Context, cure: str) -> Periods:
    """The times of a file that must say by itself what is asked."""
    try:
        periods = _choose(finder, context)
    except AmbiguousColumnsError as error:
        names, kinds = {each.name for each in error.columns}, {each.match.role for each in error.columns}
        dates = [each for each in list_dates(finder, with_years=True) if each.name in names]
        if len(kinds) == 1 and kinds <= set(roles.MOMENT_ROLES) and len(dates) == len(names):
            raise refuse_dates(finder, dates, context) from None
        raise
    if not periods:
        raise _refuse_missing(finder, context, cure)
    if len(periods.forms) == 1 and not any(column.is_named for column in periods.forms[0].columns):
        if periods.has_ends.any():
            check_period(finder, periods.forms[0], context)
        elif len(periods.has_ends) and not find_period(finder):
            check_moment(finder, periods.forms[0], context)
    return periods


def _choose_beside_windows(finder: Finder, context: Context, cure: str) -> Periods:
    """When each address held. Windows say what is asked, so the file need give no times at all."""
    if any(column.is_named and column.match.role in roles.TIME_ROLES for column in finder.columns):
        return _choose_alone(finder, context, cure)
    anchors = [
        column.name
        for column in finder.columns
        if column.name in (context.window_columns or ())
        and (column.match.role in roles.MOMENT_ROLES or column.match.qualifier)
        and not has_word(column.name, roles.ADDRESS_WORDS)
    ]
    finder = finder.without(*anchors)
    if period := find_period(finder):
        return _alone(period, has_ends=True)
    dates = list_dates(finder, context.window_columns or ())
    starts = [each.name for each in finder.list_candidates(roles.START, count_months) if not each.match.qualifier]
    is_documented = any(column.is_exact and column.match.role in roles.MOMENT_ROLES for column in finder.columns)
    moment = find_moment(finder) if context.has_movers or (is_documented and context.has_fixed_windows) else None
    if moment and (not context.has_movers or not look_like_moves(moment, context)):
        return _alone(moment, has_ends=False)
    beginnings = [each.name for each in dates if each.name in starts or has_word(each.name, roles.ADDRESS_WORDS)]
    if context.has_movers and (pair := find_pair(dates)):
        raise InputError(
            f"{finder.table.name}: a person has several addresses, and no start and end say when each held. "
            f"If {pair[0].name} and {pair[1].name} do, give {write_period(*pair)}."
        )
    beginnings += [each.name for each in dates if context.has_movers]
    if beginnings or moment:
        raise refuse_address_dates(finder, moment.columns[-1].name if moment else beginnings[0], context)
    if context.has_movers:
        raise finder.refuse_missing("start column", roles.START, "A person with several addresses needs their dates.")
    finder.notes.append("The addresses have no dates, so each holds for the whole of every window.")
    is_so = np.ones(len(context.place), bool)
    return Periods(
        Spans(np.full(len(is_so), EARLIEST_DAY), np.full(len(is_so), np.datetime64("NaT", "D")), is_so), is_so, ()
    )


def find_periods(finder: Finder, context: Context, cure: str) -> Periods:
    choose = _choose_alone if context.window_columns is None else _choose_beside_windows
    periods = choose(finder, context, cure)
    used = [column for form in periods.forms for column in form.columns]
    finder.use(*used)
    for column in finder.columns:
        if (
            column.is_named
            and column.match.role in roles.TIME_ROLES
            and column.name not in [each.name for each in used]
        ):
            raise InputError(
                f"{write_flags(column)} cannot be used beside {write_flags(*used)}. Give one or the other."
            )
    _note_doubts(finder, periods)
    return periods
