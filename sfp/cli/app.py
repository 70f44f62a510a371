"""Gathers the commands, and turns errors into messages and exit codes."""

import json
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any

import typer

from sfp._version import __version__
from sfp.base import InputError
from sfp.cli.outcome import ExitCode, say
from sfp.cli.streams import any_text

COMMANDS = ("demo", "ct", "deblur", "inpaint", "mri", "solve", "reproduce", "compare", "compile")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"sfp-toolkit {__version__}")
        raise typer.Exit


def _root(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """State what you know about x and about Ax; get the best answer that fits, with proof.

    Exit codes: 0 solved, 1 stopped short, 2 bad input, 3 inconsistent.
    """


def _build() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in COMMANDS:
        app.command(name)(import_module(f"sfp.cli.{name}").command)
    return app


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"warning: {message}")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    with any_text():
        return _run(arguments)


def _run(arguments: list[str]) -> int:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            _build()(arguments, prog_name="sfp", obj=arguments)
    except SystemExit as stop:
        return int(stop.code or 0)
    except InputError as error:
        message = str(error)
    except OSError as error:
        message = f"{error.filename}: {error.strerror}." if error.filename else str(error)
    except MemoryError:
        message = "There is not enough memory for this problem. Make it smaller."
    else:
        return ExitCode.SOLVED
    say(f"error: {message}")
    if "--json" in arguments:
        print(json.dumps({"status": "error", "message": message}))
    return ExitCode.BAD_INPUT
