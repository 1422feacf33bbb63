"""Give each person's mean over their places and periods, with a true interval for that mean.

Give a file with start and end (or month), and either lon and lat or a zip, tract or county code. Nothing is sent
anywhere.
"""

import argparse
import sys

from flows.file_options import add_file_options, refuse_unanswered, resolve_hints
from flows.options import add_out_option, add_release_option, resolve_settings
from flows.output import check_output, write_table
from tasks.base.files import expand_home


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--points", type=expand_home, required=True, metavar="FILE", help="a table or GIS file of places and periods"
    )
    add_out_option(parser)
    parser.add_argument("--id", dest="id_column", metavar="COLUMN", help="join the rows of each person into one")
    parser.add_argument(
        "--until", metavar="DATE", help="the last day or month of periods whose end is blank or in 9999"
    )
    parser.add_argument(
        "--above",
        action="append",
        type=float,
        default=[],
        metavar="LEVEL",
        help="add the probability that the mean is above this many µg/m³, which is no regulatory finding; repeatable",
    )
    parser.add_argument("--draws", type=int, default=0, metavar="N", help="add N joint draws of every mean")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="of the draws (default: 0)")
    add_release_option(parser)
    add_file_options(parser)


def run(args: argparse.Namespace) -> int:
    resolve_settings(args)
    check_output(args.out, args.points)

    from tasks.base.store.releases import find_release
    from tasks.base.store.workspace import Workspace
    from tasks.query import exposure

    release = find_release(Workspace(args.workspace).releases, args.release)
    options = {name: getattr(args, name) for name in ("id_column", "until", "above", "draws", "seed")}
    answers = exposure(args.points, release=release.folder.resolve(), **options, **resolve_hints(args))
    refuse_unanswered(args.points, answers["kind"])
    write_table(answers, args.out)
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in answers["kind"].value_counts().items())
    unit = "rows" if args.id_column is None else "people"
    print(f"{len(answers):,} {unit} from {release.name}: {kinds or 'none'}", file=sys.stderr)
    return 0
