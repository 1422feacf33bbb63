"""What ingest reads, and how it treats the servers. Credentials are never settings: settings are stored in clear."""

import re
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from tasks.errors import InputError
from tasks.tables.hints import Hints

PM25_PARAMETERS = (88101, 88502)  # regulatory monitors, and the rest
API_COPY_DAYS = 7  # the AQS API serves a copy of the database that may be this old
_SECRET_IN_URL = re.compile(r"https?://([^/]*@|.*\?)", re.I)


class FileSettings(BaseModel):
    """Applies to the local files among the sources, and never to a download."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    columns: tuple[str, ...] = Field(default=(), description="Columns of your own tables, each as ROLE=NAME.")
    date_order: Literal["mdy", "dmy", "ymd"] | None = Field(
        default=None, description="Order of dates such as 03/04/2015, where a file does not show it."
    )
    date_origin: Literal[1960, 1970] | None = Field(
        default=None, description="Year from which dates that are bare numbers are counted."
    )
    crs: str | None = Field(default=None, description="Coordinate reference system of your own tables.")
    no_value: tuple[float, ...] | None = Field(
        default=None, description="Numbers that mean no value in your own tables, in place of the usual 999 and -9."
    )

    @field_validator("date_origin", mode="before")
    @classmethod
    def _from_text(cls, origin: Any) -> Any:
        return int(origin) if isinstance(origin, str) else origin

    @field_validator("columns")
    @classmethod
    def _known_roles(cls, columns: tuple[str, ...]) -> tuple[str, ...]:
        try:
            Hints(columns)
        except InputError as error:
            raise ValueError(str(error)) from None
        return columns

    @property
    def hints(self) -> Hints:
        return Hints(self.columns, self.date_order, self.date_origin, self.crs)


class IngestSettings(BaseModel):
    """Sources, addresses, time-outs and limits of the ingest step."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    sources: tuple[str, ...] = Field(
        default=(),
        description="Files, folders, base URLs of AirData mirrors, or airdata, aqs-api, airnow. "
        "With none: airdata and airnow, and aqs-api when its credentials are set.",
    )
    parameters: tuple[int, ...] = Field(
        default=PM25_PARAMETERS,
        min_length=1,
        description="AQS parameter codes to keep: 88101 (regulatory monitors), 88502 (IMPROVE and other monitors) "
        "or both. Unless it is set, `pm25 ingest` keeps only 88101.",
    )
    airdata_url: str = Field(
        default="https://aqs.epa.gov/aqsweb/airdata/", description="Base URL of EPA's yearly AirData files."
    )
    airnow_url: str = Field(
        default="https://files.airnowtech.org/airnow/", description="Base URL of AirNow's daily files."
    )
    aqs_api_url: str = Field(default="https://aqs.epa.gov/data/api/", description="Base URL of the AQS API.")
    first_year: int = Field(
        default=1999, ge=1980, description="First year fetched from an AirData server when no start month is given."
    )
    connect_timeout_s: float = Field(default=10.0, gt=0, description="Longest wait for a server to take a connection.")
    read_timeout_s: float = Field(default=30.0, gt=0, description="Longest silence within a file download.")
    download_timeout_s: float = Field(default=1800.0, gt=0, description="Longest time for one whole download.")
    aqs_api_timeout_s: float = Field(default=600.0, gt=0, description="Longest wait for a reply of the AQS API.")
    aqs_api_pause_s: float = Field(
        default=6.0, ge=0, description="Pause between AQS API requests. EPA allows ten a minute."
    )
    aqs_api_reuse_days: float = Field(
        default=0.0, ge=0, description="A stored API reply younger than this is used without asking for changes."
    )
    airnow_months: int = Field(
        default=18, gt=0, description="Most months, counting back from the last, that are fetched from AirNow."
    )
    max_file_mb: int = Field(
        default=1500, gt=0, description="Largest file that is downloaded or read, packed or unpacked, in MB."
    )
    files: FileSettings = FileSettings()

    @field_validator("parameters")
    @classmethod
    def _only_pm25(cls, parameters: tuple[int, ...]) -> tuple[int, ...]:
        for code in parameters:
            if code not in PM25_PARAMETERS:
                raise ValueError(f"{code} is not a PM2.5 parameter code; use 88101 or 88502")
        return tuple(sorted(set(parameters)))

    @property
    def urls(self) -> list[str]:
        """Every address that may be asked for data."""
        return [url for url in (*self.sources, self.airdata_url, self.airnow_url, self.aqs_api_url) if "://" in url]

    @field_validator("sources", "airdata_url", "airnow_url", "aqs_api_url")
    @classmethod
    def _no_secrets(cls, value: str | tuple[str, ...]) -> str | tuple[str, ...]:
        if any(map(_SECRET_IN_URL.match, [value] if isinstance(value, str) else value)):
            raise ValueError(
                "an address may hold no user name, password or query, since settings are stored in clear; "
                "put a mirror's login in ~/.netrc"
            )
        return value
