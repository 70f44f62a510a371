"""A linear system, put together from a table or a model and from files of bounds."""

import math
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sfp.base import Array, InputError, real_number
from sfp.io.atomic import PathLike
from sfp.io.limits import describe_shape
from sfp.io.source import MODEL_SUFFIXES, format_suffix
from sfp.io.systems.companions import agreed_layouts
from sfp.io.systems.constraints import read_constraints
from sfp.io.systems.names import text_columns
from sfp.io.systems.vectors import Axis, LengthError, Vector, read_along, read_columns
from sfp.io.tables.numerals import is_numeral, parse_number
from sfp.io.tables.reader import dense, read_table
from sfp.io.tables.table import RHS_TITLES, Layout, LayoutError, Table
from sfp.linear.system import LinearSystem

Entries = float | PathLike | None


def read_system(
    matrix: PathLike,
    rhs: PathLike | None = None,
    *,
    lower: Entries = None,
    upper: Entries = None,
    row_lower: Entries = None,
    row_upper: Entries = None,
    within: float | None = None,
    total: float | None = None,
    nearest: Entries = None,
    layout: Layout | None = None,
    vector_layout: Layout | None = None,
    partial_bounds: bool = False,
    tell: Callable[[str], Any] = lambda note: None,
    weights: Entries = None,
    several: bool = False,
    constraints: PathLike | None = None,
) -> LinearSystem:
    """Read what `sfp solve` reads. `tell` is given a line on how each file was understood.

    With `several`, `rhs` may have a column for each right-hand side. That and `weights` are for
    the system's `least_squares`. `constraints` is a model or a table of further limits on x.

    Examples:
        >>> np.savetxt("Ab.csv", [[1, 1, 4]], delimiter=",", header="tea,milk,b", comments="")
        >>> sfp.io.read_system("Ab.csv").solve().x.round(6)
        array([2., 2.])
    """
    layout = layout or Layout()
    shared = replace(layout, header=None, labels=None, skip_rows=0)
    reader = _Reader(layout, vector_layout or shared, partial_bounds, tell, several)
    bounds_rows = row_lower is not None or row_upper is not None
    radius = 0.0 if within is None else real_number(within, "--within")
    if radius < 0:
        raise InputError(f"--within is a distance, so it cannot be {radius:g}.")
    if format_suffix(matrix) in MODEL_SUFFIXES:
        if rhs is not None or within is not None:
            raise InputError(f"{matrix} has its own right-hand sides. Leave out B and --within.")
        system = reader.model(matrix)
    elif rhs is not None and bounds_rows and within is None:
        raise InputError(
            "B fixes every row, which leaves nothing for row bounds to do. Leave out B (a file "
            "may be given to both --row-lower and --row-upper), or loosen it with --within."
        )
    else:
        system = reader.table(matrix, rhs, needs_rhs=within is not None or not bounds_rows)
    if constraints is not None:
        further = reader.constraints(constraints)
        low, high = np.maximum(system.lower, further.lower), np.minimum(system.upper, further.upper)
        system = replace(system, lower=low, upper=high, constraints=further)
    # Bounds add to those of a model.
    system = replace(
        system,
        lower=np.maximum(system.lower, reader.bound(lower, "variable", -np.inf)),
        upper=np.minimum(system.upper, reader.bound(upper, "variable", np.inf)),
        row_lower=np.maximum(system.row_lower, reader.bound(row_lower, "row", -np.inf)),
        row_upper=np.minimum(system.row_upper, reader.bound(row_upper, "row", np.inf)),
        nearest=None if nearest is None else reader.entries(nearest, "variable"),
        weights=None if weights is None else reader.weights(weights),
        within=radius,
        total=None if total is None else real_number(total, "--sum"),
    )
    names = {noun: axis.names for noun, axis in reader.axes.items()}
    return replace(system, row_names=names["row"], column_names=names["variable"])


