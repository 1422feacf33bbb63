"""Which site-months and days a release is modelled on, and what a reader must be told about the rest."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from tasks.errors import InputError
from tasks.files import write_json
from tasks.geography.boundaries import within_region
from tasks.geography.projection import project_km
from tasks.modelling.site_months import DAY_COLUMNS, MOST_DAILY_SITES, NO_NETWORK, SiteDays
from tasks.monitors.coverage import count_by_state, find_awaited_months, find_covered_months, list_thin_states
from tasks.monitors.networks import BESIDE_COLUMNS, NETWORKS
from tasks.months import month_range

SAME_PLACE_KM = 1.0
# Monitors side by side are compared by ratio after this is added, in µg/m³, so that values near zero count for little.
RATIO_SHIFT = 4.0


def write_selection(
    out: Path,
    ingested: Path,
    ingested_days: Path,
    start: str | None,
    month: str | None,
    through: str,
    region: tuple[str, ...],
    min_days: int,
) -> None:
    everything = pd.read_parquet(ingested)
    table = everything[everything["month"].between(start or "", month or "9999")]
    if table.empty or (month and month not in set(table["month"])):
        wanted = f"in {month}" if month else f"from {start or 'any month'} on"
        held = f"{everything['month'].min()} to {everything['month'].max()}" if len(everything) else "nothing"
        raise InputError(f"The sources have no data {wanted}. They hold {held}.")
    is_placed = within_region(table["lon"].to_numpy(), table["lat"].to_numpy(), ())
    usable = table[is_placed & (table["n_days"] >= min_days)]
    if usable.empty or (month and month not in set(usable["month"])):
        raise InputError(
            f"No site-month {f'of {month} ' if month else ''}lies in the contiguous US and has {min_days} days or more."
        )

    is_in_region = within_region(usable["lon"].to_numpy(), usable["lat"].to_numpy(), region)
    covered = find_covered_months(usable, is_in_region, through)
    if not month and not covered:
        raise InputError(f"The data starts in {usable['month'].min()}, but only months up to {through} are over.")
    last = month or covered[-1]
    selected = settle_coordinates(usable[usable["month"] <= last])
    selected.to_parquet(out / "site_months.parquet", index=False)
    days = select_site_days(ingested_days, selected)
    days.write(out / "site_days.parquet")
    daily_sites = selected.loc[days.networks != NO_NETWORK, "month"].value_counts()

    in_period = (table["month"] <= last).to_numpy()
    months = sorted(selected["month"].unique())
    unfinished = [each for each in months if each > max(covered, default="")]
    unvalidated = sorted(selected.loc[selected["preliminary"], "month"].unique())
    # What is usual for a state does not depend on where the period begins.
    counts = count_by_state(_keep_usable(everything[everything["month"] <= last], min_days), region)
    preliminary = sorted({*unfinished, *unvalidated, *find_awaited_months(counts)} & set(months))
    write_json(
        out / "selection.json",
        {
            "month": last,
            "months": months,
            "missing_months": sorted(set(month_range(start or months[0], last)) - set(months)),
            "months_without_days": sorted(set(months) - set(daily_sites.index)),
            "months_with_days_thinned": sorted(daily_sites.index[daily_sites > MOST_DAILY_SITES]),
            "thin_months": sorted(set(months) - set(covered)),
            "unfinished_months": unfinished,
            "unvalidated_months": unvalidated,
            "preliminary_months": preliminary,
            "thin_states": list_thin_states(counts, preliminary),
            "months_left_out": sorted(usable.loc[usable["month"].between(last, through, "right"), "month"].unique()),
            **_find_lacking_networks(selected),
            "days": int(np.isfinite(days.values).sum()),
            "sites": selected["site_id"].nunique(),
            "site_months": {
                "modelled": len(selected),
                "outside the contiguous US or without coordinates": int((in_period & ~is_placed).sum()),
                f"fewer than {min_days} days": int((in_period & is_placed).sum()) - len(selected),
            },
        },
    )


def _keep_usable(table: pd.DataFrame, min_days: int) -> pd.DataFrame:
    return table[within_region(table["lon"].to_numpy(), table["lat"].to_numpy(), ()) & (table["n_days"] >= min_days)]


def _find_lacking_networks(selected: pd.DataFrame) -> dict[str, list[str]]:
    months = set(selected["month"])
    improve, other = (
        set(selected.loc[(selected["network"] == network) | selected[column].notna(), "month"])
        for network, column in BESIDE_COLUMNS.items()
    )
    return {
        "months_without_88502": sorted(months - improve - other),
        "months_without_improve": sorted(other - improve),
        "months_without_other": sorted(improve - other),
    }


def settle_coordinates(table: pd.DataFrame) -> pd.DataFrame:
    """Give a site its newest coordinates, since they drift between EPA's builds. A site that moved keeps both."""
    table = table.sort_values(["site_id", "month"], ignore_index=True)
    newest = table.groupby("site_id")[["lon", "lat"]].transform("last")
    drift_km = np.linalg.norm(project_km(table["lon"], table["lat"]) - project_km(newest["lon"], newest["lat"]), axis=1)
    table.loc[drift_km < SAME_PLACE_KM, ["lon", "lat"]] = newest
    return table


def select_site_days(ingested: Path, selected: pd.DataFrame) -> SiteDays:
    """In the order of `selected`. Days of any other site or month, such as a later one, are left out."""
    values = np.full((len(selected), len(DAY_COLUMNS)), np.nan, np.float32)
    networks = np.full(len(selected), NO_NETWORK, np.int8)
    site, sites = pd.factorize(selected["site_id"])
    months = selected["month"].to_numpy().astype("datetime64[M]").astype(np.int64)
    keys, is_preliminary = pd.Index(months * len(sites) + site), selected["preliminary"].to_numpy(bool)
    with pq.ParquetFile(ingested) as file:
        for group in range(file.num_row_groups if file.metadata.num_rows else 0):  # a year each
            days = file.read_row_group(group).to_pandas()
            dates = days["day"].to_numpy().astype("datetime64[D]")
            month = dates.astype("datetime64[M]")
            site = sites.get_indexer(days["site_id"].cat.categories)[days["site_id"].cat.codes]
            row = keys.get_indexer(month.astype(np.int64) * len(sites) + site)
            # AirNow's days may not slip into a month that is published as validated.
            kept = (site >= 0) & (row >= 0) & (is_preliminary[row] | ~days["preliminary"].to_numpy())
            rows, row = np.unique(row[kept], return_inverse=True)
            table = np.full((len(NETWORKS), len(rows), len(DAY_COLUMNS)), np.nan, np.float32)
            table[days["network"].to_numpy()[kept], row, (dates - month)[kept].astype(int)] = days["pm25"][kept]
            values[rows], networks[rows] = _merge_networks(table)
    return SiteDays(values, networks)


def _merge_networks(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best network's days. Its gaps are filled from the site's other networks, scaled to agree on shared days."""
    has_days = np.isfinite(table).any(axis=2)
    merged = table[has_days.argmax(axis=0), np.arange(table.shape[1])]
    for network in np.flatnonzero(has_days.any(axis=1))[1:]:
        other = np.maximum(table[network], 0) + RATIO_SHIFT
        ratios = np.log((np.maximum(merged, 0) + RATIO_SHIFT) / other)
        ratio = np.exp(np.nansum(ratios, axis=1) / (np.isfinite(ratios).sum(axis=1) + 0.5))
        merged = np.where(np.isnan(merged), other * ratio[:, None] - RATIO_SHIFT, merged)
    return merged, has_days.argmax(axis=0)
