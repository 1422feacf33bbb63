"""The `pm25` command. Each subcommand is a module of `flows.commands`, which loads its work only when run."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from flows.options import StoreOnce, add_common_options
from tasks import DISTRIBUTION
from tasks.errors import RunError
from tasks.processes import collect_garbage_seldom

COMMANDS = ("run", "demo", "backfill", "ingest", "query", "exposure", "regions", "evaluate", "serve", "status", "prune")
TABLE_COMMANDS = ("ingest", "query", "exposure", "regions")  # a script may override a flag of the others
INTERRUPTED = 130


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version  # slow to load, and no other flag needs it

        print(f"pm25 {version(DISTRIBUTION)}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pm25",
        description="Monthly PM2.5 maps and forecasts, with intervals, for the contiguous US. Try `pm25 demo`.",
        epilog="Exit status: 0 done, 1 failed, 2 bad usage or input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in COMMANDS:
        module = import_module(f"flows.commands.{name}")
        summary = str(module.__doc__).splitlines()[0]
        command = subparsers.add_parser(name, help=summary, description=module.__doc__, allow_abbrev=False)
        if name in TABLE_COMMANDS:
            command.register("action", None, StoreOnce)
        add_common_options(command)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # the same bytes in any locale, and on Windows
            stream.reconfigure(encoding="utf-8", errors=stream.errors, newline="\n")
    args = build_parser().parse_args(argv)
    collect_garbage_seldom()
    try:
        return args.run(args)
    except RunError as error:
        print(f"pm25: {error}", file=sys.stderr)
        return error.exit_status
    except BrokenPipeError:  # the reader, such as `head`, has what it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        print(f"pm25: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("pm25: stopped. Finished steps are kept.", file=sys.stderr)
        return INTERRUPTED
