"""`sfp solve`: a constrained linear system from the user's own files."""

import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Argument, Option

from sfp.base import InputError
from sfp.cli import options
from sfp.cli.outcome import finish, say

if TYPE_CHECKING:
    from sfp.linear.system import LinearSystem
    from sfp.solver.result import Result

Ends = tuple[Any, Any] | None  # the least and the greatest value of each variable
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "blank": " ", "space": " "}


def _entries(flag: str, text: str) -> Any:
    return Option(flag, metavar="NUMBER|FILE", help=text)


def command(
    context: typer.Context,
    matrix: Annotated[
        str, Argument(metavar="A", help="The matrix, as FILE or FILE:NAME; or a .mps or .lp model.")
    ],
    rhs: Annotated[
        str | None,
        Argument(
            metavar="B",
            help="The right-hand side. Without it or row bounds, A's last column is b.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="X", help="Where to write x. Without it, x is printed."),
    ] = None,
    lower: Annotated[str | None, _entries("--lower", "Lower bounds on x.")] = None,
    upper: Annotated[str | None, _entries("--upper", "Upper bounds on x.")] = None,
    row_lower: Annotated[str | None, _entries("--row-lower", "Lower bounds on Ax.")] = None,
    row_upper: Annotated[str | None, _entries("--row-upper", "Upper bounds on Ax.")] = None,
    within: Annotated[
        float | None, Option(metavar="RADIUS", help="Let Ax be this far from b (Euclidean).")
    ] = None,
    total: Annotated[
        float | None, Option("--sum", metavar="TOTAL", help="What the entries of x add up to.")
    ] = None,
    constraints: Annotated[
        str | None, Option(metavar="FILE", help="Linear constraints on x: a model, or a table.")
    ] = None,
    ranges: Annotated[
        bool, Option("--ranges", help="Also find each variable's least and greatest value.")
    ] = False,
    least_squares: Annotated[
        bool, Option("--least-squares", help="Find the best fit to B, or to each of its columns.")
    ] = False,
    weights: Annotated[
        str | None, _entries("--weights", "What each row's squared misfit is multiplied by.")
    ] = None,
    nearest: Annotated[str | None, _entries("--nearest", "Be near this point, not 0.")] = None,
    objective: Annotated[
        Literal["min-norm", "l1"], Option(help="Which solution: least Euclidean or l1 norm.")
    ] = "min-norm",
    method: Annotated[str, Option(metavar="NAME", help="auto, or a published scheme.")] = "auto",
    stop: Annotated[
        Literal["discrepancy", "periodogram"] | None,
        Option(help="End a published scheme before it fits the noise in B."),
    ] = None,
    noise: Annotated[
        float | None, Option(metavar="NORM", help="The noise's length, for --stop discrepancy.")
    ] = None,
    header: Annotated[
        bool | None, Option("--header/--no-header", help="Whether A's first row holds names.")
    ] = None,
    labels: Annotated[
        bool | None, Option("--labels/--no-labels", help="Whether A has a column of names.")
    ] = None,
    skip_rows: Annotated[int, Option(min=0, metavar="N", help="Skip A's first N rows.")] = 0,
    vector_header: Annotated[
        bool, Option("--vector-header", help="Like --header, for the other files.")
    ] = False,
    vector_labels: Annotated[
        bool, Option("--vector-labels", help="Like --labels, for the other files.")
    ] = False,
    vector_skip_rows: Annotated[
        int, Option(min=0, metavar="N", help="Like --skip-rows, for the other files.")
    ] = 0,
    delimiter: Annotated[
        str | None, Option(metavar="NAME", help="comma, semicolon, tab, blank or one character.")
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, Option(help="The decimal mark, where 1,234 is unclear.")
    ] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="The code page of text that is not Unicode.")
    ] = None,
    empty: Annotated[
        float | None, Option(metavar="NUMBER", help="The value of an empty cell, except in bounds.")
    ] = None,
    partial_bounds: Annotated[
        bool, Option("--partial-bounds", help="In bounds, an empty cell or absent name sets none.")
    ] = False,
    tol: options.Tol = None,
    max_iter: options.MaxIter = None,
    time_limit: options.TimeLimit = None,
    report: options.Report = None,
    as_json: options.Json = False,
) -> None:
    """Solve a constrained linear system, fit it by least squares, or say what conflicts.

    Reads CSV, TSV, blank-separated text, xlsx, Matrix Market, npy, npz, mat, MPS and LP.
    FILE:NAME picks a variable, a sheet or a column. Of a model, only the constraints are used.
    """
    from sfp.io.systems.reader import read_system
    from sfp.io.systems.solutions import check_solution_format
    from sfp.io.tables.table import Layout, LayoutError

    inputs = [matrix, rhs, lower, upper, row_lower, row_upper, nearest, weights, constraints]
    _check_outputs(output, report, inputs)
    stopping = _stopping(stop, noise, least_squares)
    layout = Layout(
        header=header,
        labels=labels,
        skip_rows=skip_rows,
        delimiter=_delimiter(delimiter),
        decimal=decimal,
        encoding=encoding,
        empty=empty,
    )
    vector_layout = replace(
        layout,
        header=vector_header or None,
        labels=vector_labels or None,
        skip_rows=vector_skip_rows,
    )
    try:
        system = read_system(
            matrix,
            rhs,
            lower=lower,
            upper=upper,
            row_lower=row_lower,
            row_upper=row_upper,
            within=within,
            total=total,
            nearest=nearest,
            layout=layout,
            vector_layout=vector_layout,
            partial_bounds=partial_bounds,
            tell=say,
            weights=weights,
            several=least_squares,
            constraints=constraints,
        )
    except LayoutError as error:
        raise InputError(error.with_flags()) from None
    if output is not None:
        check_solution_format(output, system.matrix.shape[1], len(system.rhs_names or "x"))
    if ranges:
        system.check_for_ranges()
    result = (system.least_squares if least_squares else system.solve)(
        objective,
        method=method,
        tol=tol,
        max_iter=max_iter,
        time_limit=time_limit,
        progress=True,
        **stopping,
    )
    ends = system.ranges(result, progress=True) if ranges and result.success else None
    facts = _summarise(system, result, ends) | _deliver(system, result, ends, output, as_json)
    finish(context, result, output, panels=lambda: _panels(system, result, ends), facts=facts)


