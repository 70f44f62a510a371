"""The loop that every method runs through."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Protocol, Self

import numpy as np

from sfp.base import Array, InputError, real_number
from sfp.base.compiling import compilations
from sfp.base.deadline import Deadline, OutOfTime
from sfp.problem import Iterate
from sfp.solver.progress import ProgressBar
from sfp.solver.result import Recorder, Result, Status

DEFAULT_MAX_ITER = 100_000
_PATIENCE = 5000
_STILL_GAINING = 0.95

ADVICE = {
    Status.MAX_ITER: "The iteration limit was reached. Raise max_iter, or loosen tol.",
    Status.TIME_LIMIT: "The time limit was reached. Raise time_limit, or loosen tol.",
    Status.STALLED: (
        "The method stopped making progress short of the tolerance. Loosen tol, use float64, "
        "or leave the constraints more room."
    ),
    Status.DIVERGED: (
        "The iterates overflowed or became NaN. Use a smaller step, and check the operator and "
        "the projections."
    ),
    Status.INTERRUPTED: "The solve was stopped early. Pass this result as x0 to go on.",
}


@dataclass(frozen=True)
class State:
    """What a callback sees after each update. It returns True to stop the solve."""

    iteration: int
    x: Array
    residual: float
    error: float
    applications: int
    seconds: float


@dataclass(frozen=True)
class Verdict:
    """A judge's finding on one point. Without a status, the point settles nothing."""

    status: Status | None
    message: str
    residual: float
    gap: float = math.nan
    dual: Array | None = None
    multipliers: tuple[Array, ...] = ()
    # The point that was judged, if the judge has set stray near-zeros to 0.
    x: Array | None = None


class Judge(Protocol):
    """Knows what counts as an answer to one kind of problem."""

    # A published scheme's error may rise before it falls, so its last iterate is its best, and
    # it says by itself when it has stalled.
    keeps_last: bool

    @property
    def tol(self) -> float: ...

    @property
    def applications(self) -> int: ...

    def watch(self, yielded: Any) -> Iterate:
        """A cheap reading of what a method yielded. An error within tol asks for a verdict."""

    def verdict(self, iterate: Iterate) -> Verdict:
        """Check a point afresh."""


@dataclass(frozen=True)
class Limits:
    """`max_iter` holds for each run. All runs under these limits share the deadline."""

    max_iter: int | None = None
    deadline: Deadline = field(default_factory=Deadline)

    @classmethod
    def given(cls, max_iter: int | None, time_limit: float | None) -> Self:
        """The user's own, checked. The clock starts here."""
        if max_iter is not None:
            count = real_number(max_iter, "max_iter")
            if count < 0 or count % 1:
                raise InputError(f"max_iter must be a whole number from 0 up, not {count:g}.")
        if time_limit is None:
            return cls(max_iter)
        if (seconds := real_number(time_limit, "time_limit", allow_infinite=True)) < 0:
            raise InputError(f"time_limit must be 0 or more seconds, not {time_limit}.")
        return cls(max_iter, Deadline(seconds))

    def by_default(self, max_iter: int) -> Self:
        """With this `max_iter`, unless one was given."""
        return replace(self, max_iter=max_iter) if self.max_iter is None else self

    def allowed(self, steps: int) -> int:
        """As many of `steps` as the iteration limit permits."""
        return steps if self.max_iter is None else min(steps, int(self.max_iter))


def run(
    iterates: Iterator[Any],
    judge: Judge,
    start: Array,
    limits: Limits,
    callback: Callable[[State], Any] | None = None,
    progress: bool = False,
) -> Result:
    """Draw iterates until the judge accepts one or a limit is reached."""
    loop = _Loop(judge, start, limits, callback, progress)
    try:
        with (
            np.errstate(over="ignore", invalid="ignore", divide="ignore"),
            compilations.announced(progress),
            limits.deadline.in_force(),
        ):
            reason = loop.follow(iterates)
    except OutOfTime:
        reason = _why_over(limits.deadline)
    except KeyboardInterrupt:
        limits.deadline.interrupted.set()
        reason = Status.INTERRUPTED
    finally:
        loop.bar.close()
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        return loop.result(reason)


def unfinished(x: Array, deadline: Deadline) -> Result:
    """For a first estimate, when the deadline or Ctrl-C came before any run."""
    reason = _why_over(deadline)
    message = f"{ADVICE[reason]} This is only a first estimate."
    return Result(x, reason, message, math.nan, math.nan, None, 0, 0, Recorder().history())


def _why_over(deadline: Deadline) -> Status:
    return Status.INTERRUPTED if deadline.interrupted.is_set() else Status.TIME_LIMIT


