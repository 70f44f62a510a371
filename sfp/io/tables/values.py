"""From rows of cells, out of a text file or a sheet, to a table of numbers with names."""

import cmath
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sfp.base import Array
from sfp.io.limits import check_shape
from sfp.io.source import spelt_as
from sfp.io.tables.ambiguities import find_ambiguities
from sfp.io.tables.headers import Frame
from sfp.io.tables.numerals import Cell, Stored, decimal_mark, is_word, parse_number
from sfp.io.tables.rows import Row
from sfp.io.tables.table import Layout, LayoutError, Names, Table, place, quoted

# A spreadsheet takes a cell that starts with one of these for a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def read_cells(frame: Frame, layout: Layout) -> Table:
    """Convert the body of a frame, stopping at the first cell that is not plainly a number."""
    if frame.first >= frame.right:
        raise LayoutError(f"{frame.source} holds names but no numbers.", "--no-labels")
    check_shape((len(frame.body), frame.right - frame.first), float, frame.source)
    for row in frame.body:
        _check_width(row, frame, layout)
    column_names = _column_names(frame)
    numbers = [row.number for row in frame.body]
    others = [
        (title, [cells.get(n, "") for n in numbers]) for title, cells in frame.arrangement.aside
    ]
    picked = layout.column and spelt_as(layout.column, column_names or ())
    if picked and column_names and column_names.count(picked) == 1:
        others += [
            (title, [row.cell(at) for row in frame.body])
            for at, title in enumerate(column_names, frame.first)
            if title != picked
        ]
        frame = _narrowed(frame, column_names.index(picked))
        column_names = (picked,)
    mark = find_mark(frame, layout)
    return Table(
        values=np.array([_numbers(row, frame, mark, layout) for row in frame.body]),
        source=frame.source,
        row_names=names(frame.first_cells) if frame.labelled else None,
        column_names=column_names,
        notes=(*frame.notes, *["decimal commas"] * (mark == ",")),
        ambiguities=find_ambiguities(frame, layout),
        row_numbers=numbers,
        header_row=frame.header.number if frame.header else None,
        label_title=frame.corner or "",
        decimal="comma" if mark == "," else "point" if any(_punctuated(frame)) else None,
        other_columns=tuple(others),
    )


def _narrowed(frame: Frame, column: int) -> Frame:
    right = frame.first + column + 1
    body = [Row(row.number, row.cells[:right]) for row in frame.body]
    return replace(frame, body=body, right=right, passed_over=column)


def names(cells: Sequence[str]) -> Names:
    """Cells as names, without the apostrophe that keeps a spreadsheet from computing them."""
    guarded = tuple(f"'{start}" for start in FORMULA_STARTS)
    return tuple(cell[1:] if cell.startswith(guarded) else str(cell) for cell in cells)


def find_mark(frame: Frame, layout: Layout) -> str:
    semicolons = layout.delimiter == ";"
    in_question = semicolons or layout.decimal == "comma"
    if not in_question and not any("," in "".join(row.cells[frame.first :]) for row in frame.body):
        return "."
    return decimal_mark(_punctuated(frame), frame.source, layout.decimal, semicolons)


def _punctuated(frame: Frame) -> Iterator[Cell]:
    for row in frame.body:
        for at, text in enumerate(row.cells[frame.first :], frame.first):
            if ("." in text or "," in text) and not isinstance(text, Stored):
                yield Cell(text, row.number, frame.column(at))


def _column_names(frame: Frame) -> Names | None:
    if frame.header is None:
        return None
    if frame.header_is_short and frame.labelled:
        return names(frame.header.cells[frame.left :])
    _check_width(frame.header, frame, Layout())
    return names(frame.header.cells[frame.first : frame.right])


def _check_width(row: Row, frame: Frame, layout: Layout) -> None:
    short = len(row.cells) < frame.right and layout.empty is None
    if not short and row.width <= frame.right:
        return
    count = len(row.cells) if short else row.width
    flags = ["--empty 0 to fill short rows with zeros"]
    if row is frame.body[0]:
        flags.append(f"--skip-rows {row.number} if it is a title")
    if layout.delimiter == "," and max(count, frame.right) == 2:
        flags.append("--decimal comma for one column with decimal commas")
    model = next((other for other in frame.body if other.width == frame.right), frame.header or row)
    comma = ", and quote a cell that holds a comma" if layout.delimiter == "," else ""
    where = place(frame.source, row.number, frame.column(min(count, frame.right)))
    raise LayoutError(
        f"{where}: the row is ragged, "
        f"of length {count} where row {model.number} has length {frame.right}. "
        f"Make the rows equally long{comma}.",
        ", or ".join(flags),
    )


def _numbers(row: Row, frame: Frame, mark: str, layout: Layout) -> Array:
    cells = row.cells[frame.first : frame.right]
    cells += [""] * (frame.right - frame.first - len(cells))
    if mark == "." and "_" not in "".join(cells):
        with suppress(ValueError):
            values = np.array(cells, dtype=float)
            if acceptable(values, layout):
                return values
    numbered = enumerate(cells, frame.first)
    placed = (Cell(text, row.number, frame.column(at)) for at, text in numbered)
    return np.array([_number(cell, frame, mark, layout) for cell in placed])


def acceptable(values: Array, layout: Layout) -> bool:
    return not np.isnan(values).any() if layout.allow_infinite else bool(np.isfinite(values).all())


def _number(cell: Cell, frame: Frame, mark: str, layout: Layout) -> float | complex:
    value = parse_number(cell.text, mark) if cell.text else layout.empty
    if value is None or cmath.isnan(value):
        raise _unreadable(cell, frame, layout)
    if cmath.isinf(value) and not layout.allow_infinite:
        raise LayoutError(
            f"{place(frame.source, cell.row, cell.column)}: {quoted(cell.text)} is infinite, "
            "which only a bound may be. Replace it."
        )
    return value


def _unreadable(cell: Cell, frame: Frame, layout: Layout) -> LayoutError:
    flags = [] if cell.text else ["--empty 0 to read empty cells as zero"]
    if cell.row == frame.body[0].number and frame.header is None:
        flags += ["--header if that row holds names", f"--skip-rows {cell.row} if it is a title"]
    if len(frame.body) > 1 and cell.row == frame.body[1].number and frame.body[1].is_text:
        flags.append(f"--skip-rows {cell.row - 1} if the header is in that row")
    if cell.column == frame.left + 1 and frame.right > frame.left + 1:
        flags.append("--labels if that column holds names")
    if not cell.text and layout.delimiter == "\t":
        flags.append("--delimiter blank if tabs only align the columns")
    problem = "the cell is empty. Fill it in."
    if cell.text:
        problem = f"{quoted(cell.text)} is not a number. Replace it with a plain one."
    at = next(at for at in range(frame.right) if frame.column(at) == cell.column)
    column = [row.cells[at] for row in frame.body if row.width > at]
    if cell.text and len(frame.body) > 1 and all(map(is_word, column)):
        problem = f"{quoted(cell.text)} is not a number, and its column does not look like names "
        problem += "or notes. Write numbers in it, or remove it."
    where = place(frame.source, cell.row, cell.column)
    return LayoutError(f"{where}: {problem}", ", or ".join(flags))
