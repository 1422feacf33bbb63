"""A STAC catalogue of every release: `catalog.json` and `stac/`, beside the releases and never inside one."""

import logging
from datetime import UTC, datetime, timedelta
from pathlib import Path, PurePosixPath
from urllib.parse import quote

import pystac
from pystac.extensions.file import FileExtension
from pystac.extensions.version import ItemVersionExtension

from tasks.errors import InputError
from tasks.files import write_json
from tasks.months import add_months
from tasks.store.edition import SYNTHETIC_WARNING, describe_interval, mark_synthetic
from tasks.store.releases import MANIFEST, Release, list_releases

TITLE = "Monthly PM2.5 estimates and forecasts"
DESCRIPTION = "Gridded monthly mean PM2.5 with intervals, from ground monitors. Not for regulatory determinations."
# By suffix. The viewer's and the models' own files are not listed.
ASSET_TYPES = {
    ".nc": (pystac.MediaType.NETCDF, "data"),
    ".tif": (pystac.MediaType.COG, "data"),
    ".parquet": (pystac.MediaType.PARQUET, "data"),
    ".csv": ("text/csv", "data"),
    ".png": (pystac.MediaType.PNG, "overview"),
    ".html": (pystac.MediaType.HTML, "overview"),
}
ASSET_FOLDERS = (".", "geotiff", "regions", "figures")
THUMBNAIL = "figures/median.png"
# A multihash starts with the code of its function and the length of its digest.
SHA256_MULTIHASH_PREFIX = "1220"


def write_catalogue(releases_folder: Path) -> None:
    """Rebuild the catalogue from the manifests. A release whose manifest cannot be read is left out, with a warning."""
    root = releases_folder.resolve()
    items = _describe_releases(root)
    warning = (
        f" {SYNTHETIC_WARNING}, where an item says so." if any(i.properties["pm25:synthetic"] for i in items) else ""
    )
    catalogue = pystac.Catalog(
        "pm25",
        DESCRIPTION + warning,
        TITLE,
        href=str(root / "catalog.json"),
        catalog_type=pystac.CatalogType.SELF_CONTAINED,
    )
    documents: list[pystac.STACObject] = [*items]
    if items:
        extent = pystac.Extent.from_items(items)
        collection = pystac.Collection("pm25-releases", DESCRIPTION + warning, extent, "Releases", license="other")
        catalogue.add_child(collection)
        collection.set_self_href(str(root / "stac" / "collection.json"))
        for item in items:
            collection.add_item(item, strategy=pystac.layout.AsIsLayoutStrategy())
        documents.append(collection)

    # Children first and removals last, so that a reader never follows a link to a missing document.
    paths = []
    for document in [*documents, catalogue]:
        paths.append(Path(document.self_href))
        write_json(paths[-1], document.to_dict(include_self_link=False))
    for stale in set(root.glob("stac/????-??-r*.json")).union(root.glob("stac/collection.json")).difference(paths):
        stale.unlink()


def _describe_releases(root: Path) -> list[pystac.Item]:
    releases, items = list_releases(root), []
    newest = {(release.month, release.region): release for release in releases if release.is_readable}
    for release in releases:
        try:
            item = _describe_release(release, superseded=release not in newest.values())
        except (InputError, OSError, KeyError, TypeError, ValueError) as error:
            logging.getLogger("pm25").warning("The catalogue leaves out %s: %r", release.name, error)
            continue
        item.set_self_href(str(root / "stac" / f"{item.id}.json"))
        items.append(item)
    return items


def _describe_release(release: Release, superseded: bool) -> pystac.Item:
    manifest, edition = release.manifest, release.edition
    west, south, east, north = manifest["bounds"]
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    last_month = [*manifest["months"], *manifest["forecast_months"]][-1]
    item = pystac.Item(
        id=release.name.replace("/", "-"),
        geometry={"type": "Polygon", "coordinates": [ring]},
        bbox=[west, south, east, north],
        datetime=_start_of(edition.month),
        start_datetime=_start_of(manifest["months"][0]),
        end_datetime=_start_of(add_months(last_month, 1)) - timedelta(seconds=1),
        properties={
            "title": mark_synthetic(edition, f"PM2.5 through {edition.month}, revision {release.revision}"),
            "description": " ".join([f"Monthly medians with a {describe_interval(edition)}.", *edition.notes]),
            "pm25:synthetic": edition.synthetic,
            "pm25:preliminary_months": list(edition.preliminary_months),
            "pm25:forecast_months": manifest["forecast_months"],
        },
    )
    item.common_metadata.created = datetime.fromisoformat(manifest["created"]).astimezone(UTC)
    ItemVersionExtension.ext(item, add_if_missing=True).apply(version=str(release.revision), deprecated=superseded)
    _add_asset(item, release, MANIFEST, pystac.MediaType.JSON, "metadata")
    for name, checksum in sorted(manifest["files"].items()):
        file = PurePosixPath(name)
        if file.suffix in ASSET_TYPES and str(file.parent) in ASSET_FOLDERS:
            media_type, role = ASSET_TYPES[file.suffix]
            asset = _add_asset(item, release, name, media_type, "thumbnail" if name == THUMBNAIL else role)
            FileExtension.ext(asset, add_if_missing=True).checksum = SHA256_MULTIHASH_PREFIX + checksum
    return item


def _add_asset(item: pystac.Item, release: Release, name: str, media_type: str, role: str) -> pystac.Asset:
    asset = pystac.Asset(f"../{release.name}/{quote(name)}", media_type=media_type, roles=[role])
    item.add_asset(name, asset)
    return asset


def _start_of(month: str) -> datetime:
    return datetime.strptime(month, "%Y-%m").replace(tzinfo=UTC)
