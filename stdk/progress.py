"""Telling a caller how far a fit has come."""

import itertools
from collections.abc import Callable

Progress = Callable[[int, int], object]


def ticker(progress: Progress | None, total: int) -> Callable[[], object]:
    """A function to call after each of ``total`` pieces of work."""
    done = itertools.count(1)
    return lambda: progress and progress(next(done), total)
