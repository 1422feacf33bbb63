"""Choosing among the columns that could play a role. Two that differ are never chosen between in silence."""

import copy
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tasks.errors import InputError
from tasks.files import quote_argument
from tasks.tables.columns.names import Match, Rank, find_unit, locate_name, match_name, to_key
from tasks.tables.columns.roles import CODE_ROLES, INSTITUTIONS, LIFE_EVENTS, PLACE_ROLES, Role
from tasks.tables.hints import Hints
from tasks.tables.table import Search, Table, list_names, take_sample

Parser = Callable[[pd.Series], np.ndarray]  # to numbers that can be compared, NaN for a cell of another kind
_SAME_WITHIN = 1e-3  # degrees: two copies of a place may differ by their rounding or their datum


@dataclass(frozen=True, eq=False)
class Column:
    cells: pd.Series
    match: Match
    is_named: bool = False  # by the user

    @property
    def name(self) -> str:
        return str(self.cells.name)

    @property
    def is_exact(self) -> bool:
        return self.match.rank == Rank.EXACT


class AmbiguousColumnsError(InputError):
    """Two columns, or sets of columns, could play one role."""

    def __init__(self, message: str, columns: Sequence[Column] = ()) -> None:
        super().__init__(message)
        self.columns = columns

    def __reduce__(self) -> tuple[type, tuple]:
        return InputError, self.args  # the cells stay behind when a failed step's error is stored


def write_flag(flag: str, value: str) -> str:
    return f"{flag} {quote_argument(value.strip())}"


def write_flags(*columns: Column) -> str:
    return " ".join(write_flag("--column", f"{each.match.role.name}={each.name.strip()}") for each in columns)


