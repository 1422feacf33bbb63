"""Long work in chunks: side by side, and with progress."""

import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import threadpool_limits

Chunk = TypeVar("Chunk")
Result = TypeVar("Result")
Progress = Callable[[int, int], object]

_this_thread = threading.local()


@cache
def _count_cores() -> int:
    import torch

    return torch.get_num_threads()


def _use_threads(count: int) -> None:
    import torch

    torch.get_num_threads()  # a thread's first use of PyTorch would otherwise undo the setting
    torch.set_num_threads(count)


@contextmanager
def one_thread_per_operation() -> Iterator[None]:
    """Make a model's rounding independent of what runs beside it. `map_chunks` still uses every core."""
    _this_thread.cores = _count_cores()
    _use_threads(1)
    try:
        yield
    finally:
        del _this_thread.cores
        _use_threads(_count_cores())


def map_chunks(work: Callable[[Chunk], Result], chunks: Sequence[Chunk]) -> list[Result]:
    """Share PyTorch's threads out among the chunks, whose operations are too small to keep them all busy.

    `work` must draw no random numbers, since the order of the chunks is not fixed.
    """
    if len(chunks) < 2:
        return [work(chunk) for chunk in chunks]
    import torch

    threads = torch.get_num_threads()
    workers = min(getattr(_this_thread, "cores", threads), len(chunks))
    if workers < 2:
        return [work(chunk) for chunk in chunks]
    try:
        with (
            threadpool_limits(1, "blas"),  # NumPy's idle threads would spin on the workers' cores
            ThreadPoolExecutor(workers, initializer=_use_threads, initargs=(max(threads // workers, 1),)) as pool,
        ):
            return list(pool.map(work, chunks))
    finally:
        torch.set_num_threads(threads)  # the workers' setting would otherwise pass to every later thread


def progress_counter(progress: Progress | None, total: int) -> Callable[[], object]:
    """A function to call after each of ``total`` pieces of work."""
    done = itertools.count(1)
    return lambda: progress and progress(next(done), total)
