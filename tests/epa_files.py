"""Small made-up files in EPA's layouts."""

import calendar
import csv
import io
import json
import zipfile
from dataclasses import dataclass
from datetime import date

MICROGRAMS = "Micrograms/cubic meter (LC)"


@dataclass(frozen=True)
class Row:
    """One monitor's value for one day."""

    site: str = "06-019-0011"
    day: str = "2021-03-15"
    value: float | str = 10.0
    lon: float | str = -119.77
    lat: float | str = 36.79
    poc: int = 1
    parameter: int = 88101
    duration: str = "24 HOUR"
    event: str = "None"
    method: int | str = 145
    units: str = MICROGRAMS
    name: str = "Fresno, Garland"
    changed: str = "2022-01-20"
    source: str = "AQS"


def month_rows(site, month, value, step=1, **options):
    """A row for every `step`th day of a month."""
    n_days = calendar.monthrange(int(month[:4]), int(month[5:]))[1]
    return [Row(site, f"{month}-{day:02d}", value, **options) for day in range(1, n_days + 1, step)]


def _airdata_fields(row):
    state, county, number = row.site.split("-")
    return {
        "State Code": state,
        "County Code": county,
        "Site Num": number,
        "Parameter Code": str(row.parameter),
        "POC": row.poc,
        "Latitude": row.lat,
        "Longitude": row.lon,
        "Sample Duration": row.duration,
        "Date Local": row.day,
        "Units of Measure": row.units,
        "Event Type": row.event,
        "Arithmetic Mean": row.value,
        "AQI": 42,
        "Method Code": str(row.method),
        "Local Site Name": row.name,
        "Date of Last Change": row.changed,
    }


def _export_fields(row):
    return {
        "Date": f"{date.fromisoformat(row.day):%m/%d/%Y}",
        "Source": row.source,
        "Site ID": row.site.replace("-", ""),
        "POC": row.poc,
        "Daily Mean PM2.5 Concentration": row.value,
        "Units": "ug/m3 LC",
        "Daily AQI Value": 42,
        "Local Site Name": row.name,
        "AQS Parameter Code": row.parameter,
        "Method Code": row.method,
        "Site Latitude": row.lat,
        "Site Longitude": row.lon,
    }


def _to_csv(to_fields, rows, quoting):
    text = io.StringIO()
    writer = csv.DictWriter(text, to_fields(Row()), quoting=quoting, lineterminator="\n")
    writer.writeheader()
    writer.writerows(map(to_fields, rows))
    return text.getvalue()


def airdata_csv(rows):
    return _to_csv(_airdata_fields, rows, csv.QUOTE_NONNUMERIC)


def export_csv(rows):
    return _to_csv(_export_fields, rows, csv.QUOTE_ALL)


def zip_of(members):
    """The same members give the same bytes."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def airdata_zip(rows):
    return zip_of({"daily.csv": airdata_csv(rows)})


def airnow_file(rows, version=2):
    """With an ozone row and a Canadian site, as every real file has."""
    lines = []
    for row in rows:
        site = row.site.replace("-", "")
        fields = [site, row.name, "PM2.5-24hr", "UG/M3", row.value, 24, "Agency", 42, 0, row.lat, row.lon, f"840{site}"]
        lines.append([f"{date.fromisoformat(row.day):%m/%d/%y}", *fields])
    abroad = [lines[0][0], "000050310", "Québec", "PM2.5-24hr", "UG/M3", 3, 24, "Canada", 12, 0, 46.8, -71.2]
    abroad.append("124000050310")
    lines = [[*lines[0][:3], "OZONE-8HR", "PPB", *lines[0][5:]], abroad, *lines]
    return "".join("|".join(map(str, line[: 13 if version == 2 else 8])) + "\r\n" for line in lines).encode("latin-1")


def api_reply(rows, url="", status="Success", rows_field="Data"):
    """Each day comes once for each pollutant standard."""
    data = []
    for row in reversed(rows):
        fields = {name.lower().replace(" ", "_"): value for name, value in _airdata_fields(row).items()}
        fields["site_number"] = fields.pop("site_num")
        data += [fields | {"pollutant_standard": standard} for standard in ("PM25 24-hour 2012", "PM25 Annual 2012")]
    header = {"status": status if rows else "No data matched your selection", "url": url, "rows": len(data)}
    return json.dumps({"Header": [header], rows_field: data}).encode()
