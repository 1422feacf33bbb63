"""How much to fetch from servers."""

from typing import NamedTuple


class Extent(NamedTuple):
    first_month: str | None  # None is as far back as the source goes
    last_month: str | None  # None is the month just ended
    region: tuple[str, ...]
