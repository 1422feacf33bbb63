import time
from threading import Barrier, Event

import pytest

from tasks.base.running.lanes import open_lanes, stop_if_abandoned
from tasks.errors import RunError


def test_lanes_run_at_once():
    meeting = Barrier(3, timeout=60)
    with open_lanes() as lanes:
        started = [lanes.start(meeting.wait) for _ in range(2)]
        assert {meeting.wait(), *(each.result() for each in started)} == {0, 1, 2}


def test_a_failure_stops_the_other_lanes_and_is_the_error_that_is_raised():
    has_begun = Event()

    def work_for_ever():
        while True:
            has_begun.set()
            stop_if_abandoned()
            time.sleep(0.01)

    with pytest.raises(ZeroDivisionError), open_lanes(1) as lanes:
        running, waiting = lanes.start(work_for_ever), lanes.start(work_for_ever)
        has_begun.wait()
        raise ZeroDivisionError
    assert isinstance(running.exception(timeout=0), RunError) and waiting.cancelled()
    stop_if_abandoned()  # later work is not stopped
