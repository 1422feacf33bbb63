"""How much of the network's correction to the kriged estimate is kept."""

import numpy as np

DOUBT_IN_STANDARD_ERRORS = 3.0
# A left-out value has informed its neighbours' covariates, which flatters the network when rows are few.
HALF_TRUST_ROWS = 1000
PLENTY_OF_ROWS = (3000, 10_000)  # between these, the correction comes to be kept whole


def fit_trust(correction: np.ndarray, departure: np.ndarray, has_history: np.ndarray, n_rows: int) -> np.ndarray:
    """The shares to keep at a new place and at a site with a history, from rows of left-out sites."""
    at_new_place, at_site = (_proven_share(correction[own], departure[own]) for own in (~has_history, has_history))
    shares = np.array([at_new_place * n_rows / (n_rows + HALF_TRUST_ROWS), at_site])
    return np.maximum(shares, np.interp(n_rows, PLENTY_OF_ROWS, [0, 1]))


def _proven_share(correction: np.ndarray, departure: np.ndarray) -> float:
    """The least-squares share, shrunk to nothing unless it stands well clear of its own error."""
    size = correction @ correction
    if not (size > 0 and (share := correction @ departure / size) > 0):
        return 0.0
    error = np.linalg.norm((departure - share * correction) * correction) / size
    return float(np.clip(share - (DOUBT_IN_STANDARD_ERRORS * error) ** 2 / share, 0, 1))
