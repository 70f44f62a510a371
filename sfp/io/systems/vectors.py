"""A vector with one entry for each row or each variable of a system, matched by name."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import permutations, product
from typing import Literal

import numpy as np

from sfp.base import Array, InputError
from sfp.io.atomic import PathLike
from sfp.io.source import listing
from sfp.io.systems.names import name_key, namings, shared
from sfp.io.tables.labels import count_start
from sfp.io.tables.numerals import parse_number
from sfp.io.tables.reader import dense, flatten, read_table
from sfp.io.tables.table import Layout, LayoutError, Names, Table


@dataclass(frozen=True)
class Axis:
    """The rows or the variables of the matrix in `source`."""

    noun: str
    size: int
    names: Names | None
    source: str
    title: str = ""
    aliases: tuple[Names, ...] = ()
    """Further columns of text, by which a vector may name the rows instead."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark that the matrix shows."""


@dataclass(frozen=True, eq=False)
class Vector:
    values: Array
    names: Names | None
    table: Table


class LengthError(LayoutError):
    def __init__(self, message: str, flags: str, length: int) -> None:
        super().__init__(message, flags)
        self.length = length


def read_along(spec: PathLike, axis: Axis, layout: Layout, matrix_layout: Layout) -> Vector:
    """Read a vector in the order of `axis`.

    What was said of the matrix's header, labels and title holds here too, if only that fits. So
    does its decimal mark. A first row of 0 that is one too many is how pandas names a Series.
    """
    try:
        return _first_to_fit(
            lambda each: _aligned(read_table(spec, each), axis, each),
            _layouts(layout, matrix_layout, axis),
        )
    except LayoutError:
        with suppress(InputError):
            table = read_table(spec, headed := replace(layout, header=True, vector=True))
            if layout.header is None and table.column_names == ("0",):
                return _aligned(table, axis, headed)
        raise


def read_columns(spec: PathLike, axis: Axis, layout: Layout, matrix_layout: Layout) -> Vector:
    """The same for a file that may hold several vectors, one a column."""
    try:
        single: Vector | InputError = read_along(spec, axis, layout, matrix_layout)
    except InputError as error:
        single = error
    # Where there may be two columns, 3,5 need not be one number.
    if isinstance(single, Vector) and (
        axis.decimal == "comma" or "decimal commas" not in single.table.notes
    ):
        return single

    def read(each: Layout) -> Vector:
        table = read_table(spec, replace(each, vector=False))
        if table.values.shape[1] > 1 and (table.values.shape[0] > 1 or axis.size == 1):
            if isinstance(single, Vector) and not each.delimiter:
                raise LayoutError(
                    f"{table.source}, row {table.row_numbers[0]}, column 1: the comma could part "
                    "two right-hand sides or be a decimal mark. Give the file a header.",
                    "--delimiter comma for two, --decimal comma for one",
                )
            return _aligned_columns(table, axis, each)
        if isinstance(single, InputError):
            raise single
        return single

    return _first_to_fit(read, _layouts(layout, matrix_layout, axis))


def _aligned_columns(table: Table, axis: Axis, layout: Layout) -> Vector:
    """Align the rows' numbers, in which 0 stands for a row that is absent."""
    values = dense(table.values, table.source)
    numbers = replace(table, values=np.arange(1.0, len(values) + 1)[:, None])
    found = _aligned(numbers, axis, replace(layout, empty=None if layout.empty is None else 0))
    if not np.array_equal(order := found.values.astype(int), np.arange(1, len(values) + 1)):
        values = np.vstack([np.full(values.shape[1], layout.empty or 0), values])[order]
    doubts = tuple(doubt for doubt in table.ambiguities if not doubt.about_header)
    replace(table, ambiguities=doubts).report_ambiguities(with_flags=True)
    return Vector(values, found.names, found.table)


def _first_to_fit(read: Callable[[Layout], Vector], layouts: Iterator[Layout]) -> Vector:
    errors = []
    for candidate in layouts:
        try:
            return read(candidate)
        except LayoutError as error:
            errors.append(error)
    errors[0].flags = re.sub(r"--(header|labels|skip-rows)", r"--vector-\1", errors[0].flags)
    raise errors[0]


def _layouts(own: Layout, matrix: Layout, axis: Axis) -> Iterator[Layout]:
    headers = dict.fromkeys([own.header, own.header or matrix.header])
    labels = dict.fromkeys([own.labels, own.labels or matrix.labels])
    skips = dict.fromkeys([own.skip_rows, own.skip_rows or matrix.skip_rows])
    marks = dict.fromkeys([own.decimal, own.decimal or axis.decimal])
    for skip_rows, header, label, mark in product(skips, headers, labels, marks):
        yield replace(
            own, header=header, labels=label, skip_rows=skip_rows, decimal=mark, vector=True
        )


