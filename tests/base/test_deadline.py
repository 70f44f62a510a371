import os
import subprocess
import sys
import threading

import numpy as np
import pytest

from sfp.base.deadline import OutOfTime, deadline, punctually


def threads():
    for _ in range(5):
        yield threading.current_thread(), np.geterr()["over"]


def test_steps_with_time_to_spare_stay_in_the_callers_thread():
    with deadline(1e6):
        assert {thread for thread, _ in punctually(threads(), 1.0)} == {threading.current_thread()}


def test_a_long_step_runs_aside_with_the_callers_settings():
    with deadline(1e6), np.errstate(over="ignore"):
        steps = list(punctually(threads(), 1e7))
    assert len(steps) == 5
    assert all(t is not threading.current_thread() and over == "ignore" for t, over in steps)


def test_a_step_that_never_ends_is_left_behind():
    released = threading.Event()
    with deadline(0.01), pytest.raises(OutOfTime):
        next(punctually(iter(released.wait, None), 1.0))
    released.set()


def test_an_error_in_a_step_reaches_the_caller():
    with deadline(1e6), pytest.raises(ZeroDivisionError):
        next(punctually((1 / n for n in [0]), 1e7))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_fork_inherits_no_lock_from_a_step_that_was_left_running():
    script = """
import os, threading, time
from contextlib import suppress
from sfp.base.deadline import OutOfTime, deadline, punctually
lock, began = threading.Lock(), threading.Event()
def steps():
    with lock:
        began.set()
        time.sleep(0.3)
    yield 1
with deadline(0.01), suppress(OutOfTime):
    next(punctually(steps(), 1))
began.wait()
if os.fork() == 0:
    os._exit(lock.locked())
raise SystemExit(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
