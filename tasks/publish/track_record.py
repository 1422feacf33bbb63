"""Published forecasts, scored against the observations that have arrived since."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from tasks.files import replacing
from tasks.modelling.scores import score_rows
from tasks.releases import Release

FORECASTS = "site_forecasts.parquet"
OBSERVATIONS = "site_months.parquet"
COLUMNS = [
    *("release", "published", "month", "lead", "interval", "preliminary", "synthetic"),
    *("n", "rmse", "mae", "coverage", "width", "interval_score"),
]


def write_track_record(path: Path, releases: list[Release]) -> None:
    """One row per release and forecast month. Rows that can no longer be scored, as after pruning, stay."""
    rows = pd.DataFrame(list(_verify(releases)), columns=COLUMNS)
    try:
        earlier = pd.read_csv(path, usecols=COLUMNS)
    except (FileNotFoundError, ValueError):
        earlier = rows
    if len(earlier):
        rows = pd.concat([earlier, rows]) if len(rows) else earlier
    rows = rows.drop_duplicates(["release", "published", "month"], keep="last")
    with replacing(path) as partial:
        rows.sort_values(["month", "lead", "published"]).to_csv(partial, index=False, columns=COLUMNS)


def _verify(releases: list[Release]) -> Iterator[dict[str, Any]]:
    latest = releases[-1]
    if latest.find_damage((OBSERVATIONS,)):
        return
    observed = pd.read_parquet(latest.folder / OBSERVATIONS, columns=["site_id", "month", "pm25"])
    observed = observed.rename(columns={"pm25": "observed"})
    for release in releases:
        edition, months = release.edition, release.manifest["forecast_months"]
        if not months or edition.synthetic != latest.edition.synthetic or release.find_damage((FORECASTS,)):
            continue
        pairs = pd.read_parquet(release.folder / FORECASTS).merge(observed[observed["month"].isin(months)])
        for (month, lead), rows in pairs.groupby(["month", "lead"]):
            yield {
                "release": release.name,
                "published": release.manifest["created"],
                "month": month,
                "lead": lead,
                "interval": edition.interval,
                "preliminary": month in latest.edition.preliminary_months,
                "synthetic": edition.synthetic,
            } | score_rows(rows, edition.interval)
