"""Independent chunks of work, side by side."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import torch
from threadpoolctl import threadpool_limits

Chunk = TypeVar("Chunk")
Result = TypeVar("Result")

_CORES = torch.get_num_threads()
_own = threading.local()


def _use_threads(count: int) -> None:
    torch.get_num_threads()  # a thread's first use of PyTorch would otherwise undo the setting
    torch.set_num_threads(count)


@contextmanager
def one_thread_per_operation() -> Iterator[None]:
    """For models that work beside each other, whose numbers must not hang on that. Chunks still use every core."""
    _own.cores = _CORES
    _use_threads(1)
    try:
        yield
    finally:
        del _own.cores
        _use_threads(_CORES)


def map_chunks(work: Callable[[Chunk], Result], chunks: Sequence[Chunk]) -> list[Result]:
    """Share PyTorch's threads out among the chunks, whose operations are too small to keep them all busy.

    `work` must draw no random numbers, since the order of the chunks is not fixed.
    """
    threads = torch.get_num_threads()
    workers = min(getattr(_own, "cores", threads), len(chunks))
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
