"""Steps in worker processes, beside the flow's own.

Prefect's task runner schedules them. Its threads alone would not do: training makes many short calls, and passing
Python's lock between them made a cold run half as long again.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from queue import SimpleQueue
from threading import Lock
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from tasks.cache.entries import Stored
from tasks.cache.steps import CachedStep, Pending, list_origins, resolve
from tasks.errors import RunError
from tasks.processes import OWN_PROCESS_GROUP
from tasks.progress import track_progress
from tasks.store.workspace import Workspace

if TYPE_CHECKING:
    from prefect.task_runners import ThreadPoolTaskRunner

MOST_WORKERS = 2  # each holds its own libraries and model, and seldom are more steps ready at once


def count_cores() -> int:
    if (limit := os.environ.get("OMP_NUM_THREADS", "")).isdecimal() and int(limit):
        return int(limit)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def use_one_blas_thread() -> threadpool_limits:
    """Rounding then does not depend on where a step runs, and no idle thread spins on another step's core."""
    import_module("scipy.linalg")  # only a library that is loaded can be limited
    return threadpool_limits(1, "blas")


class _Worker:
    """A process that starts with its first step, so a run that finds every step cached starts none."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock, self._is_stopped = Lock(), False

    def write(self, step: CachedStep, out: Path, inputs: dict[str, Any]) -> None:
        """Have the step fill the folder, show its progress here, and raise what it raises."""
        process = self._start()
        try:
            failure = _exchange(process, pickle.dumps((step, out, inputs)))
        except BaseException as error:
            self._kill()  # it may be in the middle of the step, and its replies would pass for the next one's
            status = self.close()
            if not isinstance(error, EOFError | BrokenPipeError | pickle.UnpicklingError):
                raise
            raise RunError(
                f"The process that ran {step.__name__} ended with status {status}, perhaps for lack of memory. "
                "Finished steps are kept. With OMP_NUM_THREADS=1, steps run one at a time."
            ) from error
        if failure:
            raise failure

    def _start(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._is_stopped:
                raise RunError("The step was stopped with its run.")
            # Not multiprocessing, whose children run the user's script again, and outlive a parent that is killed.
            self._process = self._process or subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                **OWN_PROCESS_GROUP,
            )
            return self._process

    def _kill(self) -> None:
        with self._lock:
            if self._process and self._process.stdin:
                self._process.kill()
                with suppress(OSError):
                    self._process.stdin.close()  # on Windows, a virtual environment's launcher is all that was killed

    def stop(self) -> None:
        """From any thread, and for good."""
        self._is_stopped = True
        self._kill()

    def close(self) -> int | None:
        """Once it is killed, and nothing reads from it. Returns its exit status."""
        with self._lock:
            process, self._process = self._process, None
        if process and process.stdout:
            process.stdout.close()
        return process.wait() if process else None


def _exchange(process: subprocess.Popen[bytes], request: bytes) -> Exception | None:
    assert process.stdin and process.stdout
    pickle.dump(request, process.stdin)  # pickled twice, so that the worker's main thread does the imports
    process.stdin.flush()
    with ExitStack() as bars:
        while True:
            match pickle.load(process.stdout):
                case "begin", description:
                    bars.close()
                    report = bars.enter_context(track_progress(description))
                case "progress", done, total:
                    report(done, total)
                case "end", failure:
                    return failure


class Workers:
    def __init__(self, runner: "ThreadPoolTaskRunner[Stored] | None", workers: list[_Worker]) -> None:
        self._runner, self._idle = runner, SimpleQueue[_Worker]()
        for worker in workers:
            self._idle.put(worker)

    def submit(self, step: CachedStep, workspace: Workspace, *args: Any) -> Pending:
        """Call the step in a worker, or here and now if there is none. An argument may be an earlier submission."""
        if self._runner:
            inputs = step.name_inputs(*args)
            task = step.as_task(workspace, inputs, partial(self._write, step))
            return self._runner.submit(task, {"arguments": inputs}, list_origins(inputs))
        done = Future[Stored]()
        done.set_result(step(workspace, *map(resolve, args)))
        return done

    def _write(self, step: CachedStep, out: Path, inputs: dict[str, Any]) -> None:
        worker = self._idle.get()
        try:
            worker.write(step, out, inputs)
        finally:
            self._idle.put(worker)


@contextmanager
def open_workers() -> Iterator[Workers]:
    """Take the result of all that is submitted, within the block. Whatever still runs at its end is stopped."""
    from prefect.task_runners import ThreadPoolTaskRunner

    workers = [_Worker() for _ in range(min(count_cores() - 1, MOST_WORKERS))]
    with use_one_blas_thread(), ExitStack() as stack:
        for worker in workers:
            stack.callback(worker.close)
        runner = stack.enter_context(ThreadPoolTaskRunner[Stored](len(workers))) if workers else None
        for worker in workers:
            stack.callback(worker.stop)  # before the runner waits for its threads
        yield Workers(runner, workers)
