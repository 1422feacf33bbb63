"""Answers for any place and month, from a release's own models. Needs no server and no cache."""

from tasks.query.answers import query

__all__ = ["query"]