def are_same(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two readings agree on every row that both have."""
    return not (np.abs(first - second) > _SAME_WITHIN).any()


def assign_roles(header: Sequence[str], roles: tuple[Role, ...], hints: Hints) -> dict[int, tuple[Match, bool]]:
    """For each column with a role: its match, and whether the user named it."""
    found = {at: (match, False) for at, name in enumerate(header) if (match := match_name(name, roles))}
    names = hints.names
    for role in roles:
        for at in locate_name(header, names[role.name]) if role.name in names else ():
            own = match_name(header[at], (role,))
            found[at] = Match(role, Rank.EXACT, own.qualifier if own else ()), True
    return found


def find_exact(table: Table, *roles: Role) -> pd.Series | None:
    """The column under the first documented name of these roles that the table has."""
    keys = [to_key(name) for name in table.header]
    for key in (key for role in roles for key in role.exact.split() if key in keys):
        first, *others = (table.column(at) for at, own in enumerate(keys) if own == key)
        if any(other.tolist() != first.tolist() for other in others):
            raise InputError(f"{table.name} has two different columns named {first.name!r}. Remove one.")
        return first
    return None


def locate_column(table: Table, name: str, flag: str) -> int:
    if len(found := locate_name(table.header, name)) != 1:
        count = "several columns" if found else "no column"
        raise InputError(f"{flag}: {table.name} has {count} named {name} (it has {list_names(table.names)}).")
    return found[0]


class Finder:
    """The columns of one table by role, and a record of those that were used."""

    def __init__(self, table: Table, roles: tuple[Role, ...], hints: Hints) -> None:
        self.table, self.roles, self.hints = table, roles, hints
        self.columns = [
            Column(table.column(at), *found) for at, found in sorted(assign_roles(table.header, roles, hints).items())
        ]
        self.used: dict[str, str] = {}
        self.notes: list[str] = []

    @property
    def date_hints(self) -> Hints:
        return replace(self.hints, date_origin=self.hints.date_origin or self.table.date_origin)

    def without(self, *names: str) -> "Finder":
        """A finder that passes over some columns, and shares this one's record."""
        other = copy.copy(self)
        other.columns = [column for column in self.columns if column.name not in names]
        return other

    def list_candidates(self, role: Role, parse: Parser | None = None) -> list[Column]:
        """The columns with the best claim to a role, the likeliest first."""
        found = [column for column in self.columns if column.match.role is role]
        if named := [column for column in found if column.is_named]:
            return named
        for key in role.exact.split():
            if exact := [column for column in found if to_key(column.name) == key]:
                return exact
        fitting = [column for column in found if _holds(column, parse)]
        found = fitting or [column for column in found if column.match.rank == Rank.USUAL]
        if any(not column.match.qualifier for column in found):
            yielding = f"{INSTITUTIONS}|{LIFE_EVENTS}" if role in CODE_ROLES else INSTITUTIONS
            found = [each for each in found if not any(re.fullmatch(yielding, word) for word in each.match.qualifier)]
        usual = role.usual.split("|")
        return sorted(found, key=lambda each: (each.match.rank, [*usual, key := to_key(each.name)].index(key)))

    def find(self, role: Role, parse: Parser | None = None) -> Column | None:
        return self._settle(self.list_candidates(role, parse), parse)

    def find_cells(self, role: Role) -> pd.Series | None:
        return column.cells if (column := self.find(role)) else None

    def find_pair(self, roles: tuple[Role, Role], parse: Parser) -> tuple[Column | None, Column | None]:
        """Two columns that belong together, such as a home's longitude and the same home's latitude."""
        sides = [self.list_candidates(role, parse) for role in roles]
        for at, (own, other) in enumerate(zip(sides, reversed(sides), strict=True)):
            if other and other[0].is_named and not (own and own[0].is_named):
                own = [each for each in self.columns if each.match.role is roles[at] and _holds(each, parse)] or own
                sides[at] = [each for each in own if _are_partners(each, other[0])] or own
        if not all(sides):
            return next(iter(sides[0]), None), next(iter(sides[1]), None)
        first, second = (self._settle(side, parse) for side in sides)
        assert first and second
        if first.match.qualifier != second.match.qualifier and not (first.is_named or second.is_named):
            qualifiers = (first.match.qualifier, second.match.qualifier)
            if all(qualifiers) or any(re.fullmatch(INSTITUTIONS, word) for word in qualifiers[0] + qualifiers[1]):
                raise InputError(
                    f"{self.table.name}: {first.name} and {second.name} do not look like a pair. "
                    f"If they are one, say so with {write_flags(first, second)}."
                )
        return first, second

    def _settle(self, candidates: list[Column], parse: Parser | None) -> Column | None:
        for rival in candidates[1:]:
            first = candidates[0]
            if first.cells.tolist() == rival.cells.tolist():
                continue
            if to_key(first.name) == to_key(rival.name):
                cure = "Remove one" + ("" if first.name == rival.name else f", or choose with {write_flags(first)}")
                names = " and ".join(dict.fromkeys([repr(first.name), repr(rival.name)]))
                raise InputError(f"{self.table.name} has two different columns named {names}. {cure}.")
            if not (parse and are_same(parse(first.cells), parse(rival.cells))):
                raise self.refuse_rivals(first.match.role.name, [first], [rival])
        return next(iter(candidates), None)

    def refuse_rivals(self, what: str, first: Sequence[Column], second: Sequence[Column]) -> InputError:
        one, other = (" with ".join(column.name for column in side) for side in (first, second))
        return AmbiguousColumnsError(
            f"{self.table.name}: either {one} or {other} could give the {what}, and they differ. "
            f"Choose with {write_flags(*first)}, or with {write_flags(*second)}.",
            [*first, *second],
        )

    def refuse_missing(self, what: str, role: Role, cure: str) -> InputError:
        return InputError(
            f"{self.table.name} has no {what} (it has {list_names(self.table.names)}). {cure} "
            f"If a column goes by another name, say so with --column {role.name}=NAME."
        )

    def refuse_unmet_hints(self) -> None:
        for role, name in self.hints.names.items():
            if role not in [each.name for each in self.roles]:
                raise InputError(f"--column {role}={name}: this command has no use for a {role} column.")
            locate_column(self.table, name, f"--column {role}={name}")

    def use(self, *columns: Column | None) -> None:
        for column in filter(None, columns):
            if column.match.role not in PLACE_ROLES:
                self.table.refuse_rounded(column.name)
            self.used[column.match.role.name] = column.name.strip()

    def describe(self) -> str:
        return f"{self.table.name}: using the columns {describe_roles(self.used)}."


def describe_roles(names: Mapping[str, str]) -> str:
    return ", ".join(name if name == role else f"{name} as {role}" for role, name in names.items())


def _are_partners(first: Column, second: Column) -> bool:
    """Whether two names are of one make: `home_lon` and `home_lat`, or `Longitude` and `Latitude`."""
    makes = [
        (match.qualifier, find_unit(each.name), "itude" in each.name.lower())
        for each in (first, second)
        if (match := match_name(each.name, (each.match.role,)))
    ]
    return len(makes) == 2 and makes[0] == makes[1]


def _holds(column: Column, parse: Parser | None) -> bool:
    """Whether most of a column's cells are of the kind that `parse` reads."""
    sample = take_sample(column.cells)
    if sample.empty:
        return column.cells.empty
    return parse is None or np.isnan(parse(sample)).mean() <= 0.5


def search_roles(roles: tuple[Role, ...], hints: Hints, needed: tuple[Role, ...]) -> Search:
    """A search for the one table of a file that has a column in any of the needed roles."""

    def accepts(header: Sequence[str]) -> bool:
        return any(match.role in needed for match, _ in assign_roles(header, roles, hints).values())

    return Search(
        is_known=lambda name: bool(assign_roles([name], roles, hints)),
        accepts=accepts,
        keeps_other_columns=True,
        wants_one=True,
        layer=hints.layer,
    )