def _aligned(table: Table, axis: Axis, layout: Layout) -> Vector:
    values = _one_line(table)
    is_column = table.values.shape[1] == 1
    names = table.row_names if is_column else table.column_names
    if axis.names and names != axis.names:
        offered = namings(table, axis.names, axis.title) if is_column else filter(None, [names])
        pairs = list(product(offered, (axis.names, *axis.aliases)))
        given, wanted = max(pairs, key=lambda pair: shared(*pair), default=((), ()))
        if shared(given, wanted):
            return _by_name(Vector(values, given, table), replace(axis, names=wanted), layout)
        _check_decimal_commas(values, table, axis, layout)
        if names and values.size == axis.size and count_start(names) not in (0, 1):
            warnings.warn(
                f"{table.source} names {listing(names, 3)}, none of which is a {axis.noun} of "
                f"{axis.source}. Its entries were taken in order.",
                stacklevel=2,
            )
    if values.size != axis.size:
        return Vector(_with_holes_filled(values, table, axis, layout), None, table)
    return Vector(values, names, table)


def _check_decimal_commas(values: Array, table: Table, axis: Axis, layout: Layout) -> None:
    """A line such as 102,5 is two cells if 102 is a name, and so is 102,101 if both are."""
    if "decimal commas" not in table.notes or layout.decimal or table.row_names:
        return
    names, wholes = axis.names or (), tuple(map(str, np.trunc(values.real)))
    pairs = permutations(names) if len(names) == 2 else ()
    is_header = any(parse_number(".".join(pair)) == values[0] for pair in pairs)
    if is_header or shared(wholes, names) == values.size:
        two_cells = "--delimiter comma and --header" if is_header else "--labels"
        raise LayoutError(
            f"{table.source}, row {table.row_numbers[0]}, column 1: what stands before the comma "
            f"could be the name of a {axis.noun}. Save the file with decimal points and a header.",
            f"{two_cells} if it is, --decimal comma if not",
        )


def _one_line(table: Table) -> Array:
    try:
        return flatten(table)
    except InputError as error:
        rows, columns = table.values.shape
        flags = ["--header if a row of names starts at {}"] * (rows == 2 and not table.column_names)
        flags += ["--labels if a column of names starts at {}"] * (
            columns == 2 and not table.row_names
        )
        where = f"row {table.row_numbers[0]}, column 1" if table.row_numbers else ""
        advice = ", or ".join(flag.format(where) for flag in flags) if where else ""
        raise LayoutError(str(error), advice) from None


def _with_holes_filled(values: Array, table: Table, axis: Axis, layout: Layout) -> Array:
    """In a single column an empty cell looks like a blank row. Only the length tells."""
    if not table.gaps or values.size + len(table.gaps) != axis.size:
        raise _wrong_length(values.size, table, axis)
    if layout.empty is None:
        raise LayoutError(
            f"{table.source}, row {table.gaps[0]}, column 1: the cell is empty, "
            f"which leaves {values.size} entries for {axis.size} {axis.noun}s. Fill it in.",
            "--empty 0 to read empty cells as zero",
        )
    return np.insert(values, np.searchsorted(table.row_numbers, table.gaps), layout.empty)


def _wrong_length(length: int, table: Table, axis: Axis) -> LengthError:
    flags = ""
    if table.row_numbers and length == axis.size + 1:
        flag = "--header" if table.values.shape[1] == 1 else "--labels"
        flags = f"{flag} if the number in row {table.row_numbers[0]}, column 1 is a name"
    read_as = f" ({'; '.join(table.notes)})" if table.notes else ""
    return LengthError(
        f"{table.source} has {length} entries{read_as}, but {axis.source} has {axis.size} "
        f"{axis.noun}s. Give one entry for each.",
        flags,
        length,
    )


def _by_name(vector: Vector, axis: Axis, layout: Layout) -> Vector:
    assert vector.names and axis.names
    source = vector.table.source
    given, wanted = list(vector.names), list(axis.names)
    if not set(given) <= set(wanted):
        given, wanted = list(map(name_key, given)), list(map(name_key, wanted))
    if given == wanted:
        return vector
    position = _positions(wanted, axis.source)
    listed = _positions(given, source)
    unknown = [vector.names[at] for name, at in listed.items() if name not in position]
    missing = [axis.names[at] for name, at in position.items() if name not in listed]
    if unknown:
        is_title = unknown == [vector.names[0]] and not vector.table.column_names
        raise LayoutError(
            f"{source} names {listing(unknown)}, which {axis.source} does not have as a "
            f"{axis.noun}. Correct the name"
            + (f"; it lacks {listing(missing)}." if missing else "."),
            "--header if that row is a header or a title" if is_title else "",
        )
    if missing and layout.empty is None:
        raise LayoutError(
            f"{source} has no entry for {listing(missing)}. Give one for each {axis.noun}.",
            "--empty 0 to read those as zero",
        )
    values = np.full(axis.size, layout.empty or 0.0, vector.values.dtype)
    values[[position[name] for name in given]] = vector.values
    notes = (*vector.table.notes, f"matched to the {axis.noun}s by name")
    return Vector(values, axis.names, replace(vector.table, notes=notes))


def _positions(names: list[str], source: str) -> dict[str, int]:
    position = {name: at for at, name in enumerate(names)}
    if len(position) < len(names):
        twice = next(name for at, name in enumerate(names) if position[name] != at)
        raise InputError(
            f"{source} uses the name {twice!r} twice, so entries cannot be matched by name. "
            "Make the names differ."
        )
    return position
