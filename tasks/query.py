"""Answers for any place and month, from a release's own models. Needs no server and no cache."""

from tasks.readers.exposure import exposure
from tasks.readers.query import query

__all__ = ["exposure", "query"]
