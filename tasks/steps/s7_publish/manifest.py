"""What a release says about itself: its notes, its identity and its manifest."""

import platform
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from tasks import DISTRIBUTION
from tasks.cache.code_digest import digest_code, library_versions
from tasks.cache.entries import Stored
from tasks.covariates.sources import read_index
from tasks.files import hash_json, read_json
from tasks.geography.layers import CURRENT_LAYERS
from tasks.modelling.inputs import ReleaseData
from tasks.modelling.scores import find_scores_to_judge
from tasks.monitors.faults import Fault, select_faults, summarise_faults
from tasks.monitors.networks import NETWORKS
from tasks.months import add_months
from tasks.settings import Settings
from tasks.steps.s7_publish.products import Results
from tasks.store.edition import Edition
from tasks.store.workspace import FORMAT_VERSION

RELEASE_CODE = (
    "s2_covariates",
    "s2_features",
    "s3_train",
    "s4_interpolate",
    "s5_forecast",
    "s6_evaluate",
    "s7_publish.products",
)
MONTH_NOTES = {
    "missing_months": "No data, and so no map, for {}.",
    "months_without_days": "Only monthly means are known for {}, so a day there has its month's value.",
    "months_with_days_thinned": "Days rest on the 3,000 monitors with the most daily values in {}.",
    "thin_months": "Far fewer monitors than usual, or only part of the month, stand behind {}.",
    "unvalidated_months": "Preliminary AirNow values, not yet validated by EPA, are used for {}.",
    "months_left_out": "Too few monitors have reported yet to map {}.",
    "months_without_88502": "No IMPROVE or other 88502 monitors, which stand in the countryside, are used for {}.",
    "months_without_improve": "No IMPROVE monitors, whose values reach EPA many months late, are used for {}.",
    "months_without_other": "Of the 88502 monitors, only IMPROVE's are used for {}.",
}


def list_months(months: list[str]) -> str:
    """Such as `2014-01 to 2014-03, 2014-07`."""
    starts = [month for month in months if add_months(month, -1) not in months]
    ends = [month for month in months if add_months(month, 1) not in months]
    return ", ".join(first if first == last else f"{first} to {last}" for first, last in zip(starts, ends, strict=True))


def _describe_thin_states(thin_states: dict[str, list[str]]) -> list[str]:
    months_of: dict[str, list[str]] = {}
    for month, states in thin_states.items():
        months_of.setdefault(", ".join(states), []).append(month)
    return [
        f"Under half of the usual monitors have reported {list_months(months)} in {states}."
        for states, months in months_of.items()
        if states
    ]


def find_screened(data: ReleaseData) -> list[Fault]:
    """The faults that screening found in the release's months."""
    months = data.selection["months"]
    return select_faults(data.accounting, months[0], months[-1])


def _warn_of_intervals(scores: Stored, settings: Settings) -> list[str]:
    warnings = []
    if not find_scores_to_judge(read_json(scores.path / "scorecard.json"), "interpolation", settings.gate.min_sites):
        warnings.append(
            "Too few monitors or months could be held out to check the intervals, which may be too narrow, above all "
            "far from the monitors."
        )
    if "paper" in (settings.model.configuration, settings.forecast.configuration):
        warnings.append(
            "The paper's configuration is in use. Its intervals are not calibrated, and are often far too narrow."
        )
    return warnings


def _describe_covariates(interpolator: Stored, settings: Settings, months: list[str]) -> list[str]:
    used, notes = {each["name"]: each for each in read_index(interpolator.path)}, []  # the monthly part comes last
    for name in (each.name for each in settings.covariates):
        if name not in used:
            notes.append(f"The covariate {name} is not used: in these months it explains nothing that kriging misses.")
        elif used[name]["part"] == "static" and used[name]["months"]:
            notes.append(f"Of the covariate {name}, only the median over the months is used.")
        elif used[name]["months"] and (lacking := [month for month in months if month not in used[name]["months"]]):
            notes.append(f"The covariate {name} has no field for {list_months(lacking)}.")
    return notes


def describe_edition(data: ReleaseData, results: Results, settings: Settings) -> Edition:
    no_forecast = results.no_forecast
    accounting, selection = data.accounting, data.selection
    notes = [sentence.format(list_months(selection[key])) for key, sentence in MONTH_NOTES.items() if selection[key]]
    notes += _describe_thin_states(selection["thin_states"])
    if selection["month"] in selection["preliminary_months"] and not no_forecast:
        notes.append("The forecast starts from a preliminary month, so treat it as preliminary too.")
    return Edition(
        month=selection["month"],
        interval=settings.model.interval,
        synthetic=accounting.get("synthetic", False),
        preliminary_months=tuple(selection["preliminary_months"]),
        thin_states=selection["thin_states"],
        missing_months=tuple(selection["missing_months"]),
        notes=(
            *notes,
            *_warn_of_intervals(results.scores, settings),
            *_describe_covariates(results.interpolator, settings, selection["months"]),
            *summarise_faults(find_screened(data)),
            *accounting["notes"],
            *([no_forecast] if no_forecast else []),
        ),
    )


def identify_release(data: ReleaseData, settings: Settings) -> str:
    """Equal for two runs exactly when the data that they use, their settings and their code are."""
    return hash_json(
        [
            data.selected.digest,
            data.accounting.get("synthetic", False),
            settings.model_dump(mode="json", exclude={"month", "ingest", "covariates", "gate", "operations"}),
            [each.describe() for each in data.covariates],
            digest_code(*(f"tasks.steps.{step}" for step in RELEASE_CODE)),
        ]
    )


def draft_manifest(
    edition: Edition,
    data: ReleaseData,
    results: Results,
    settings: Settings,
) -> dict[str, Any]:
    """All that is known before publishing adds the time, the revisions and the files' checksums."""
    accounting, selection = data.accounting, data.selection
    scorecard = read_json(results.scores.path / "scorecard.json")
    used = [(each["name"], each["part"]) for each in read_index(results.interpolator.path)]
    return {
        "format_version": FORMAT_VERSION,
        "identity": identify_release(data, settings),
        "edition": edition.model_dump(mode="json"),
        "months": selection["months"],
        "forecast_months": read_json(results.forecast.path / "field.json")["months"] if results.forecast else [],
        "bounds": read_json(results.monthly.path / "field.json")["bounds"],
        "inputs": accounting["inputs"],
        "accounting": {key: accounting[key] for key in ("rows_read", "rows_kept", "dropped", "counted")}
        | {key: selection[key] for key in ("sites", "site_months")},
        "settings": settings.model_dump(mode="json", exclude={"operations"}),
        "layers": asdict(CURRENT_LAYERS),
        "covariates": [
            each.describe() | {"used": [part for name, part in used if name == each.settings.name]}
            for each in data.covariates
        ],
        "networks": _describe_networks(results.interpolator.path),
        "seed": settings.model.seed,
        "versions": {"python": platform.python_version()}
        | {name: version(name) for name in (DISTRIBUTION, "prefect")}
        | library_versions(),
        "scores": [row for row in scorecard["rows"] if row["group"] == "all"],
    }


def _describe_networks(interpolator: Path) -> dict[str, dict[str, Any]]:
    """Each network's offset and noise as a saved model holds them, read without waiting for PyTorch."""
    agreements = read_json(interpolator / "features.json")["agreements"]
    return {NETWORKS[int(group)]: agreement for group, agreement in agreements.items()}
