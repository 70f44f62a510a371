"""Each right-hand side's point and verdict, as the one loop sees them."""

import math
import threading
from collections.abc import Generator, Iterator
from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np

from sfp.base import Array
from sfp.base.generators import relay
from sfp.linear.least_squares.misfit import Columns, Misfit
from sfp.linear.least_squares.optimality import column_norms
from sfp.linear.least_squares.polyhedron import binding_rows, sides_met
from sfp.problem import Iterate
from sfp.solver.loop import Verdict
from sfp.solver.result import Result, Status


class Finding(IntEnum):
    """What is known of one column. The later ones are worse."""

    OPTIMAL = 0
    NOT_LEAST = 1
    NOT_OPTIMAL = 2
    BEGUN = 3
    WAITING = 4
    EMPTY = 5


Ends = tuple[Array, Any, float, Any]  # some columns of x, their residuals, a slope and findings

_BY_GRADIENTS = " Gradient steps found it, so it may be off where A is nearly singular."
_DOUBTS = {
    Finding.NOT_LEAST: "x is a best fit, but could not be shown to be the least such point. A may "
    "be close to losing rank: rescale its rows, or remove dependent columns.",
    Finding.NOT_OPTIMAL: "x does not pass the test of optimality.",
    Finding.BEGUN: "x is not yet known to be the best fit of least norm.",
    Finding.WAITING: "x is not yet known to be the best fit of least norm.",
    Finding.EMPTY: "No point lies in all the pieces of C. Widen them.",
}


