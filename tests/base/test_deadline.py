import math
import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import scipy.sparse

import sfp
from sfp import sets
from sfp.auto.newton import cost
from sfp.base import deadline
from sfp.base.deadline import Deadline, OutOfTime, has_time, need, paced, seconds_left, within_share


@pytest.fixture
def clock(monkeypatch):
    """One that moves only when it is told to."""
    now = [time.perf_counter()]
    monkeypatch.setattr(deadline, "time", type("Time", (), {"perf_counter": lambda: now[0]}))
    return now


def test_without_a_deadline_there_is_always_time():
    need(1e9)
    assert seconds_left() == math.inf and list(paced(range(3))) == [0, 1, 2]
    with within_share(0.1):
        assert seconds_left() == math.inf


def test_a_stage_gets_its_share_of_what_is_left(clock):
    with Deadline(10, clock[0]).in_force():
        clock[0] += 2
        with within_share(0.25):
            assert seconds_left() == pytest.approx(2)
        assert seconds_left() == pytest.approx(8)
    assert Deadline(10, clock[0]).sooner(11).is_over


def test_work_that_would_overrun_is_not_begun_unless_it_takes_a_moment(clock):
    with Deadline(1, clock[0]).in_force():
        assert has_time(0.9) and not has_time(1.1)
        clock[0] += 2
        assert has_time(1e-3)
        with pytest.raises(OutOfTime):
            need()


def test_paced_steps_end_before_the_one_that_would_overrun(clock):
    with Deadline(10, clock[0]).in_force():
        for _ in paced(range(99)):
            clock[0] += 3
        assert seconds_left() == pytest.approx(1)


def test_ctrl_c_ends_every_stage():
    whole = Deadline()
    stage = whole.sooner(1).share(0.5)
    whole.interrupted.set()
    with stage.in_force():
        assert not list(paced(range(3))) and not has_time(1)


def system(rows=60):
    rng = np.random.default_rng(0)
    A = scipy.sparse.csr_array(rng.random((rows, 100)) * (rng.random((rows, 100)) < 0.1))
    return A, sets.NonNegative(), A @ rng.random(100)


def test_steps_stay_in_the_callers_thread_and_are_those_without_a_limit():
    before, during = threading.active_count(), set()
    free = sfp.solve(*system())
    timed = sfp.solve(
        *system(), time_limit=5, callback=lambda _: during.add(threading.active_count())
    )
    assert timed.success and timed.iterations == free.iterations and (timed.x == free.x).all()
    assert during == {before} == {threading.active_count()}


def test_a_factorisation_that_would_overrun_gives_way_to_products(monkeypatch):
    exact, plan = sfp.solve(*system(30)), cost.plan
    monkeypatch.setattr("sfp.auto.newton.method.plan", lambda K: plan(K)._replace(longest=1e3))
    monkeypatch.setattr("sfp.auto.newton.saddle.Saddle.factor", None)
    found = sfp.solve(*system(30), time_limit=100)
    assert found.success and found.x == pytest.approx(exact.x, abs=1e-4)


@pytest.mark.parametrize("is_tall", [False, True])
def test_so_does_a_dense_one(monkeypatch, is_tall):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((600, 40))
    b, solve = A @ rng.standard_normal(40), sfp.solve if is_tall else sfp.least_squares
    arguments = (A, None, sets.Box(b - 1, b + 1)) if is_tall else (A, b, (0, 1))
    exact = solve(*arguments)
    for module in ("auto.newton.tall.gram", "linear.least_squares.factors"):
        monkeypatch.setattr(f"sfp.{module}.DENSE_FLOP", 1.0)
    monkeypatch.setattr("scipy.linalg.cho_factor", None)
    monkeypatch.setattr("scipy.linalg.lapack.dpotrf", None)
    found = solve(*arguments, time_limit=100)
    assert found.success and found.x == pytest.approx(exact.x, abs=1e-4)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_time_limit_leaves_no_thread_and_a_fork_can_solve():
    script = """
import os, threading, numpy as np, scipy.sparse, sfp
rng = np.random.default_rng(0)
A = scipy.sparse.random_array((900, 1500), density=0.01, random_state=rng).tocsr()
b = A @ rng.random(1500)
assert sfp.solve(A, (0, None), b, tol=0, time_limit=0.05).status == "time_limit"
assert threading.active_count() == 1
if os.fork() == 0:
    os._exit(not sfp.solve(A[:20], (0, None), b[:20]).success)
raise SystemExit(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
