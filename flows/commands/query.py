"""Answer places and months from a release, at the exact point.

Give a file with the columns lon, lat and month (or start and end, for a period's mean), or one place for its series.
"""

import argparse
import sys
from pathlib import Path

from flows.file_options import add_file_options, refuse_unanswered, resolve_hints
from flows.options import add_out_option, add_release_option, resolve_settings
from flows.output import check_output, write_table
from tasks.errors import InputError
from tasks.files import expand_home


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--points", type=expand_home, metavar="FILE", help="a table or GIS file of places and months")
    parser.add_argument("--lon", type=float, metavar="DEGREES", help="longitude of one place; negative in the US")
    parser.add_argument("--lat", type=float, metavar="DEGREES", help="its latitude")
    add_out_option(parser)
    parser.add_argument(
        "--plot", type=expand_home, metavar="FILE", help="PNG of the place's series (default: beside --out)"
    )
    add_release_option(parser)
    add_file_options(parser)


def _choose_plot(args: argparse.Namespace) -> Path | None:
    out = expand_home(args.out)
    is_file = args.out != "-" and (out.is_file() or not out.exists()) and out.parts[:2] != ("/", "dev")
    plot = args.plot or (out.with_suffix(".png") if is_file else None)
    if plot == out:
        raise InputError(
            f"{out} cannot hold both the table and the plot. Give the table to --out and the PNG to --plot."
        )
    if plot:
        check_output(str(plot), is_table=False)
    return plot


def run(args: argparse.Namespace) -> int:
    coordinates = (args.lon is not None) + (args.lat is not None)
    if coordinates != (0 if args.points else 2) or (args.points and args.plot):
        raise InputError("Give either --points FILE, or both --lon and --lat (with --plot, if you like).")
    resolve_settings(args)
    check_output(args.out, args.points)

    from tasks.readers.query import query, query_series
    from tasks.store.releases import find_release
    from tasks.store.workspace import Workspace

    release = find_release(Workspace(args.workspace).releases, args.release)
    plot = None if args.points else _choose_plot(args)
    if args.points:
        answers = query(args.points, release=release.folder.resolve(), **resolve_hints(args))
        refuse_unanswered(args.points, answers["kind"])
    else:
        answers = query_series(release, args.lon, args.lat, plot)
    write_table(answers, args.out)
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in answers["kind"].value_counts().items())
    print(f"{len(answers):,} rows from {release.name}: {kinds or 'none'}", file=sys.stderr)
    if not args.points:
        print(f"Plot: {plot or 'add --plot FILE.png for one'}", file=sys.stderr)
    return 0
