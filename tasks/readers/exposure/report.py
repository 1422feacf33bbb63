"""What exposures are an answer to: the columns that say so, a line for the log, and a note for a paper's methods."""

import logging
from collections.abc import Mapping
from importlib.metadata import version

import numpy as np
import pandas as pd

from tasks import DISTRIBUTION
from tasks.files import hash_file, read_json
from tasks.months import to_count
from tasks.readers.exposure.coverage import Answers
from tasks.readers.exposure.design import Design
from tasks.readers.exposure.locations import PLACE_KINDS
from tasks.readers.query import DECIMALS, periods_holding
from tasks.store.releases import MANIFEST, Release

ANSWERED = ("estimate", "forecast")
_ADVICE = {
    "no_end_date": "an address has no end. Close it with --until, such as {month}, or give a --window",
    "window_not_covered": "the window begins before the person's first address or ends after their last. "
    "--min-coverage answers from the days that have one, and --id joins a person's addresses",
    "unknown_county_code": "a county needs five digits, or a state column beside its name or three digits",
    "ambiguous_county_name": "a county and a city share the name. Add County or City to it, or give its code",
}
_SCORED = {"interpolation": "month", "days": "day", "weeks": "week", "forecast": "forecast month"}
_PAPER = (
    "Nag, Sun and Reich (2023), Spatio-temporal DeepKriging for Interpolation and Probabilistic Forecasting, "
    "Spatial Statistics"
)
logger = logging.getLogger("pm25")


def _name_place_kinds(design: Design, answers: Answers) -> np.ndarray:
    """Of the stays in each mean, or without one, of all that have a place. Several kinds are joined by +."""
    is_counted = (answers.problem != "")[design.stays.person]
    is_counted[answers.origins] = True
    stays, kinds = design.stays.take(is_counted), design.place_kind[is_counted]
    bits = sum(stays.any_by_person(kinds == at) << at for at in range(len(PLACE_KINDS)))
    names = [
        "+".join(kind for at, kind in enumerate(PLACE_KINDS) if each >> at & 1) for each in range(2 ** len(PLACE_KINDS))
    ]
    return np.array(names, object)[bits]


def describe_answers(
    design: Design, answers: Answers, release: Release, is_joined: bool, is_partial: bool
) -> pd.DataFrame:
    """The columns that follow the mean and its interval."""
    periods, stays, edition, is_unanswered = design.periods, answers.stays, release.edition, answers.problem != ""
    kinds = np.array(["estimate", "forecast"], object)[stays.any_by_person(stays.end > to_count(release.month)) * 1]
    added: dict[str, object] = {"kind": np.where(is_unanswered, answers.problem, kinds)}
    for name, days in (("period_start", periods.first), ("period_end", periods.last)):
        added[name] = np.where(periods.is_known, days.astype("datetime64[D]"), np.datetime64("NaT")).astype(
            "datetime64[s]"
        )
    added |= {
        "days": pd.arrays.IntegerArray(stays.days.covered, is_unanswered.copy()),
        "place_kind": _name_place_kinds(design, answers),
    }
    if is_partial:
        added["coverage"] = answers.coverage.round(DECIMALS)
    if is_joined:
        added["n_rows"] = np.bincount(design.stays.person, minlength=stays.n_people)
        added["gap_days"] = pd.arrays.IntegerArray(
            periods.last - periods.first + 1 - stays.days.covered, is_unanswered.copy()
        )
        added["overlap_days"] = pd.arrays.IntegerArray(stays.days.overlaps, is_unanswered.copy())
    if edition.preliminary_months:
        is_preliminary = periods_holding(edition.preliminary_months, stays.start, stays.end)
        added["preliminary"] = ~is_unanswered & stays.any_by_person(is_preliminary)
    if edition.synthetic:
        added["synthetic"] = np.ones(stays.n_people, bool)
    return pd.DataFrame(added)


def _count(number: int, one: str, several: str) -> str:
    return f"{number:,} {one if number == 1 else several}"


