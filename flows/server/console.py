"""Prefect's log, cut down to one line per step on standard error."""

import logging
import sys

from tasks.errors import RunError

RUN_LOGGERS = ("prefect.task_runs", "prefect.flow_runs")
STEP_ENDINGS = {"Finished in state Completed": "done", "Finished in state Cached": "cached"}
# Whoever catches a failure reports it once. Prefect would repeat it for the step and for each flow around it.
REPEATS = (
    *("Finished in state", "Task run failed", "Flow run failed due to timeout", "Encountered exception"),
    *("Beginning", "View at", "Crash detected"),
)


def _describe_run_event(record: logging.LogRecord) -> str | None:
    message = record.getMessage()
    if step := getattr(record, "task_run_name", None):
        for opening, ending in STEP_ENDINGS.items():
            if message.startswith(opening):
                return f"{step}: {ending}"
        if "will start" in message and record.levelno < logging.ERROR:
            return f"{step}: {message}"
    return None if message.startswith(REPEATS) else message


class ConsoleHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        message = _describe_run_event(record) if record.name in RUN_LOGGERS else record.getMessage()
        if message is None:
            return
        line = logging.makeLogRecord(record.__dict__)  # a copy, as the UI's handler shares the record
        if record.exc_info and isinstance(record.exc_info[1], RunError | OSError):
            message, line.exc_info, line.exc_text = str(record.exc_info[1]), None, None
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        line.msg, line.args = prefix + message, None
        try:
            # Looked up each time, since a progress bar replaces the stream to keep lines above itself.
            sys.stderr.write(self.format(line) + "\n")  # Prefect may turn a print into a log line
            sys.stderr.flush()
        except (OSError, ValueError):
            self.handleError(record)