@dataclass
class _Reader:
    """Reads one file after another. The first to name the rows or variables sets their order."""

    layout: Layout
    vector_layout: Layout
    partial_bounds: bool
    tell: Callable[[str], Any]
    several: bool

    def model(self, path: PathLike) -> LinearSystem:
        from sfp.io.systems.models import read_model

        model = read_model(path, encoding=self.layout.encoding)
        relaxed = f" ({model.integers} variables are relaxed)" if model.integers else ""
        notes = (f"the objective and any integrality are ignored{relaxed}",)
        self._begin(Table(model.matrix, str(path), model.row_names, model.column_names, notes))
        return model

    def table(self, spec: PathLike, rhs: PathLike | None, needs_rhs: bool) -> LinearSystem:
        """As the files read by themselves, or else as each shows that the other must be read."""
        notes: list[str] = []
        tell, self.tell, layouts = self.tell, notes.append, (self.layout, self.vector_layout)
        try:
            return self._table(spec, rhs, needs_rhs)
        except LayoutError as error:
            if rhs is None or (found := agreed_layouts(spec, rhs, *layouts)) is None:
                raise
            notes.clear()
            self.layout, self.vector_layout = found
            try:
                return self._table(spec, rhs, needs_rhs)
            except LayoutError:
                raise error from None
        finally:
            self.tell, (self.layout, self.vector_layout) = tell, layouts
            for note in notes:
                tell(note)

    def _table(self, spec: PathLike, rhs: PathLike | None, needs_rhs: bool) -> LinearSystem:
        table, b, titles = read_table(spec, self.layout), None, None
        if rhs is None:
            table.report_ambiguities(with_flags=True)
            table.refuse_gaps()
            if needs_rhs:
                table, b = _split_off_rhs(table)
        self._begin(table)
        if rhs is not None:
            given = self._rhs(rhs, table)
            if (b := given.values).ndim == 2:
                titles = given.table.column_names or tuple(f"b{k + 1}" for k in range(b.shape[1]))
        if table.column_names and table.column_names[-1].lower() in RHS_TITLES:
            message = f"The column {table.column_names[-1]!r} of {spec} is taken as a variable."
            warnings.warn(message, stacklevel=3)
        free_rows, free_columns = (np.full(size, np.inf) for size in table.values.shape)
        return LinearSystem(
            matrix=table.values,
            rhs=b,
            rhs_names=titles,
            lower=-free_columns,
            upper=free_columns,
            row_lower=-free_rows,
            row_upper=free_rows,
        )

    def constraints(self, spec: PathLike) -> LinearSystem:
        axis = self.axes["variable"]
        layout = replace(self.vector_layout, decimal=self.vector_layout.decimal or axis.decimal)
        further, note = read_constraints(spec, axis, layout)
        self.axes["variable"] = replace(axis, names=further.column_names)
        self.tell(f"{spec}: {further.row_lower.size} constraints; {note}")
        return further

    def bound(self, given: Entries, noun: str, absent: float) -> Array | float:
        if given is None:
            return absent
        empty = absent if self.partial_bounds else None
        layout = replace(self.vector_layout, allow_infinite=True, empty=empty)
        try:
            values = self.entries(given, noun, layout)
        except LayoutError as error:
            error.flags = re.sub(r"--empty 0[^,]*", "--partial-bounds to set no bound", error.flags)
            raise
        if values.imag.any():
            raise InputError(f"{given} is complex, but a bound must be real.")
        return values.real

    def weights(self, given: float | PathLike) -> Array:
        values = self.entries(given, "row")
        if (bad := np.flatnonzero((values.real < 0) | (values.imag != 0))).size:
            names = self.axes["row"].names
            row = repr(names[bad[0]]) if names else f"row {bad[0] + 1}"
            raise InputError(f"{given}: {row} has the weight {values[bad[0]]:g}. Give 0 or more.")
        return values.real

    def entries(self, given: float | PathLike, noun: str, layout: Layout | None = None) -> Array:
        """One number for all, or a file with one for each."""
        layout = layout or self.vector_layout
        if isinstance(given, str) and is_numeral(given):
            given = _typed_number(given)
        if isinstance(given, int | float):
            number = real_number(given, "A bound or a point", allow_infinite=layout.allow_infinite)
            return np.full(self.axes[noun].size, number)
        return self._vector(given, noun, layout).values

    def _begin(self, table: Table) -> None:
        rows, columns = table.values.shape
        aliases = tuple(text_columns(table))
        by_row = Axis("row", rows, table.row_names, table.source, table.label_title, aliases)
        self.axes = {
            "row": replace(by_row, decimal=table.decimal),
            "variable": Axis(
                "variable", columns, table.column_names, table.source, decimal=table.decimal
            ),
        }
        self._describe(table, describe_shape((rows, columns)))

    def _describe(self, table: Table, size: str) -> None:
        self.tell("; ".join([f"{table.source}: {size}", *table.notes]))

    def _vector(self, spec: PathLike, noun: str, layout: Layout, several: bool = False) -> Vector:
        axis = self.axes[noun]
        vector = (read_columns if several else read_along)(spec, axis, layout, self.layout)
        if vector.names and not axis.names:
            self.axes[noun] = replace(axis, names=vector.names, source=vector.table.source)
        shape = vector.values.shape
        self._describe(vector.table, describe_shape(shape) if shape[1:] else f"{axis.size} entries")
        return vector

    def _rhs(self, spec: PathLike, table: Table) -> Vector:
        try:
            vector = self._vector(spec, "row", self.vector_layout, self.several)
        except LayoutError as error:
            raise _explained(error, table) from None
        if not _could_be_a_header(vector, table):  # Then the length of b rules out one in A.
            table = replace(
                table, ambiguities=tuple(a for a in table.ambiguities if not a.about_header)
            )
        table.report_ambiguities(with_flags=True)
        return vector


