"""Answers for any place and month, from a release's own models. Needs no server and no cache."""

from tasks.query.answers import query
from tasks.query.exposures import exposure

__all__ = ["exposure", "query"]
