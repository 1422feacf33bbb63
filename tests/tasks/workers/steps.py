"""Steps that a worker can import without pytest or Prefect."""

import os
import signal
import threading
from pathlib import Path

from tasks.cache.steps import cached_step
from tasks.errors import InputError
from tasks.progress import track_progress


class UnpicklableError(Exception):
    def __init__(self, one, other):
        super().__init__(f"{one} and {other}")


@cached_step("Write {text}")
def write(out, text):
    print("a library's chatter")
    with track_progress("Writing") as report:
        report(1, 2)
    (out / "text").write_text(text)
    (out / "pid").write_text(str(os.getpid()))


@cached_step("Shout")
def shout(out, text):
    (out / "text").write_text((text.path / "text").read_text().upper())


@cached_step("Fail")
def fail(out, how):
    (out / "half").touch()
    if how == "killed":
        os.kill(os.getpid(), signal.SIGKILL)
    raise InputError("a.csv is empty.") if how == "input" else UnpicklableError("this", "that")


@cached_step("Hang")
def hang(out, pid_file):
    Path(pid_file).write_text(str(os.getpid()))
    threading.Event().wait()