def _stopping(rule: str | None, noise: float | None, least_squares: bool) -> dict[str, Any]:
    from sfp.methods import Discrepancy, Periodogram

    if (rule == "discrepancy") != (noise is not None):
        raise InputError("--stop discrepancy and --noise go together. Give both or neither.")
    if rule and least_squares:
        raise InputError("--stop ends a scheme short of the best fit. Leave out --least-squares.")
    return {"stop": Periodogram() if noise is None else Discrepancy(noise)} if rule else {}


def _delimiter(name: str | None) -> str | None:
    if name is None or name.lower() in _DELIMITERS:
        return name and _DELIMITERS[name.lower()]
    if len(name) != 1 or name.isalnum() or name in '".+-\r\n':
        raise InputError(f"--delimiter cannot be {name!r}. Give comma, semicolon, tab or blank.")
    return name


def _check_outputs(output: Path | None, report: Path | None, specs: list[str | None]) -> None:
    from sfp.io.atomic import check_output
    from sfp.io.source import split_spec
    from sfp.io.systems.solutions import check_solution_format

    inputs = [split_spec(spec)[0] for spec in specs if spec]
    if output is not None:
        check_solution_format(check_output(output, inputs))
    if report is not None:
        check_output(report, inputs)


def _summarise(system: "LinearSystem", result: "Result", ends: Ends) -> dict[str, Any]:
    """The facts for the JSON object and the report. Conflicts are also told to the user."""
    from sfp.base import norm
    from sfp.linear.binding import describe_binding, find_binding
    from sfp.linear.conflicts import describe, find_conflicts, find_held_bounds

    rows, variables = system.matrix.shape
    facts: dict[str, Any] = {"rows": rows, "variables": variables, "norm": norm(result.x)}
    if result.binding is not None:
        facts["binding"] = find_binding(system, result)
        if facts["binding"]:
            say(describe_binding(facts["binding"]))
        if system.rhs_names:
            facts |= {"columns": system.rhs_names, "statuses": result.statuses}
            facts["residuals"] = result.residuals
    elif result.status == "inconsistent":
        conflicts, held = find_conflicts(system, result.x), find_held_bounds(system, result.x)
        say(describe(conflicts, held))
        facts["conflicts"], facts["held"] = list(map(asdict, conflicts)), list(map(asdict, held))
        facts["dual"] = result.dual
    if ends is not None:
        facts["ranges"] = [
            {"name": system.column_name(at), "least": least, "greatest": greatest}
            for at, (least, greatest) in enumerate(zip(*ends, strict=True))
        ]
    return facts


def _panels(system: "LinearSystem", result: "Result", ends: Ends) -> dict[str, Any]:
    from sfp.report.intervals import interval_figure

    if ends is None:
        return {}
    names = list(map(system.column_name, range(len(result.x))))
    return {"The range of each variable, and x": interval_figure(names, result.x, *ends)}


def _deliver(
    system: "LinearSystem", result: "Result", ends: Ends, output: Path | None, as_json: bool
) -> dict[str, Any]:
    """Write x, print it, or return it for the JSON object. Its ranges stand beside it."""
    import numpy as np

    from sfp.io.systems.columns import column_lines
    from sfp.io.systems.solutions import write_solution
    from sfp.io.tables.delimited import delimited_lines

    names = system.column_names and tuple(map(system.column_name, range(len(result.x))))
    x, titles = result.x, system.rhs_names
    if ends is not None:
        x, titles = np.column_stack([x, *ends]), ("x", "least", "greatest")
    if output is not None:
        write_solution(output, x, names=names, titles=titles)
        if names and output.suffix.lower() == ".npy":
            say("A .npy file has no place for the variables' names; .npz keeps them.")
    elif as_json:
        return {"x": result.x, "names": names}
    elif titles:
        sys.stdout.writelines(column_lines(x, names, titles, ","))
    else:
        sys.stdout.writelines(delimited_lines(x, names, ","))
    return {}
