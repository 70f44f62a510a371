"""A progress bar on standard error, which appears only when a run turns out to be long."""

import math
import time
from typing import Any

from sfp.base.compiling import compilations

_QUIET_SECONDS = 1.0
_REFRESH_SECONDS = 0.2
_LOG_SECONDS = 10.0


def duration(seconds: float) -> str:
    """To one digit, in the unit that suits it."""
    size, unit = (3600, "h") if seconds > 7200 else (60, "min") if seconds > 120 else (1, "s")
    return f"{max(1.0, float(f'{seconds / size:.1g}')):.0f} {unit}"


class ProgressBar:
    """Shows how many of the digits between the first error and the tolerance are won."""

    def __init__(self, enabled: bool, tol: float, max_iter: int) -> None:
        self._began, self._next = time.perf_counter(), 0.0 if enabled else math.inf
        self._tol, self._max_iter = tol, max_iter
        self._first = math.nan
        self._bar: Any = None

    def update(self, iteration: int, error: float, seconds: float) -> None:
        if not math.isfinite(self._first):
            self._first = error
        if seconds < self._next:
            return
        done = iteration / self._max_iter
        if 0 < self._tol < error < self._first:
            done = max(done, math.log(self._first / error) / math.log(self._first / self._tol))
        self.show(
            done, f"iteration {iteration}, error {error:.1e} (wanted {self._tol:.0e})", seconds
        )

    def show(self, done: float, text: str, seconds: float) -> None:
        """`done` is the share of the work that is behind."""
        if seconds < self._next:
            return
        if self._bar is None:
            # A wait for the compiler is no sign of a long run.
            if time.perf_counter() < max(self._began, compilations.last_ended) + _QUIET_SECONDS:
                return
            self._open()
        text = f"{text}, {seconds:.0f} s"
        if 0.02 < done < 1:
            spent = time.perf_counter() - self._began
            text += f", about {duration(spent * (1 - done) / done)} left"
        if self._bar.console.is_terminal or self._bar.console.is_jupyter:
            self._bar.update(self._bar.task_ids[0], completed=done, description=text, refresh=True)
            self._next = seconds + _REFRESH_SECONDS
        else:
            self._bar.console.print(text, highlight=False)
            self._next = seconds + _LOG_SECONDS

    def _open(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress

        console = Console(stderr=True)
        self._bar = Progress(
            BarColumn(20),
            "{task.description}",
            console=console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            disable=not (console.is_terminal or console.is_jupyter),
        )
        self._bar.add_task("", total=1.0)
        self._bar.start()

    def close(self) -> None:
        if self._bar is not None and not self._bar.disable:
            self._bar.stop()
