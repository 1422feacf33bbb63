"""Sorts a release's files into groups for the page."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

# A file joins the first group whose pattern it fits.
GROUPS = (
    ("*.nc", "Grids", "NetCDF, for xarray, R or Panoply."),
    (
        "regions/*",
        "County and state tables",
        "Monthly and annual means with intervals, weighted by area and by population.",
    ),
    ("*.tif", "Maps for GIS", "Cloud-optimised GeoTIFF, for QGIS or ArcGIS."),
    ("*.png", "Figures", "Ready for a report."),
    ("model/*", "Model weights", "What pm25 query and pm25 exposure evaluate."),
    ("daily/*", "Daily model", "What pm25 exposure evaluates for days and parts of months."),
    ("*", "Records", "Measurements, scores and provenance."),
)


@dataclass(frozen=True)
class DownloadGroup:
    title: str
    description: str
    names: list[str]


def group_downloads(names: Sequence[str]) -> list[DownloadGroup]:
    remaining = sorted(name for name in set(names) if name != "index.html" and not name.startswith("viewer/"))
    groups = []
    for pattern, title, description in GROUPS:
        if members := [name for name in remaining if fnmatchcase(name, pattern)]:
            groups.append(DownloadGroup(title, description, members))
            remaining = [name for name in remaining if name not in members]
    return groups
