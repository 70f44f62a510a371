"""Stopping, callbacks, history and progress."""

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import sfp
from sfp import sets
from sfp.auto.choice import Auto
from sfp.problem import Problem
from sfp.problem.iterate import Iterate
from sfp.solver import progress
from sfp.solver.certified import CertifiedJudge
from sfp.solver.loop import Limits, run
from sfp.solver.result import Recorder

RNG = np.random.default_rng(0)
A = RNG.standard_normal((40, 60))
b = A @ RNG.random(60)
PROBLEM = (aslinearoperator(A), sets.NonNegative(), sets.Point(b))


@pytest.mark.parametrize(
    ("options", "status", "iterations"),
    [
        ({"max_iter": 0}, "max_iter", 0),
        ({"max_iter": 5}, "max_iter", 5),
        ({"time_limit": 0}, "time_limit", 1),
        ({"callback": lambda state: state.iteration == 3}, "interrupted", 3),
    ],
)
def test_limits(options, status, iterations):
    result = sfp.solve(*PROBLEM, **options)
    assert (result.status, result.iterations, len(result.history)) == (
        status,
        iterations,
        iterations,
    )
    assert result.residual == pytest.approx(np.linalg.norm(A @ result.x - b))
    assert (result.x >= 0).all()


def test_ctrl_c_inside_a_product_returns_the_best_point():
    seen, presses = [], [KeyboardInterrupt]

    def forward(x):
        if len(seen) == 12 and presses:
            raise presses.pop()
        return A @ x

    operator = LinearOperator(A.shape, forward, lambda y: A.T @ y, dtype=float)
    result = sfp.solve(operator, *PROBLEM[1:], callback=seen.append)
    assert result.status == "interrupted"
    assert np.array_equal(result.x, min(seen, key=lambda state: state.error).x)


def test_a_callback_cannot_change_the_iterate():
    with pytest.raises(ValueError, match="read-only"):
        sfp.solve(*PROBLEM, callback=lambda state: state.x.fill(0))


@pytest.mark.parametrize(
    "claim",
    [
        Iterate(np.zeros(60), 0.0, 0.0, [np.zeros(40)]),
        Iterate(np.linalg.pinv(A) @ b + np.linalg.svd(A)[2][-1], 0.0, 0.0, [np.zeros(40)]),
        Iterate(np.zeros(60), 1.0, 0.0, separating=[-b]),
    ],
    ids=["infeasible", "not least", "not separating"],
)
def test_a_false_claim_is_refused(claim):
    class Boaster(Auto):
        def iterate(self, problem, x):
            yield claim

    assert sfp.solve(aslinearoperator(A), None, sets.Point(b), method=Boaster()).status == "stalled"


def test_an_operator_that_turns_to_nan_has_diverged():
    seen = []
    operator = LinearOperator(
        A.shape, lambda x: A @ x * (np.nan if len(seen) > 3 else 1), lambda y: A.T @ y, dtype=float
    )
    result = sfp.solve(operator, *PROBLEM[1:], callback=seen.append)
    assert result.status == "diverged"
    assert np.isfinite(result.x).all()


def test_history_is_bounded_and_keeps_the_last_row():
    recorder = Recorder()
    for n in range(1, 10_002):
        recorder.add(n, 1 / n, 0, 0, 0)
    history = recorder.history()
    assert 500 < len(history) <= 1025
    assert (history.iteration[-1], history.residual[-1]) == (10_001, 1 / 10_001)


@pytest.mark.parametrize("terminal", ["0", "1"])
def test_progress_goes_to_standard_error_on_long_runs_only(monkeypatch, capsys, terminal):
    monkeypatch.setenv("TTY_COMPATIBLE", terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 1e9)
    sfp.solve(*PROBLEM, progress=True)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    sfp.solve(*PROBLEM, progress=True)
    out, err = capsys.readouterr()
    assert out == "" and "iteration 1" in err


def test_a_provisional_point_is_not_judged_and_runs_share_their_limits():
    problem = Problem([[1.0]], None, sets.Point(1))
    x, y = np.ones(1), [-np.ones(1)]
    points = [Iterate(x, 0, 0, y, is_provisional=k < 3) for k in range(9)]
    limits = Limits()
    assert run(iter(points), CertifiedJudge(problem), x, limits).iterations == 4
    limits.deadline.interrupted.set()
    stopped = run(iter(points), CertifiedJudge(problem), x, limits)
    assert (stopped.status, stopped.iterations) == ("interrupted", 0)