def _typed_number(text: str) -> float:
    value = None if "," in text else parse_number(text)
    if not isinstance(value, float) or math.isnan(value):
        raise InputError(f"{text!r} is not a real number with a decimal point, such as 0.5 or inf.")
    return value


def _split_off_rhs(table: Table) -> tuple[Table, Array]:
    if table.values.shape[1] < 2:
        raise InputError(f"{table.source} has one column, so it cannot hold both A and b. Give B.")
    names = table.column_names
    note = f"b is its last column{f' ({names[-1]!r})' if names else ''}"
    b = dense(table.values[:, [-1]], table.source).ravel()
    A = table.values[:, :-1].copy()
    return replace(
        table, values=A, column_names=names and names[:-1], notes=(*table.notes, note)
    ), b


def _could_be_a_header(vector: Vector, table: Table) -> bool:
    """Whether b starts with a number that may have been written as a name, like A's first row."""
    if not table.ambiguities or not vector.table.row_numbers or vector.table.column_names:
        return False
    top = table.values[0]
    step = top[-1] - top[-2:][0] if top[0].real > 9 else 1  # Such as 50, in 450, 500, 550.
    return bool(vector.table.ambiguities) or vector.values.flat[0] in (0, top[0], top[-1] + step)


def _explained(error: LayoutError, table: Table) -> LayoutError:
    """Say why b may not fit A."""
    rows, columns = table.values.shape
    doubts = [ambiguity.error for ambiguity in table.ambiguities if ambiguity.serious]
    if doubts or not isinstance(error, LengthError):
        return doubts[0] if doubts else error
    if error.length == rows - 1 and table.row_numbers and not table.column_names:
        where = f"row {table.row_numbers[0]}, column 1 of {table.source}"
        return LayoutError(str(error), f"--header if a header starts at {where}")
    if error.length == columns:
        return LayoutError(f"{error} The matrix may be transposed.", error.flags)
    return error
