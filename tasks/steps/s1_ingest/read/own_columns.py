"""The optional columns of a user's own table: those that `pm25 ingest` writes, and flags on invalid or indoor rows."""

import re

import numpy as np
import pandas as pd

from tasks.errors import InputError
from tasks.monitors.networks import AQS_SITE_ID, LABELS, NETWORKS, OWN, REGULATORY
from tasks.steps.s1_ingest.read import columns
from tasks.steps.s1_ingest.read.readings import HIGHEST_PM25, LOWEST_PM25, NETWORK_CODES, Reading
from tasks.tables.columns import roles
from tasks.tables.columns.finding import Finder, write_flag
from tasks.tables.columns.names import has_word, split_words, to_key
from tasks.tables.table import convert, list_cells

_CODE_OF_NAME = NETWORK_CODES | {label.lower(): NETWORK_CODES[network] for network, label in LABELS.items()}
TRUE_WORDS = {"true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "verdadero"}
FALSE_WORDS = {"false", "f", "no", "n", "0", "0.0", "falsch", "faux", "falso", ""}
INVALID, INDOORS = "marked_invalid", "indoors"
# Words of a column's name. A column is about a row's quality or its sensor's setting if it has no others but these.
_GOOD = "valid|validity|ok|pass|passed|good|usable|use|keep|include|included|accept|accepted"
_BAD = "invalid(ated)?|void(ed)?|bad|fail(ed)?|reject(ed)?|excluded?|drop|outlier|suspect|flagged|fault"
_QUALITY = "qc|qa|qaqc|flags?|status|quality|qualifiers?|null|error"
_INSIDE, _OUTSIDE = "indoors?|inside|interior", "outdoors?|outside|exterior|ambient"
_SETTING = "placement|environment|setting|exposure"
_FILLERS = "is|has|pm25|pm|data|code|sample|value|reading|result|row|day|sensor|monitor|type|location|check|yn|[0-9]"
# Whole cells.
_BAD_CELLS = re.compile(rf"{_BAD}|notvalid|invalid.*|malfunction|maintenance|calibration|faulty|error|missing")
_GOOD_CELLS = re.compile(
    rf"{_GOOD}|v|v0|validated|verified|approved|normal|final|certified|preliminary|provisional|raw|unverified|complete"
    rf"|(in)?active|closed|retired|{_OUTSIDE}|out|urban|suburban|rural|roadside|roof(top)?|"
)
_OTHER_INSTRUMENTS = "temp|temperature|rh|humidity|wind|ws|wd|pressure|o3|ozone|no2|so2|co|pm10|gps"


def read_flags(finder: Finder, role: roles.Role) -> np.ndarray:
    table = finder.table
    if (column := finder.find_cells(role)) is None:
        return np.zeros(len(table.cells), bool)
    table.refuse_cells(
        column,
        convert(column, lambda cell: cell.lower() not in TRUE_WORDS | FALSE_WORDS, bool),
        "must be true or false.",
    )
    return convert(column, lambda cell: cell.lower() in TRUE_WORDS, bool)


def read_networks(reading: Reading, finder: Finder, site_ids: pd.Categorical) -> dict[str, np.ndarray]:
    """Where a row names no network, its id decides. A user's column of that name may mean something else."""
    is_aqs = np.asarray(site_ids.categories.astype(str).str.fullmatch(AQS_SITE_ID), bool)[site_ids.codes]
    stated = np.full(len(is_aqs), -1)
    if (column := finder.find_cells(roles.NETWORK)) is not None:
        stated = convert(column, lambda cell: _CODE_OF_NAME.get(cell.lower(), -1), int)
        if (is_strange := (stated < 0) & convert(column, bool, bool)).any():
            reading.notes.append(
                f"{finder.table.name}: {is_strange.sum():,} rows name a network, such as "
                f"{column[is_strange].iloc[0]!r}, that is none of {', '.join(NETWORKS)}. "
                f"They count as {REGULATORY} with an AQS site id, and else as {OWN}."
            )
    by_id = np.where(is_aqs, NETWORK_CODES[REGULATORY], NETWORK_CODES[OWN])
    return {"network": np.where(stated < 0, by_id, stated), "is_network_stated": stated >= 0}


def read_beside(finder: Finder, role: roles.Role) -> np.ndarray:
    table = finder.table
    if (column := finder.find_cells(role)) is None:
        return np.full(len(table.cells), np.nan)
    values = columns.read_numbers(table, column)
    is_impossible = (values < LOWEST_PM25) | (values > HIGHEST_PM25)
    table.refuse_cells(column, is_impossible, "is not a possible concentration. Correct the cell, or leave it empty.")
    return values


def _to_word(cell: str) -> str:
    return cell.lower() if cell.lower() in TRUE_WORDS | FALSE_WORDS else re.sub(r"[\s_.-]", "", cell.lower())


def _read_answers(words: list[str], cells: set[str]) -> dict[str, str] | None:
    """What each cell of a column of true and false means, if its name says."""
    for pattern, marking, reason in (
        (_INSIDE, TRUE_WORDS, INDOORS),
        (_OUTSIDE, FALSE_WORDS - {""}, INDOORS),
        (_BAD, TRUE_WORDS, INVALID),
        (_GOOD, FALSE_WORDS - {""}, INVALID),
    ):
        others = [word for word in words if not re.fullmatch(f"{pattern}|{_QUALITY}", word)]
        if not others and any(re.fullmatch(pattern, word) for word in words) and cells <= TRUE_WORDS | FALSE_WORDS:
            return dict.fromkeys(marking, reason)
    return None


def _read_column(finder: Finder, column: pd.Series) -> dict[str, str]:
    """The reason to drop a row, by its cell. Codes that may mean either are refused."""
    name = str(column.name)
    words = [word for word in split_words(name) if not re.fullmatch(_FILLERS, word)]
    marks = f"{_GOOD}|{_BAD}|{_QUALITY}|{_INSIDE}|{_OUTSIDE}|{_SETTING}"
    is_location_type = to_key(name) == "locationtype"
    is_flag = is_location_type or (bool(words) and all(re.fullmatch(marks, word) for word in words))
    cells = set(map(_to_word, list_cells(column)))
    if is_flag and (answers := _read_answers(words, cells)) is not None:
        return answers
    reasons = {cell: INDOORS for cell in cells if re.fullmatch(_INSIDE, cell) or (is_flag and cell == "in")}
    if is_location_type and cells <= {"0", "1"} and has_word(" ".join(finder.table.header), "index|atm|cf"):
        return {"1": INDOORS}  # PurpleAir's own columns and codes
    bad = {cell for cell in cells if _BAD_CELLS.fullmatch(cell)}
    if is_flag:
        reasons |= dict.fromkeys(bad, INVALID)
        doubtful = {cell for cell in cells - reasons.keys() if not _GOOD_CELLS.fullmatch(cell)}
        is_uniform = len(cells) == 1 and convert(column, bool, bool).all() and not (is_location_type and "1" in cells)
        doubtful = set() if is_uniform else doubtful
    else:  # a note, say
        is_other = has_word(name, _OTHER_INSTRUMENTS)
        doubtful = {cell for cell in bad if re.match("invalid|notvalid|void|reject|fail|bad", cell) and not is_other}
    if doubtful:
        example = next(cell for cell in list_cells(column) if _to_word(cell) in doubtful)
        keep, drop = (write_flag("--column", f"{role}={name}") for role in ("valid", "invalid"))
        raise InputError(
            f"{finder.table.name}: {name} may mark rows that are invalid or indoors, and what its {example[:40]!r} "
            f"means is not known. To keep only the rows where it is true or 1, give {keep}. "
            f"To drop every row where it is not blank, false or 0, give {drop}. "
            "Or take out the rows that should not count, and that column."
        )
    return reasons


def find_marked_rows(finder: Finder) -> list[tuple[str, str, np.ndarray]]:
    """For each column that marks rows: its name, the reason, and the rows."""
    table, found = finder.table, []
    if (valid := finder.find_cells(roles.VALID)) is not None:
        found.append((str(valid.name), INVALID, ~read_flags(finder, roles.VALID)))
    if (invalid := finder.find_cells(roles.INVALID)) is not None:
        found.append((str(invalid.name), INVALID, convert(invalid, lambda cell: cell.lower() not in FALSE_WORDS, bool)))
    described = (roles.SITE_ID, roles.SITE_NAME, roles.PM25, roles.LON, roles.LAT, roles.DATE)
    passed_over = {each.name for each in finder.columns if each.is_named or each.match.role in described}
    for column in (table.column(at) for at, name in enumerate(table.header) if name not in passed_over):
        reasons = _read_column(finder, column)
        for reason in sorted(set(reasons.values())):
            marks = {cell for cell, own in reasons.items() if own == reason}
            found.append(
                (str(column.name), reason, pd.Series(convert(column, _to_word, object)).isin(marks).to_numpy())
            )
    return [each for each in found if each[2].any()]
