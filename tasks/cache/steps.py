"""Decorators that make a plain function a step: a named, retried and cached Prefect task."""

import inspect
import logging
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache, partial, update_wrapper, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, Concatenate, Generic, ParamSpec, Protocol, TypeVar

from tasks import retries
from tasks.cache.code_digest import digest_code
from tasks.cache.entries import Stored, build_entry, describe_input, find_entry
from tasks.files import hash_json
from tasks.store.workspace import Workspace

if TYPE_CHECKING:  # Prefect takes seconds to import, so it is imported where a task is made
    from prefect import Task
    from prefect.states import State

P = ParamSpec("P")
R = TypeVar("R")

PREFECT_RECORD = "result.json"

# Prefect sends what is logged here to the UI as well as to standard error.
logger = logging.getLogger("pm25")
logger.setLevel(logger.level or logging.INFO)  # a work pool's process has only Prefect's own logging settings
_temporary_results: ContextVar[str | None] = ContextVar("temporary_results", default=None)


@contextmanager
def without_prefect() -> Iterator[None]:
    """Within the block, steps are plain calls. Nothing is cached, and their files are removed at its end."""
    with tempfile.TemporaryDirectory(prefix="pm25-", ignore_cleanup_errors=True) as folder:
        token = _temporary_results.set(folder)
        try:
            yield
        finally:
            _temporary_results.reset(token)


def _call_plainly(title: str, work: Callable[[], R]) -> R:
    logger.info("%s", title)
    return retries.call_with_retries(work)


def _fill_temporary_folder(write: Callable[[Path], None]) -> Stored:
    folder = Path(tempfile.mkdtemp(dir=_temporary_results.get()))
    write(folder)
    return Stored(path=folder, digest="")


def _should_retry(_task: Any, _run: Any, state: "State") -> bool:
    if (wait_s := retries.find_requested_wait_s(state.data)) is None:
        return False
    time.sleep(wait_s)
    return True


def _make_task(function: Callable[..., Any], name: str, run_name: str, **options: Any) -> "Task":
    from prefect import Task

    return Task(
        function,
        name=name,
        task_run_name=lambda: run_name,  # a callable, since Prefect would format braces in a file's name
        retries=len(retries.RETRY_DELAYS_S),
        retry_delay_seconds=retries.RETRY_DELAYS_S,
        retry_condition_fn=_should_retry,
        **options,
    )


def _name_arguments(function: Callable[..., Any], *args: Any, **kwargs: Any) -> dict[str, Any]:
    bound = inspect.signature(function).bind(*args, **kwargs)
    bound.apply_defaults()
    return dict(bound.arguments)


def retried_step(run_name: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """A step that looks at the outside world, so it runs every time. `run_name` is formatted with its arguments."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            title = run_name.format(**_name_arguments(function, *args, **kwargs))
            if _temporary_results.get():
                return _call_plainly(title, lambda: function(*args, **kwargs))
            from prefect.cache_policies import NO_CACHE

            step = _make_task(function, function.__name__, title, cache_policy=NO_CACHE, persist_result=False)
            return step(*args, **kwargs)

        return call

    return decorate


def _share_cores() -> AbstractContextManager[None]:
    from stdk.parallel import one_thread_per_operation  # imports PyTorch, which a cached step does without

    return one_thread_per_operation()


def _forget_unless_whole(entry: Path) -> None:
    """Prefect takes its record as proof of a result, so the record goes when it or a file is damaged."""
    from prefect.results import ResultRecord

    record = entry / PREFECT_RECORD
    try:
        is_whole: bool = ResultRecord.deserialize(record.read_bytes()).result == find_entry(entry)
    except Exception:  # a damaged record can fail in any of the ways that its parsers can
        is_whole = False
    if not is_whole:
        record.unlink(missing_ok=True)


class Pending(Protocol):
    """A step that was submitted to a worker."""

    def result(self) -> Stored: ...


def resolve(argument: Any) -> Any:
    from prefect.futures import PrefectFuture

    return argument.result() if isinstance(argument, PrefectFuture | Future) else argument


class CachedStep(Generic[P]):
    """A step whose files depend only on its arguments and its code.

    The function takes an empty folder to fill; callers pass the workspace in its place and get the `Stored` folder.
    """

    __name__: str

    def __init__(self, function: Callable[Concatenate[Path, P], None], run_name: str, runs_models: bool) -> None:
        update_wrapper(self, function)
        self._function: Callable[..., None] = function
        self._run_name, self._runs_models = run_name, runs_models

    def __reduce__(self) -> str:
        return self.__name__  # pickled by name, as a function is

    def __call__(self, workspace: Workspace, /, *args: P.args, **kwargs: P.kwargs) -> Stored:
        inputs = self.name_inputs(*args, **kwargs)
        if _temporary_results.get():
            write = partial(self.write, inputs=inputs)
            return _call_plainly(self._run_name.format(**inputs), lambda: _fill_temporary_folder(write))
        return self.as_task(workspace, inputs, self.write)(**inputs, wait_for=list_origins(inputs))

    def name_inputs(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return dict(list(_name_arguments(self._function, None, *args, **kwargs).items())[1:])

    def write(self, out: Path, inputs: dict[str, Any]) -> None:
        with _share_cores() if self._runs_models else nullcontext():
            self._function(out, **inputs)

    def as_task(self, workspace: Workspace, inputs: dict[str, Any], write: Callable[..., None]) -> "Task":
        """`write(out, inputs)` fills the folder. Inputs that are `Pending` are awaited when the task starts."""

        @cache
        def locate() -> tuple[Path, dict[str, Any]]:
            ready = {name: resolve(value) for name, value in inputs.items()}
            key = hash_json([self.__name__, digest_code(self.__module__), describe_input(ready)])[:24]
            entry = workspace.cache / self.__name__ / key
            if workspace.scratch and not entry.exists():
                entry = workspace.scratch / self.__name__ / key
            _forget_unless_whole(entry)
            return entry, ready

        def run(**arguments: Any) -> Stored:
            entry, ready = locate()
            return build_entry(workspace, entry, lambda out: write(out, ready))

        return _make_task(
            run,
            self.__name__,
            self._run_name.format(**inputs),
            description=self.__doc__,
            cache_key_fn=lambda *_: (locate()[0] / PREFECT_RECORD).relative_to(workspace.cache).as_posix(),
            persist_result=True,
            result_storage=workspace.cache,
            result_serializer="json",
        )


def list_origins(inputs: dict[str, Any]) -> list[Any]:
    """Prefect draws the graph's edges from the very objects that earlier steps returned."""
    given = [each for value in inputs.values() for each in (value if isinstance(value, list) else [value])]
    return [each.origin for each in given if isinstance(each, Stored)]


def cached_step(
    run_name: str, runs_models: bool = False
) -> Callable[[Callable[Concatenate[Path, P], None]], CachedStep[P]]:
    """`run_name` is formatted with the step's arguments."""
    return lambda function: CachedStep(function, run_name, runs_models)