def summarise(added: pd.DataFrame, n_people: int) -> str:
    """Such as "2 people, periods of 267 to 271 days, placed by ZIP code"."""
    parts = [_count(n_people, "person", "people")]
    parts += [_count(len(added), "row", "rows")] * (len(added) != n_people)
    lengths = (added["period_end"] - added["period_start"]).dt.days.dropna().astype(int) + 1
    if len(lengths):
        shortest = f"{lengths.min():,} to " * int(lengths.min() < lengths.max())
        parts.append(f"periods of {shortest}{_count(lengths.max(), 'day', 'days')}")
    kinds = added["place_kind"].value_counts()
    counts = {text: sum(n for own, n in kinds.items() if kind in own) for kind, text in PLACE_KINDS.items()}
    if used := {text: count for text, count in counts.items() if count}:
        places = [f"{text} ({_count(n, 'row', 'rows')})" if len(used) > 1 else text for text, n in used.items()]
        parts.append(f"placed by {' and '.join(places)}")
    return ", ".join(parts)


def log_advice(added: pd.DataFrame, release: Release) -> None:
    if "gap_days" in added:
        logger.info(
            "Rows with gaps, which the mean leaves out: %s. With overlaps, whose days are shared evenly: %s.",
            *(f"{(added[name] > 0).sum():,}" for name in ("gap_days", "overlap_days")),
        )
    for kind, count in added["kind"].value_counts().items():
        if kind in _ADVICE:
            logger.warning(
                "%s in %s: %s.", kind, _count(count, "row", "rows"), _ADVICE[kind].format(month=release.month)
            )


def _list_scores(release: Release) -> list[str]:
    if "scorecard.json" not in release.manifest["files"]:
        return []
    release.require_whole(("scorecard.json",))
    lines = []
    for row in read_json(release.folder / "scorecard.json")["rows"]:
        if row["method"] == "pm25" and row["group"] in ("all", "period") and row.get("coverage") is not None:
            span = _SCORED.get(row["trial"], row["trial"]) if row["level"] == "all" else row["level"]
            lines.append(
                f"  {span}: RMSE {row['rmse']:.2f}, MAE {row['mae']:.2f}, bias {row['bias']:+.2f}; intervals held "
                f"{row['coverage']:.0%} of {row['n']:,} values at {row['sites']:,} sites"
            )
    return lines


def write_methods(release: Release, added: pd.DataFrame, summary: str, used: Mapping[str, object]) -> str:
    """`used` describes the inputs and options. The note holds nothing about any one person."""
    edition, checksum, kinds = release.edition, hash_file(release.folder / MANIFEST), added["kind"].value_counts()
    software = f"{DISTRIBUTION} {version(DISTRIBUTION)}"
    unanswered = ", ".join(f"{count:,} {kind}" for kind, count in kinds.items() if kind not in ANSWERED)
    lines = [
        "Methods note of pm25 exposure",
        *["SYNTHETIC DATA: these values and scores say nothing about real PM2.5."] * edition.synthetic,
        "",
        f"Each value is the expected mean of outdoor PM2.5 over a period, in µg/m³. Its {edition.interval:.0%} "
        "interval is for the mean that regulatory monitors at those places would have reported.",
        "",
        f"Release: {release.name}, with measurements from {release.manifest['months'][0]} to {release.month}",
        f"Checksum: {checksum} (SHA-256 of its {MANIFEST})",
        f"Software: {software}",
        *(f"{name}: {value}" for name, value in used.items() if value not in (None, "")),
        "",
        f"Result: {summary}",
        "Answered: " + ", ".join(f"{kinds.get(kind, 0):,} {kind}" for kind in ANSWERED),
        f"Unanswered: {unanswered or 'none'}",
        *([f"From preliminary months: {added['preliminary'].sum():,}"] if "preliminary" in added else []),
        "",
        "Accuracy on values that the models did not see, in µg/m³, from the release's scorecard:",
        *(_list_scores(release) or ["  The release has too few monitors to be scored."]),
        "",
        f"Cite as: PM2.5 release {release.name} (SHA-256 {checksum[:12]}), read with {software}. "
        f"The method is that of {_PAPER}.",
    ]
    return "\n".join(lines) + "\n"
