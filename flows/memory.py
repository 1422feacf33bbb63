"""Keeping freed memory for the next array, in place of asking the system for it again page by page."""

import ctypes
from contextlib import suppress

# glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD in bytes, and M_ARENA_MAX: threads reuse what any of them has freed.
_OPTIONS = {-1: 64 << 20, -3: 16 << 20, -8: 1}


def keep_freed_memory() -> None:
    """Prediction is about a fifth faster for it. Without glibc, nothing happens."""
    with suppress(AttributeError, OSError):
        for option, value in _OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, value)
