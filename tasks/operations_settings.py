"""Settings for unattended running. None of them changes a release."""

from pydantic import BaseModel, ConfigDict


class OperationsSettings(BaseModel):
    """Schedule, addresses and notifications."""

    model_config = ConfigDict(frozen=True, extra="forbid")
