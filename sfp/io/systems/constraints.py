"""Further linear constraints on the variables of a system, from a model or a table."""

from dataclasses import replace

import numpy as np
import scipy.sparse

from sfp.base import Array, InputError
from sfp.io.atomic import PathLike
from sfp.io.source import MODEL_SUFFIXES, format_suffix, listing
from sfp.io.systems.names import name_key
from sfp.io.systems.vectors import Axis
from sfp.io.tables.reader import dense, read_table
from sfp.io.tables.table import Layout, Table
from sfp.linear.system import LinearSystem

_SIDES = {"lower": 0, "min": 0, "lb": 0, "upper": 1, "max": 1, "ub": 1}


def read_constraints(spec: PathLike, axis: Axis, layout: Layout) -> tuple[LinearSystem, str]:
    """The constraints, with their columns in the order of `axis`, and a note on how they read."""
    if format_suffix(spec) in MODEL_SUFFIXES:
        from sfp.io.systems.models import read_model

        model = read_model(spec, encoding=layout.encoding)
        note = "its rows and its bounds on the variables count, and its objective does not"
        return _along(model, axis, str(spec)), note
    table = read_table(spec, replace(layout, allow_infinite=True, empty=np.inf))
    table.report_ambiguities(with_flags=True)
    system, note = _from_table(table, axis, layout.empty)
    return _along(system, axis, table.source), "; ".join([*table.notes, note])


def _from_table(table: Table, axis: Axis, empty: float | None) -> tuple[LinearSystem, str]:
    values, variables = dense(table.values, table.source), set(map(name_key, axis.names or ()))
    keys = [name_key(title) for title in table.column_names or ()]
    sides = {
        at: _SIDES[key] for at, key in enumerate(keys) if key in _SIDES and key not in variables
    }
    note = "each row lies between its limits"
    if not sides:
        sides, note = {values.shape[1] - 1: 1}, "each row is at most its last number"
    kept = [at for at in range(values.shape[1]) if at not in sides]
    if np.iscomplexobj(values) or not kept or len(set(sides.values())) < len(sides):
        raise InputError(
            f"{table.source} is not a table of constraints. Give it a column of real numbers for "
            "each variable, and one named lower, one named upper, or both."
        )
    limits = np.full((2, len(values)), np.inf)
    limits[list(sides.values())] = values[:, list(sides)].T
    matrix, free = values[:, kept], np.full(len(kept), np.inf)
    if not np.isfinite(matrix).all():
        if empty is None:
            row = int(np.isfinite(matrix).all(axis=1).argmin())
            raise InputError(
                f"{table.source}, row {table.row_numbers[row] if table.row_numbers else row + 1}: "
                "a coefficient is empty or infinite. Fill it in, or pass --empty 0."
            )
        matrix = np.where(np.isfinite(matrix), matrix, empty)
    system = LinearSystem(
        matrix=matrix,
        lower=-free,
        upper=free,
        row_lower=np.where(limits[0] == np.inf, -np.inf, limits[0]),
        row_upper=limits[1],
        row_names=table.row_names,
        column_names=table.column_names and tuple(table.column_names[at] for at in kept),
    )
    return system, note


def _along(system: LinearSystem, axis: Axis, source: str) -> LinearSystem:
    """A variable that the constraints do not name takes no part in them."""
    rows, count = system.matrix.shape
    places = _places(system, axis, source)
    spread = scipy.sparse.csr_array((np.ones(count), (range(count), places)), (count, axis.size))
    lower, upper = np.full(axis.size, -np.inf), np.full(axis.size, np.inf)
    lower[places], upper[places] = system.lower, system.upper
    return LinearSystem(
        matrix=system.matrix @ spread,
        lower=lower,
        upper=upper,
        row_lower=system.row_lower,
        row_upper=system.row_upper,
        row_names=system.row_names or tuple(f"constraint {at + 1}" for at in range(rows)),
        column_names=axis.names or system.column_names,
    )


def _places(system: LinearSystem, axis: Axis, source: str) -> Array:
    names, count = system.column_names, system.matrix.shape[1]
    if not (names and axis.names):
        if count != axis.size:
            raise InputError(
                f"{source} has {count} variables beside its limits, but {axis.source} has "
                f"{axis.size}. Give it a column for each, or name the variables in both files."
            )
        return np.arange(count)
    key = str if set(names) <= set(axis.names) else name_key
    wanted = list(map(key, axis.names))
    if unknown := [name for name in names if wanted.count(key(name)) != 1]:
        raise InputError(
            f"{source} names {listing(unknown)}, which is not one variable of {axis.source}. "
            "Correct the name. A column of limits is named lower or upper."
        )
    if len(set(map(key, names))) < count:
        raise InputError(f"{source} names a variable twice. Give each one column.")
    return np.array([wanted.index(key(name)) for name in names])