class _Loop:
    def __init__(
        self,
        judge: Judge,
        start: Array,
        limits: Limits,
        callback: Callable[[State], Any] | None,
        progress: bool,
    ) -> None:
        self.judge, self.limits, self.callback = judge, limits, callback
        self.max_iter = DEFAULT_MAX_ITER if limits.max_iter is None else int(limits.max_iter)
        self.bar = ProgressBar(progress, judge.tol, self.max_iter)
        self.recorder = Recorder()
        self.count = 0
        self.times: tuple[float, ...] = (0.0, 0.0)  # of the latest steps' ends
        self.best = Iterate(start)
        self.claims: list[Iterate] = []  # that there is no solution: the best, and the latest
        self.verdict: Verdict | None = None
        self.refused_error, self.refused_at = math.inf, 0
        self.milestone, self.milestone_at = math.inf, 0

    def follow(self, iterates: Iterator[Any]) -> Status:
        while self.count < self.max_iter:
            if self.limits.deadline.interrupted.is_set():
                return Status.INTERRUPTED
            yielded = next(iterates, None)
            if yielded is None:
                return Status.STALLED
            iterate = self.judge.watch(yielded)
            if math.isnan(iterate.error) or not math.isfinite(iterate.residual):
                return Status.DIVERGED
            self.count += 1
            if (reason := self._consider(iterate)) is not None:
                return reason
        return Status.MAX_ITER

    def _consider(self, iterate: Iterate) -> Status | None:
        judge, seconds = self.judge, self.limits.deadline.elapsed
        if iterate.separating:
            self.claims = [min([iterate, *self.claims], key=_rank), iterate]
        elif judge.keeps_last or iterate.error <= self.best.error or self._supersedes(iterate):
            self.best = iterate
        measures = (iterate.residual, iterate.error, judge.applications, seconds)
        self.recorder.add(self.count, *measures)
        self.bar.update(self.count, self.best.error, seconds)
        asked_to_stop = self.callback is not None and is_true(
            self.callback(State(self.count, _read_only(iterate.x), *measures))
        )
        if self._deserves_verdict(iterate):
            verdict = judge.verdict(iterate)
            if verdict.status is not None:
                self.best, self.verdict = iterate, verdict
                return verdict.status
            if not iterate.separating:
                self.refused_error, self.refused_at = iterate.error, self.count
        elif iterate.is_provisional:
            self.refused_error = math.inf  # What it leads to will be a new claim.
        if asked_to_stop:
            self.best = iterate  # the callback has chosen this point
            return Status.INTERRUPTED
        if self.limits.deadline.left <= self._reserve(seconds):
            return Status.TIME_LIMIT
        return Status.STALLED if self._has_stalled() else None

    def _reserve(self, seconds: float) -> float:
        """Time for another step and the last verdict, which may overrun by a tenth of the limit."""
        self.times = (*self.times[-2:], seconds)
        step = min(later - earlier for earlier, later in pairwise(self.times))
        tenth = 0.1 * self.limits.deadline.seconds
        return max(min(2 * step, tenth), 2.5 * step - tenth)

    def _supersedes(self, iterate: Iterate) -> bool:
        return self.best.is_provisional and not iterate.is_provisional

    def _deserves_verdict(self, iterate: Iterate) -> bool:
        """Verdicts cost products, so a refusal stands until there is a reason to ask again."""
        if iterate.error > self.judge.tol or self.judge.tol == 0 or iterate.is_provisional:
            return False
        improved = iterate.error < self.refused_error / 2
        return bool(iterate.separating) or improved or self.count > 1.1 * self.refused_at + 10

    def _has_stalled(self) -> bool:
        if self.best.error < 0.99 * self.milestone:
            self.milestone, self.milestone_at = self.best.error, self.count
        is_impatient = self.judge.tol > 0 and not self.judge.keeps_last
        if not is_impatient or self.count <= 3 * self.milestone_at + _PATIENCE:
            return False
        # An early point may be hard to beat, while the run still gains on it.
        history = self.recorder.history()
        late, early = history.iteration > self.count / 2, history.iteration > self.count / 4
        for measure in (history.error, history.residual):
            if np.median(measure[late]) < _STILL_GAINING * np.median(measure[early & ~late]):
                self.milestone_at = self.count // 2
                return False
        return True

    def _is_hurried(self, reason: Status) -> bool:
        """Whether the time is up, and a step takes a good part of the limit."""
        step = self.times[-1] - self.times[-2]
        return reason == Status.TIME_LIMIT and step > max(0.05 * self.limits.deadline.seconds, 0.1)

    def result(self, reason: Status) -> Result:
        best, verdict = self.best, self.verdict
        for claim in dict.fromkeys(self.claims):
            if verdict is None and (found := self.judge.verdict(claim)).status is not None:
                best, verdict = claim, found
        if verdict is None and self._is_hurried(reason) and best.error > 2 * self.judge.tol:
            # The gap of such a point would cost products, and settle nothing.
            verdict = self.judge.verdict(replace(best, multipliers=()))
            verdict = replace(verdict, multipliers=tuple(best.multipliers))
        verdict = verdict or self.judge.verdict(best)
        return Result(
            x=(best.x if verdict.x is None else verdict.x).copy(),
            status=verdict.status or reason,
            message=verdict.message if verdict.status else f"{ADVICE[reason]} {verdict.message}",
            residual=verdict.residual,
            gap=verdict.gap,
            dual=verdict.dual,
            iterations=self.count,
            applications=self.judge.applications,
            history=self.recorder.history(),
            multipliers=verdict.multipliers,
        )


def _rank(claim: Iterate) -> tuple[float, float]:
    """An error near 1 says nothing about a closest fit, and its residual says more."""
    return (claim.error, 0.0) if claim.error < 0.1 else (0.1, claim.residual)


def is_true(answer: Any) -> bool:
    # A callback that only logs may return anything, such as the count of characters written.
    return answer is True or answer is np.True_


def _read_only(x: Array) -> Array:
    view = x.view()
    view.flags.writeable = False
    return view
