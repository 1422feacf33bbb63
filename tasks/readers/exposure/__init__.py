"""Exposures: each person's mean over their places and periods, with a true interval."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tasks.errors import InputError
from tasks.files import expand_home
from tasks.modelling.error_model import (
    MEAN_NAMES,
    NO_FINDING,
    explain_missing_errors,
    load_release_errors,
    name_probability,
)
from tasks.readers.exposure.averaging import Averager
from tasks.readers.exposure.census_files import SHIPPED_YEAR, find_census_file, read_block_groups
from tasks.readers.exposure.cohort import Cohort
from tasks.readers.exposure.coverage import answer_in_part, answer_whole
from tasks.readers.exposure.design import make_design
from tasks.readers.exposure.events import read_events
from tasks.readers.exposure.locations import Locations
from tasks.readers.exposure.periods import UNITS
from tasks.readers.exposure.report import describe_answers, log_advice, summarise, write_methods
from tasks.readers.exposure.stays import Stays
from tasks.readers.exposure.windows import parse_windows
from tasks.readers.predictor import Predictor
from tasks.readers.query import DECIMALS, append_columns
from tasks.store.releases import DAILY_FOLDER, find_release
from tasks.store.workspace import Workspace
from tasks.tables.columns.finding import describe_roles
from tasks.tables.hints import Hints
from tasks.tables.points import read_points
from tasks.tables.table import attach_variables
from tasks.tables.values.dates import parse_span

logger = logging.getLogger("pm25")


def exposure(
    points: pd.DataFrame | Path | str,
    workspace: Path | str = "workspace",
    release: Path | str | None = None,
    *,
    id_column: str | Sequence[str] | None = None,
    until: date | str | None = None,
    windows: Mapping[str, str | Sequence[object]] | Iterable[str] | str = (),
    events: pd.DataFrame | Path | str | None = None,
    by: str | None = None,
    min_coverage: float | None = None,
    census: int | Path | str | None = None,
    above: float | Iterable[float] = (),
    draws: int = 0,
    seed: int = 0,
    **hints: Any,
) -> pd.DataFrame:
    """Answer rows of a place and a period, keeping their order and other columns.

    A place is `lon` and `lat`, or a `zip`, `tract` or `county`.

    Parameters
    ----------
    points, workspace, release, **hints
        As in `query`.
    id_column
        One or several columns that join a person's rows into one.
    until
        The last day of periods without an end.
    windows
        Cut each person's rows, such as `{"t1": "lmp:lmp+90"}` or `["t1=lmp:lmp+90"]`.
    events
        A table that holds the windows' columns.
    by
        Split each period by `day`, `week`, `month` or `year`.
    min_coverage
        The least share of a period's days that must have a value.
    census
        The year of the tract codes, or a file of its centres of population.
    above
        Each level, in µg/m³, adds the probability of a higher mean.
    draws, seed
        How many joint draws to add, and their seed.

    Returns
    -------
    pandas.DataFrame
        Adds `pm25_mean`, the expected mean in µg/m³, its interval `pm25_mean_lower` to `pm25_mean_upper`, `kind`, and
        the period and kind of place that they are of. Its `attrs["methods"]` is a note on how it was made.
        Where a row has no answer, its `kind` says why:

        - `unknown_zip_code`, `unknown_tract_code`, `unknown_county_code`, `ambiguous_county_name`: there is no such
          area, or two, as for Baltimore.
        - `outside_region`, `too_far_from_monitors`, `outside_period`, `month_without_data`: the release has no map
          there or then.
        - `no_end_date`, `starts_after_until`: nothing closes an open row.
        - `no_address`, `window_not_covered`, `low_coverage`: the addresses hold none of the period, or too little.
        - `missing_id`, `no_event`, `no_window_date`, `empty_window`: an id, event or date is missing, or the window
          ends before it starts.
        - `invalid_coordinates`, `swapped_coordinates`, `invalid_month`, `invalid_period`: a cell cannot be read.

    Raises
    ------
    InputError
        When a table, an option or the release is unusable as a whole.
    """
    levels, last_day = _check_levels(above), None if until is None else parse_span(str(until).split(" 00:00")[0])[1]
    id_names = [id_column] if isinstance(id_column, str) else list(id_column or ())
    asked, reading, home = parse_windows(windows or ()), Hints(**hints), Workspace(expand_home(workspace))
    _check_options(draws, seed, by, min_coverage)
    if events is not None and not (id_names and asked):
        raise InputError("--events needs --id, to join it to the points, and a --window that counts from its columns.")
    found = find_release(home.releases, str(release) if release else None)
    if (errors := load_release_errors(found)) is None:
        raise InputError(explain_missing_errors(found))
    if found.is_remote:  # fetching the days only when needed would tell the server that some period cuts a month
        found.require_whole((DAILY_FOLDER,))

    ends = [name for window in asked for name in window.list_names()] if asked else None
    rows = read_points(
        points, reading, by_code=True, open_ends=True, id_column=id_names, has_until=bool(last_day), window_ends=ends
    )
    occasions = None if events is None else read_events(events, id_names, ends or ())
    census_file, predictor = find_census_file(census, home), Predictor(found)
    locations = Locations(rows, predictor.region, read_block_groups(census_file) if census_file else None)
    cohort = Cohort(rows, locations.index, occasions)
    design = make_design(cohort, locations, asked, last_day, by, reading)

    def average(stays: Stays) -> np.ndarray:
        return Averager(predictor, errors, locations, stays).average(levels, int(draws), int(seed))

    if min_coverage is None:
        answers = answer_whole(design, found, average)
    else:
        answers = answer_in_part(design, found, average, min_coverage)
    described = describe_answers(design, answers, found, is_joined=bool(id_names), is_partial=min_coverage is not None)
    summary = summarise(described, cohort.n_people)
    logger.info("%s.", summary)
    log_advice(described, found)
    if levels:
        logger.info(NO_FINDING)

    names = [*MEAN_NAMES, *map(name_probability, levels), *(f"pm25_draw_{number + 1}" for number in range(draws))]
    numbers = list(zip(names, answers.values.round(DECIMALS, out=answers.values).T, strict=True))
    added = {"window": np.array([each.name for each in asked], object)[design.periods.window]} if asked else {}
    added |= dict(numbers[:3]) | {name: column.array for name, column in described.items()} | dict(numbers[3:])
    own, variables = cohort.keep_columns(design.periods.case)
    table = attach_variables(append_columns(own, added), own.columns, variables)
    used = {
        "Points": Path(rows.name).name,
        "Columns": describe_roles(rows.used),
        "Events": occasions and Path(occasions.table.name).name,
        "Windows": "; ".join(map(str, asked)),
        "Split by": by,
        "Addresses without an end run until": last_day,
        "Least share of days": min_coverage,
        "Tracts": (census_file.name if census_file else f"census of {SHIPPED_YEAR}") if "tract" in rows.used else None,
        "Draws": f"{draws}, with seed {seed}" if draws else None,
    }
    options = {name: getattr(reading, name) for name in ("date_order", "date_origin", "crs", "layer")}
    used |= {f"--{name.replace('_', '-')}": value for name, value in options.items()}
    table.attrs["methods"] = write_methods(found, described, summary, used)
    return table


def _check_options(draws: int, seed: int, by: str | None, min_coverage: float | None) -> None:
    for name, count in (("draws", draws), ("seed", seed)):
        if not isinstance(count, Integral) or count < 0:
            raise InputError(f"{name} must be a whole number, 0 or more, not {count!r}.")
    if by not in (None, *UNITS):
        raise InputError(f"by must be one of {', '.join(UNITS)}, not {by!r}.")
    if min_coverage is not None and not (isinstance(min_coverage, Real) and 0 <= float(min_coverage) <= 1):
        raise InputError(f"--min-coverage must be a share from 0 to 1, such as 0.75, not {min_coverage!r}.")


def _check_levels(above: float | Iterable[float]) -> list[float]:
    levels = list(above) if isinstance(above, Iterable) and not isinstance(above, str) else [above]
    for level in levels:
        if not isinstance(level, Real) or not 0 <= float(level) < math.inf:
            raise InputError(f"above must be a concentration in µg/m³, 0 or more, not {level!r}.")
    return list(dict.fromkeys(np.array(levels, float).tolist()))
