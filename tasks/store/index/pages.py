"""The HTML pages: rendering, which escapes every value so that users' text stays text, and the list of releases."""

from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from tasks.errors import InputError
from tasks.files import write_text
from tasks.months import first_day
from tasks.store.releases import LATEST, TRACK_RECORD, find_release, list_releases

STYLE = Path(__file__).with_name("web_pages.css")
"""Type, colours and tables, shared by the viewer and the list of releases."""
COMPANIONS = {TRACK_RECORD: "Forecast track record (CSV)", "catalog.json": "STAC catalogue", LATEST: LATEST}


def render_page(template: Path, **values: object) -> str:
    """Fill a template, which may include those beside it."""
    environment = Environment(
        loader=FileSystemLoader(template.parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["month_name"] = _name_month
    return environment.get_template(template.name).render(values)


def _name_month(month: str) -> str:
    return f"{first_day(month):%B %Y}"


def write_release_index(releases_folder: Path) -> None:
    """Replace `index.html` in the folder, in one step. A release whose manifest is unreadable is listed as such."""
    try:
        latest = find_release(releases_folder).name
    except InputError:
        latest = None
    releases = list_releases(releases_folder)
    page = render_page(
        Path(__file__).with_name("release_index.html"),
        releases=releases[::-1],
        has_several_regions=len({release.region for release in releases if release.is_readable}) > 1,
        latest=latest,
        companions={name: label for name, label in COMPANIONS.items() if (releases_folder / name).exists()},
    )
    write_text(releases_folder / "index.html", page)
