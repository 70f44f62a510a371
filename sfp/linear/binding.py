"""The bounds and the constraints that bind in a least-squares fit, by name."""

from typing import Any

import numpy as np

from sfp.linear.conflicts import printable
from sfp.linear.system import LinearSystem
from sfp.solver.result import Result


def find_binding(system: LinearSystem, result: Result) -> list[dict[str, Any]]:
    """Each limit's `name`, `kind` and `limit`; with several right-hand sides, their `columns`."""
    assert result.binding is not None and result.binding_rows is not None
    on_bound = (system.lower == result.x.real.T) | (system.upper == result.x.real.T)
    # A constraint on one variable binds under its own name, and not as a bound.
    groups: list[Any] = [
        (result.binding * on_bound.T, system.column_name, system.lower, system.upper)
    ]
    if (rows := system.constraints) is not None:  # They come before any sum.
        sides = result.binding_rows[: rows.row_lower.size]
        groups.append((sides, rows.row_name, rows.row_lower, rows.row_upper))
    found = []
    for binding, name, lower, upper in groups:
        for at, sides in enumerate(binding):
            for side, kind, limits in ((-1, "lower", lower), (1, "upper", upper)):
                if (columns := np.flatnonzero(sides == side)).size:
                    found.append({"name": name(at), "kind": kind, "limit": limits[at]})
                    if system.rhs_names:
                        found[-1]["columns"] = [system.rhs_names[k] for k in columns]
    return found


def describe_binding(bounds: list[dict[str, Any]], most: int = 25) -> str:
    def spelled(bound: dict[str, Any]) -> str:
        sign = ">=" if bound["kind"] == "lower" else "<="
        where = f" (in {len(bound['columns']):,})" if "columns" in bound else ""
        return f"{printable(bound['name'])} {sign} {bound['limit']:.6g}{where}"

    more = f" and {len(bounds) - most:,} more, which --json lists" if len(bounds) > most else ""
    return f"These bounds bind: {', '.join(map(spelled, bounds[:most]))}{more}"
