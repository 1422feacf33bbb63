import os
import signal
import subprocess
import sys

import psutil
import pytest

from tasks.base.running.time_limit import time_limit
from tasks.settings.operations import OperationsSettings

PROGRAM = """
import signal, threading
from tasks.base.running import time_limit
from tasks.settings.operations import OperationsSettings
time_limit.GRACE_S = 1
with time_limit.time_limit(OperationsSettings(time_limit_hours=1e-4)):
    {hang}
"""
DEAF = "signal.signal(signal.SIGALRM, signal.SIG_IGN); signal.pause()"
THREAD_LEFT_BEHIND = "threading.Thread(target=threading.Event().wait).start(); signal.pause()"


@pytest.mark.parametrize("hang", [DEAF, THREAD_LEFT_BEHIND])
def test_a_workers_process_that_outlasts_its_limit_is_killed(hang):
    result = subprocess.run(
        [sys.executable, "-c", PROGRAM.format(hang=hang)],
        env=os.environ | {"PREFECT__FLOW_RUN_ID": "7e5d1c3a-0000-4000-8000-000000000000"},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert result.returncode == -signal.SIGKILL
    assert "did not stop at its time limit" in result.stderr


def test_work_that_ends_in_time_leaves_no_killer_and_keeps_its_own_errors():
    before = psutil.Process().children()
    with pytest.raises(TimeoutError, match="a download"), time_limit(OperationsSettings()):
        raise TimeoutError("a download")
    assert psutil.Process().children() == before
