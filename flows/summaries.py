"""A release in a few lines of text."""

from tasks.months import last_ended_month, to_count
from tasks.store.index import explain_if_other_region
from tasks.store.releases import Release

TRIAL_NAMES = {
    "interpolation": "Hidden monitors",
    "days": "Their days",
    "weeks": "Their weeks",
    "forecast": "Hidden months",
}


def describe_revisions(release: Release) -> list[str]:
    revisions = release.manifest["revisions"]
    if not revisions:
        return []
    return [
        "Since {compared_with}: {changed:,} site-months changed (by {mean_abs_change:.2f} µg/m³ on average, "
        "{max_abs_change:.2f} at most), {added:,} added, {removed:,} removed.".format(**revisions)
    ]


def _describe_scores(release: Release) -> list[tuple[str, str]]:
    lines = []
    for trial, label in TRIAL_NAMES.items():
        rows = {row["method"]: row for row in release.manifest["scores"] if row["trial"] == trial and row["mae"]}
        if ours := rows.pop("pm25", None):
            baselines = ", ".join(f"{name.replace('_', ' ')} {row['mae']:.2f}" for name, row in rows.items())
            held = f"intervals held {ours['coverage']:.0%} at {ours['sites']} monitors"
            lines.append((label, f"MAE {ours['mae']:.2f} µg/m³ ({baselines}); {held}"))
    return lines


def summarise_release(release: Release, is_new: bool) -> str:
    months, forecast = release.manifest["months"], release.manifest["forecast_months"]
    age = 0 if release.edition.synthetic else to_count(last_ended_month()) - to_count(release.month)
    settings = release.manifest["settings"]
    other_region = explain_if_other_region(release.folder.parents[1], release.region)
    lines = [
        ("Region", f"{', '.join(settings['region']) or 'contiguous US'}, at {settings['resolution']:g}°"),
        ("Maps", f"{months[0]} to {months[-1]} ({len(months)} months)" + (f", {age} months behind" if age > 0 else "")),
        ("Forecast", f"{forecast[0]} to {forecast[-1]}" if forecast else "none"),
        *_describe_scores(release),
        *(("Note", note) for note in [*release.edition.notes, *describe_revisions(release)]),
        *([("Not latest", other_region)] if other_region else []),
        ("Files", str(release.folder)),
        ("Open", (release.folder / "index.html").as_uri()),
    ]
    heading = f"Published {release.name}" if is_new else f"Nothing changed: {release.name} is current"
    if release.edition.synthetic:
        heading += " (SYNTHETIC data, not measurements)"
    return "\n".join([heading, *(f"  {label:<16}{text}" for label, text in lines)])
