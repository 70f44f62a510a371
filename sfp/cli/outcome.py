"""How a command ends: the verdict, the JSON object, the report and the exit code."""

from __future__ import annotations

import json
import math
import shlex
import sys
from collections.abc import Callable, Mapping
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import typer

if TYPE_CHECKING:
    from sfp.solver.result import Result


class ExitCode(IntEnum):
    SOLVED = 0
    STOPPED_SHORT = 1
    BAD_INPUT = 2
    INCONSISTENT = 3

    @classmethod
    def of(cls, status: str) -> ExitCode:
        if status in ("solved", "computed", "rule_met"):
            return cls.SOLVED
        return cls.INCONSISTENT if status == "inconsistent" else cls.STOPPED_SHORT


def say(message: str) -> None:
    """Tell the user something, leaving standard output to results."""
    print(message, file=sys.stderr)


def print_json(facts: Mapping[str, Any]) -> None:
    """Print strict JSON, in which NaN and infinity become null."""
    print(json.dumps(_plain(facts)))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path | complex) else value


def finish(
    context: typer.Context,
    result: Result,
    output: Path | None,
    panels: Callable[[], Mapping[str, Any]],
    facts: Mapping[str, Any],
) -> NoReturn:
    """End a solving command whose output has been written, as its --report and --json ask.

    `facts` (estimates and scores) join the JSON object and the report. `panels` gives the
    report's pictures by caption, and is called only if there is a report.
    """
    report = context.params["report"]
    if report is not None:
        from sfp.report import write_report

        command = shlex.join(["sfp", *context.obj])
        title = f"sfp {context.info_name}"
        write_report(report, result, title=title, panels=panels(), facts=facts, command=command)
    say(f"{result.status}: {result.message}")
    for path in filter(None, (output, report)):
        say(f"wrote {path}")
    if context.params["as_json"]:
        names = ("status", "message", "residual", "gap", "iterations", "applications")
        print_json({name: getattr(result, name) for name in names} | {"output": output, **facts})
    raise typer.Exit(ExitCode.of(result.status))