class Tally:
    """The loop's judge. A column's finding is made on the very point that `x` holds for it."""

    keeps_last = True  # The methods say by themselves when they have stalled.

    def __init__(self, misfit: Misfit, start: Array) -> None:
        self.misfit, self.tol, self.x = misfit, misfit.tol, start
        self.residuals = np.full(misfit.count, math.nan)
        self.findings = np.full(misfit.count, Finding.WAITING, np.uint8)
        self._open: dict[int, float] = {}  # the residual of each block under way
        self._closed, self._residual, self._slope, self._steepest = 0, 0.0, 1.0, 0.0
        self._lock = threading.Lock()
        self.is_by_gradients = False  # whether any finding rests on a small slope alone
        self._shown = start[:, 0] if misfit.is_single else start

    @property
    def applications(self) -> int:
        return sum(A.applications for A in self.misfit.counters)

    def show(self, at: Columns, x: Array, residuals: Any, slope: float = 1.0) -> None:
        """Some columns as they stand on the way."""
        self.findings[at], self.x[:, at], self.residuals[at] = Finding.BEGUN, x, residuals
        self._slope = slope
        self._open[_first(at)] = float(column_norms(self.residuals[at][:, None])[0])

    def close(self, at: Columns, x: Array, residuals: Any, slope: float, findings: Any) -> None:
        self.show(at, x, residuals, slope)
        self.findings[at] = findings
        with self._lock:
            self._closed += self.findings[at].size
            self._residual = math.hypot(self._residual, self._open.pop(_first(at)))
            self._steepest = max(self._steepest, slope)

    def showing(
        self, misfit: Misfit, at: Columns, steps: Generator[None, None, Ends]
    ) -> Generator[None, None, Ends]:
        """For a dual method, whose points are outside C until the last. It shows the start."""

        def show(_: None) -> None:
            if misfit.is_single and self.findings[0] == Finding.WAITING:
                self.show(at, self.x, misfit.residual(self.x[:, 0], at))

        return relay(steps, show)

    def waiting(
        self, misfit: Misfit, at: Columns, steps: Generator[None, None, Ends]
    ) -> Iterator[None]:
        self.close(at, *(yield from self.showing(misfit, at, steps)))
        yield

    def put_back(self, at: Columns) -> int:
        """Leave one column for another method, and return its index."""
        self._open.pop(_first(at), None)
        return _first(at)

    def watch(self, _: Any) -> Iterate:
        """With several columns, the error is the share of them that is left."""
        left = 1 - self._closed / self.misfit.count
        residual = math.hypot(self._residual, *self._open.values())
        if self.misfit.is_single:
            return Iterate(self._shown.copy(), residual, self._slope, is_provisional=left > 0)
        return Iterate(self._shown, residual, left, is_provisional=left > 0)

    def verdict(self, iterate: Iterate) -> Verdict:
        misfit, worst = self.misfit, Finding(self.findings.max())
        if misfit.is_single and worst in (Finding.BEGUN, Finding.WAITING):
            self.residuals[0] = misfit.residual(self.x[:, 0], misfit.at(0))
        residual = float(column_norms(self.residuals[:, None])[0])
        if worst == Finding.OPTIMAL:
            message = best_fit_text(None if misfit.is_single else misfit.count, self._steepest)
            message += _BY_GRADIENTS * self.is_by_gradients
        elif misfit.is_single:
            message = _DOUBTS[worst]
        else:
            solved, first = np.count_nonzero(self.findings == 0), self.findings.argmax()
            message = (
                f"{solved:,} of {misfit.count:,} right-hand sides are solved. For the one at "
                f"index {first}: {_DOUBTS[worst]}"
            )
        if math.isfinite(residual):
            message += f" The residual is {residual:.6g}."
        status = {Finding.OPTIMAL: Status.SOLVED, Finding.EMPTY: Status.INCONSISTENT}.get(worst)
        return Verdict(status, message, residual, x=self._shown)

    def completed(self, result: Result) -> Result:
        """The loop's result, with each column's verdict and the bounds that bind."""
        unfinished = Status.STALLED if result.status == Status.INCONSISTENT else result.status
        named = [Status.SOLVED, *[Status.STALLED] * 2, *[unfinished] * 2, Status.INCONSISTENT]
        misfit, problem = self.misfit, self.misfit.problem
        x, lower, upper = self.x.real, misfit.lower, misfit.upper
        if not misfit.is_one_piece and misfit.polyhedron and problem.dtype.kind != "c":
            lower, upper = (
                end[: len(x)] for end in (misfit.polyhedron.lower, misfit.polyhedron.upper)
            )
        binding = sides_met(x, lower[:, None].astype(x.dtype), upper[:, None].astype(x.dtype))
        rows = binding_rows(problem.on_x, self.x)
        for found in (binding, rows):
            found *= self.findings != Finding.EMPTY
        return replace(
            result,
            message=result.message + self._of_limits(binding, rows),
            statuses=np.array(named, object)[self.findings],
            residuals=self.residuals,
            binding=binding.reshape(result.x.shape),
            binding_rows=rows[:, 0] if misfit.is_single else rows,
            labels=(problem.labels, misfit.titles),
        )

    def _of_limits(self, binding: Array, rows: Array) -> str:
        if not self.misfit.is_single:
            return ""
        bound, labels = np.flatnonzero(binding), self.misfit.problem.labels
        names = ", ".join(repr(labels[at]) for at in bound[:10]) if labels else ""
        listed = names and f": {names}{', …' * (bound.size > 10)}"
        of_rows = f" Of {len(rows):,} linear constraints, x lies on {np.count_nonzero(rows):,}."
        return binding_text(bound.size, len(binding), listed) + of_rows * bool(rows.any())


def best_fit_text(columns: int | None, slope: float) -> str:
    subject = "x is" if columns is None else f"Each of the {columns:,} columns of x is"
    return f"{subject} the best fit: its slope vanishes to {slope:.1e} (relative)."


def binding_text(bound: int, count: int, listed: str = "") -> str:
    return f" Bounds bind on {bound:,} of {count:,} variables{listed}." if bound else ""


def _first(at: Columns) -> int:
    return int(at.start if isinstance(at, slice) else at[0])
