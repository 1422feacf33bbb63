"""Timing a `pm25` command in a process of its own."""

import re
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field

import psutil

STEP_LINE = re.compile(r"\d\d:\d\d:\d\d (.*): (done|cached)")


@dataclass
class Timing:
    seconds: float = 0.0
    peak_gb: float = 0.0
    """Resident memory of the command and its children, the Prefect server among them."""
    step_ends_s: dict[str, float] = field(default_factory=dict)


def _watch_memory(process: subprocess.Popen[str], timing: Timing) -> None:
    while process.poll() is None:
        with suppress(psutil.Error):
            parent = psutil.Process(process.pid)
            resident = sum(each.memory_info().rss for each in [parent, *parent.children(recursive=True)])
            timing.peak_gb = max(timing.peak_gb, resident / 1e9)
        time.sleep(0.2)


def time_command(*arguments: object, statuses: tuple[int, ...] = (0,)) -> Timing:
    timing, began, log = Timing(), time.perf_counter(), []
    command = [sys.executable, "-m", "flows", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        threading.Thread(target=_watch_memory, args=(process, timing), daemon=True).start()
        for line in process.stderr or ():
            log.append(line)
            if step := STEP_LINE.match(line):
                timing.step_ends_s[step[1]] = time.perf_counter() - began
    timing.seconds = time.perf_counter() - began
    if process.returncode not in statuses:
        raise SystemExit("".join(log))
    return timing


def report(work: str, timing: Timing, steps: bool = False) -> None:
    print(f"{work}: {timing.seconds:.1f} s, {timing.peak_gb:.2f} GB", flush=True)
    previous_s = 0.0
    for step, end_s in timing.step_ends_s.items() if steps else ():
        print(f"  {end_s - previous_s:6.1f} s  {step}", flush=True)
        previous_s = end_s
