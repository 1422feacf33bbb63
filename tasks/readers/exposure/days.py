"""The days that each person's rows cover. Every day counts once, shared evenly among the rows that claim it."""

import numpy as np

DAYS_A_PERSON = 2**17  # more than any release spans, so that everyone's days fit on one line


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

        self.covered, self.gaps, self.overlaps = total(claims > 0), total(claims == 0), total(claims > 1)

    def count(self, person: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """The days from `first` to `last` that fall to one row which claims them all."""
        before, after = np.interp(np.stack([first, last + 1]) + person * DAYS_A_PERSON, self._edges, self._counted)
        return after - before
