"""Fetch, read, average by year, combine. Each file and each year is a cached step, so only what changed is redone."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tasks.cache.entries import Stored
from tasks.cache.steps import cached_step
from tasks.errors import InputError
from tasks.files import read_json, write_json
from tasks.steps.s1_ingest.average import years
from tasks.steps.s1_ingest.average.affiliation import Wanted
from tasks.steps.s1_ingest.average.combining import combine, refuse_unusable
from tasks.steps.s1_ingest.fetch.context import Batch, FetchContext
from tasks.steps.s1_ingest.fetch.sources import AIRNOW, AQS_API
from tasks.steps.s1_ingest.gaps import find_gaps
from tasks.steps.s1_ingest.read import saved
from tasks.steps.s1_ingest.read.readings import SourceFile
from tasks.steps.s1_ingest.read.recognising import read_files

SITE_MONTHS, ACCOUNTING = "site_months.parquet", "accounting.json"
FILES_AT_ONCE = 2  # one unpacks while the other is parsed; more would only cost memory


def run_pipeline(context: FetchContext, wanted: Wanted, with_site_days: bool = True) -> Stored:
    readings = _read(context, [Batch(file.name, {file: str(file.stored.path)}) for file in context.sources.files])
    if context.sources.mirrors or context.sources.services:
        readings = _add_remote_sources(context, readings, wanted)
    averaged = list(_average(context, readings, wanted, with_site_days))
    notes, interruptions = context.notes, context.interruptions
    stored = combine_years(
        context.workspace, readings, averaged, context.origins, wanted, notes, interruptions, with_site_days
    )
    pa.default_memory_pool().release_unused()  # Arrow would keep what the files took, beside the models
    refuse_unusable(read_site_months(stored, ["lon"]), read_json(stored.path / ACCOUNTING), wanted.parameters)
    return stored


def _add_remote_sources(context: FetchContext, readings: list[Stored], wanted: Wanted) -> list[Stored]:
    """Each source is asked only for the months that those before it leave open."""
    # Local sources are spared the time that HTTP libraries take to import.
    from tasks.http import UnreachableError
    from tasks.steps.s1_ingest.fetch.airdata import fetch_airdata
    from tasks.steps.s1_ingest.fetch.airnow import fetch_airnow
    from tasks.steps.s1_ingest.fetch.api_requests import HOW_TO_SET, find_credentials
    from tasks.steps.s1_ingest.fetch.aqs_api import fetch_aqs_api

    is_api_named = AQS_API in context.sources.services
    account = find_credentials() if is_api_named or not context.settings.sources else None
    if is_api_named and account is None:
        raise InputError(f"The source {AQS_API} needs an AQS account. {HOW_TO_SET}")
    readings = list(readings)
    try:
        for base_url in dict.fromkeys(context.sources.mirrors):
            readings += _read(context, fetch_airdata(context, base_url))
        if account:
            gaps = find_gaps(context, readings, wanted, context.first_aqs_month)
            readings += _read(context, fetch_aqs_api(context, gaps, account, is_required=is_api_named))
        if AIRNOW in context.sources.services:
            gaps = find_gaps(context, readings, wanted, context.first_month or context.earliest_month)
            readings += _read(context, fetch_airnow(context, gaps, is_required=not readings))
    except UnreachableError as error:
        error.args = (f"{error} Without a network, give local files with --source, or try `pm25 demo`.",)
        raise
    return readings


def _read(context: FetchContext, batches: list[Batch]) -> list[Stored]:
    if not batches:
        return []
    for batch in batches:
        for file, origin in batch.origins.items():
            context.origins.setdefault(file.stored.digest, origin)
    limits = (context.settings.parameters, context.settings.max_file_mb)
    flow_context = copy_context()  # holds the Prefect run that the steps belong to

    def read(batch: Batch) -> Stored:
        return flow_context.copy().run(read_source, context.workspace, batch.title, list(batch.origins), *limits)

    with ThreadPoolExecutor(FILES_AT_ONCE) as pool:  # not Prefect's task runner, which `pm25 ingest` does without
        return list(pool.map(read, batches))


def _average(context: FetchContext, readings: list[Stored], wanted: Wanted, with_site_days: bool) -> Iterator[Stored]:
    last_values = None
    for inputs in years.split_by_year(readings):
        stored = average_year(context.workspace, *inputs, last_values, wanted, with_site_days)
        last_values = stored.part(years.LAST_VALUES)
        yield stored


@cached_step("Read {title}")
def read_source(out: Path, title: str, files: list[SourceFile], parameters: tuple[int, ...], max_file_mb: int) -> None:
    """Keep the usable rows of some files."""
    saved.save_reading(read_files(files, parameters, max_file_mb), out)


@cached_step("Average {year}")
def average_year(
    out: Path,
    year: int,
    days: list[Stored],
    history: list[Stored],
    places: years.Places,
    last_values: Stored | None,
    wanted: Wanted,
    with_site_days: bool,
) -> None:
    """Screen one year's daily rows, and average them to site-days and site-months."""
    years.write_year(out, years.YearInputs(year, days, history, places), last_values, wanted, with_site_days)


@cached_step("Combine site-months")
def combine_years(
    out: Path,
    readings: list[Stored],
    averaged: list[Stored],
    origins: dict[str, str],
    wanted: Wanted,
    notes: list[str],
    interruptions: list[str],
    with_site_days: bool,
) -> None:
    """One table from every year and every saved table, and the account of every row."""
    means = [years.load_means(year.path) for year in averaged]
    table, accounting = combine(saved.load_without_days(readings), means, origins, notes, wanted, interruptions)
    table.to_parquet(out / SITE_MONTHS, index=False)
    write_json(out / ACCOUNTING, accounting)
    if with_site_days:
        years.join_site_days(averaged, out / years.SITE_DAYS)


def read_site_months(stored: Stored, columns: list[str] | None = None) -> pd.DataFrame:
    with pq.ParquetFile(stored.path / SITE_MONTHS) as file:
        return file.read(columns).to_pandas()
