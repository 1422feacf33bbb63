"""Independent chunks of prediction, side by side."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import torch

Chunk = TypeVar("Chunk")
Result = TypeVar("Result")


def map_chunks(work: Callable[[Chunk], Result], chunks: Sequence[Chunk]) -> list[Result]:
    """Share PyTorch's threads out among the chunks, whose operations are too small to keep them all busy.

    `work` must draw no random numbers, since the order of the chunks is not fixed.
    """
    threads = torch.get_num_threads()
    workers = min(threads, len(chunks))
    if workers < 2:
        return [work(chunk) for chunk in chunks]
    try:
        with ThreadPoolExecutor(workers, initializer=torch.set_num_threads, initargs=(threads // workers,)) as pool:
            return list(pool.map(work, chunks))
    finally:
        torch.set_num_threads(threads)  # the workers' setting would otherwise pass to every later thread
