"""A bar with the time remaining on a terminal, and an occasional line in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

FIRST_LINE_SECONDS = 2.0
LINE_SECONDS = 30.0


class Tally:
    """Counts work. The pace is the mean of this run, since one slice may take many minutes."""

    def __init__(self, total: int, done: int = 0) -> None:
        self.total, self.before, self.done = total, done, float(done)
        self.start = time.monotonic()

    def __str__(self) -> str:
        text = f"{self.done:.0f} of {self.total} slices"
        if self.done == self.before:
            return text
        pace = (time.monotonic() - self.start) / (self.done - self.before)
        return (
            f"{text}, {timedelta(seconds=round(pace * max(self.total - self.done, 0)))} remaining"
        )


@contextmanager
def tracking(verb: str, tally: Tally, shown: bool) -> Iterator[Callable[[float], None]]:
    """Give a function to call with each number of slices done."""
    console = Console(stderr=True)
    columns = TextColumn(verb), BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
    bar = Progress(*columns, console=console, transient=True, refresh_per_second=2)
    task = bar.add_task(str(tally), total=tally.total, completed=tally.before)
    next_line = time.monotonic() + FIRST_LINE_SECONDS

    def advance(slices: float) -> None:
        nonlocal next_line
        tally.done += slices
        bar.update(task, completed=tally.done, description=str(tally))
        if shown and not console.is_interactive and time.monotonic() > next_line:
            print(f"{verb}: {tally}", file=sys.stderr, flush=True)
            next_line = time.monotonic() + LINE_SECONDS

    if shown and console.is_interactive:
        with bar:
            yield advance
    else:
        yield advance
