"""A worker: steps come pickled on standard input, and their progress and errors go back on standard output."""

import os
import pickle
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from typing import Any, BinaryIO

from tasks.processes import collect_garbage_seldom, take_standard_input
from tasks.progress import Report, redirect_progress
from tasks.workers import use_one_blas_thread


def _receive(pipe: BinaryIO, requests: SimpleQueue[bytes]) -> None:
    """End with the parent, even in the middle of a step: its lock on the step's folder is gone."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            requests.put(pickle.load(pipe))
    os._exit(1)


def _make_portable(error: Exception) -> Exception:
    """Pickling drops the traceback, and some errors cannot be rebuilt at all."""
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note("".join(["In a worker:\n", *traceback.format_exception(error)]))
    return copy


def main() -> None:
    requests, replies = SimpleQueue[bytes](), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must stay out of the replies
    threading.Thread(target=_receive, args=(os.fdopen(take_standard_input(), "rb"), requests), daemon=True).start()

    def reply(*message: Any) -> None:
        replies.write(pickle.dumps(message))
        replies.flush()

    @contextmanager
    def send_progress(description: str) -> Iterator[Report]:
        reply("begin", description)
        yield lambda done, total: reply("progress", done, total)

    redirect_progress(send_progress)
    collect_garbage_seldom()
    use_one_blas_thread()
    while request := requests.get():
        try:
            step, out, inputs = pickle.loads(request)
            step.write(out, inputs)
        except Exception as error:
            reply("end", _make_portable(error))
        else:
            reply("end", None)


if __name__ == "__main__":
    with suppress(BrokenPipeError):
        main()
    os._exit(1)
