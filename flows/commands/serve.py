"""Run the Prefect server and UI, the monthly schedule, backfills and a web server for the releases."""

import argparse

from flows.options import add_run_options, resolve_settings

OPERATIONS_FLAGS = ("schedule", "host", "port", "releases_port")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_options(parser, month=False)
    parser.add_argument("--schedule", metavar="CRON", help="when to run, in UTC (default: '0 6 5 * *', each 5th)")
    parser.add_argument(
        "--host",
        metavar="ADDRESS",
        help="where to listen (default: 127.0.0.1); beyond loopback, set PREFECT_SERVER_API_AUTH_STRING first",
    )
    parser.add_argument("--port", type=int, help="port of the Prefect UI and API (default: 4200)")
    parser.add_argument("--releases-port", type=int, metavar="PORT", help="port of the releases (default: 4201)")


def run(args: argparse.Namespace) -> int:
    from flows.service.serve import serve
    from tasks.settings.loading import load_settings
    from tasks.workspace import Workspace

    flags = {name: value for name in OPERATIONS_FLAGS if (value := getattr(args, name)) is not None}
    operations = load_settings(args.config, {"operations": flags}).operations
    settings = resolve_settings(args).model_copy(update={"operations": operations})
    serve(Workspace.create(args.workspace), settings)
    return 0
