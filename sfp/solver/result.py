"""What a solve returns, and its history."""

from __future__ import annotations

import os
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from sfp.base import Array, InputError
from sfp.base.labels import Labels

_MOST_ROWS = 1024


@dataclass(frozen=True, eq=False)
class History:
    """Columns with one entry for each recorded iteration.

    `error` is the relative measure that is compared with `tol`. A solve of more than 1024
    iterations is recorded at even intervals, and at its last iteration.
    """

    iteration: Array
    residual: Array
    error: Array
    applications: Array
    seconds: Array

    def __len__(self) -> int:
        return len(self.iteration)


class Recorder:
    def __init__(self) -> None:
        self._rows: list[tuple[float, ...]] = []
        self._stride = 1

    def add(self, iteration: int, *measures: float) -> None:
        if self._rows and self._rows[-1][0] % self._stride:
            self._rows.pop()  # kept only while it was the last
        if len(self._rows) >= _MOST_ROWS:
            self._stride *= 2
            self._rows = [row for row in self._rows if row[0] % self._stride == 0]
        self._rows.append((iteration, *measures))

    def history(self) -> History:
        iteration, residual, error, applications, seconds = np.reshape(self._rows, (-1, 5)).T
        return History(iteration.astype(int), residual, error, applications.astype(int), seconds)


class Status(StrEnum):
    """Why a solve ended. Only `solved` and `inconsistent` are verdicts on the problem."""

    SOLVED = "solved"
    INCONSISTENT = "inconsistent"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    DIVERGED = "diverged"
    INTERRUPTED = "interrupted"
    # The caller's rule for noisy data ended a scheme, as it was meant to. Nothing is claimed.
    RULE_MET = "rule_met"
    # A direct formula, such as filtered back-projection, was applied. Nothing is claimed.
    COMPUTED = "computed"

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The best point of a solve, with the verdict and its proof.

    Attributes:
        x: the point, as a flat vector; or a column for each right-hand side of `least_squares`.
        status: why the solve ended.
        message: the same in words, with what to try next.
        residual: the distance from Ax to Q, computed afresh from x.
        gap: the objective at x less a lower bound on it; NaN if the method gives no bound.
        dual: the multiplier of Ax ∈ Q, or the separating vector if there is no solution.
        iterations: the number of updates made.
        applications: products with A and with its adjoint, set-up and checks included.
        history: the residual, error and cost at each iteration.
        multipliers: one for each piece of Q, then of C, then the objective's transform.
        statuses: of `least_squares`, the status of each right-hand side. `status` is the worst.
        residuals: of `least_squares`, each one's weighted ‖Ax − b‖. `residual` is their norm.
        binding: of `least_squares`, −1 where x is on its lower bound, 1 on its upper, or else 0.
        binding_rows: the same for each row of C's linear constraints, in the order given.
        labels: those of x's rows and of its columns, where the input came from pandas.
    """

    x: Array
    status: Status
    message: str
    residual: float
    gap: float
    dual: Array | None
    iterations: int
    applications: int
    history: History
    multipliers: tuple[Array, ...] = ()
    statuses: Array | None = None
    residuals: Array | None = None
    binding: Array | None = None
    binding_rows: Array | None = None
    labels: tuple[Labels, Labels] = (None, None)

    @property
    def success(self) -> bool:
        """Whether the status is `solved`."""
        return self.status == Status.SOLVED

    def __repr__(self) -> str:
        return (
            f"Result(status={self.status!r}, residual={self.residual:.3g}, gap={self.gap:.3g}, "
            f"iterations={self.iterations}, applications={self.applications},\n"
            f"       x=<{self.x.size} {self.x.dtype} values>, message={self.message!r})"
        )

    # These import late so that a plain solve loads no plotting or file code.

    def to_pandas(self) -> Any:
        """x as a Series under the labels of A's columns, or a DataFrame with those of b's too."""
        try:
            import pandas
        except ImportError:
            raise InputError("to_pandas needs pandas. Install it: pip install pandas") from None
        rows, columns = (labels and pandas.Index(list(labels)) for labels in self.labels)
        if self.x.ndim == 1:
            return pandas.Series(self.x, rows, name="x", copy=True)
        return pandas.DataFrame(self.x, rows, columns, copy=True)

    def plot(self, ax: Any = None) -> Any:
        """Draw the convergence history on a log scale, and return the Matplotlib axes."""
        from sfp.report.figures import plot_history

        return plot_history(self, ax)

    def _repr_html_(self) -> str:
        from sfp.report.markup import result_html

        return result_html(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `sfp.load_result` reads."""
        from sfp.io.results import save_result

        save_result(self, path)
