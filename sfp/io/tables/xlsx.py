"""Excel workbooks."""

import datetime
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from sfp.base import Array, InputError
from sfp.io.atomic import PathLike
from sfp.io.limits import check_zip
from sfp.io.source import choose, reading
from sfp.io.tables.ambiguities import warn_of_totals
from sfp.io.tables.headers import find_frame
from sfp.io.tables.numerals import Stored, has_figure
from sfp.io.tables.rows import Row
from sfp.io.tables.table import MAX_ROWS, Layout, Names, Table, place
from sfp.io.tables.values import read_cells

MAX_CELLS = 50_000_000
_HIDDEN = re.compile(rb"""<(?:\w+:)?(row|col)\s([^>]*\bhidden=["'](?:1|true)["'][^>]*)>""")
_RECALCULATE = "Open the workbook in Excel or LibreOffice, recalculate it and save it."


def read_xlsx(path: PathLike, sheet: str | None, layout: Layout) -> Table:
    """The table on one sheet. A formula counts as the value that was saved with it."""
    with reading(path, "Excel workbook") as file:
        with zipfile.ZipFile(file) as archive:
            check_zip(archive, file, text=True)
        with _workbook(file, data_only=False) as book:
            sheet = _choose_sheet(book, sheet, file)
            source = f"{file}:{sheet}"
            rows, formulas = _read_rows(book[sheet], source, layout)
            hidden = _hidden(book[sheet])
        if formulas:
            _fill_in_results(rows, formulas, file, sheet)
    width = max((row.width for row in rows.values()), default=0)
    _check_cells(len(rows) * width, source)
    padded = [
        Row(row.number, (row.cells + [""] * width)[:width] if row.width else row.cells)
        for row in rows.values()
        if not _is_comment(row)
    ]
    table = read_cells(find_frame(padded, source, layout), layout)
    _warn_of_hidden(hidden, [rows[number] for number in table.row_numbers], source)
    warn_of_totals(table)
    return table.with_gaps(lambda number: number not in rows)


def _hidden(sheet: Any) -> list[tuple[str, range]]:
    """The hidden rows and columns, which openpyxl passes over when it only reads."""
    with sheet._get_source() as stream:
        tags = _HIDDEN.findall(stream.read())
    hidden = []
    for tag, attributes in tags:
        if ends := list(map(int, re.findall(rb"""\b(?:r|min|max)=["'](\d+)""", attributes))):
            hidden.append(("row" if tag == b"row" else "column", range(min(ends), max(ends) + 1)))
    return hidden


def _warn_of_hidden(hidden: list[tuple[str, range]], body: list[Row], source: str) -> None:
    if not hidden:
        return
    used = {
        "row": {row.number for row in body},
        "column": {at for row in body for at, cell in enumerate(row.cells, 1) if has_figure(cell)},
    }
    places = [f"{noun} {at}" for noun, span in hidden for at in span if at in used[noun]]
    if places:
        warnings.warn(
            f"{source} hides {', '.join(places[:5])}{', …' * (len(places) > 5)}. Hidden cells were "
            "read like the others. Delete them if they are not part of the table.",
            stacklevel=3,
        )


@contextmanager
def _workbook(file: Path, *, data_only: bool) -> Iterator[Any]:
    with file.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about styles and extensions, not values.
        options = {"read_only": True, "data_only": data_only, "keep_links": False}
        with closing(openpyxl.load_workbook(stream, **options)) as book:
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some programs declare less, or far more, than there is.
            yield book


def _choose_sheet(book: Any, wanted: str | None, file: Path) -> str:
    titles = [sheet.title for sheet in book.worksheets]
    if wanted is None and len(titles) > 1:
        titles = [title for title in titles if _has_numbers(book[title])]
    return choose(titles, wanted, file, "sheet")


def _has_numbers(sheet: Any) -> bool:
    texts = (_text(value) for row in sheet.values for value in row if value is not None)
    return any(has_figure(text) or text.startswith("=") for text in texts)


def _read_rows(
    sheet: Any, source: str, layout: Layout
) -> tuple[dict[int, Row], dict[int, list[int]]]:
    """The filled rows by number, and the columns in which each has formulas."""
    rows, formulas, count = {}, {}, 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        count += len(cells)
        _check_cells(count, source)
        if number > MAX_ROWS:
            raise InputError(f"{source} has more rows than a sheet can. The file is damaged.")
        row = Row(number, [_text(cell.value) for cell in cells])
        if not row.width and any(cell.data_type in ("s", "inlineStr") for cell in cells):
            rows[number] = Row(number, [""])  # Empty text is how pandas writes NaN.
        elif row.width and number > layout.skip_rows:
            rows[number] = row
            if columns := [column for column, cell in enumerate(cells) if cell.data_type == "f"]:
                formulas[number] = columns
    return rows, formulas


def _is_comment(row: Row) -> bool:
    return row.width == row.indent + 1 and bool(re.match(r"(#|%|//) ", row.cells[row.indent]))


def _check_cells(count: int, source: str) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"{source} spans more than the limit of {MAX_CELLS:,} cells. Delete stray cells far "
            "from the table, or save it as CSV."
        )


def _fill_in_results(
    rows: dict[int, Row], formulas: dict[int, list[int]], file: Path, sheet: str
) -> None:
    places, results = [], set()
    with _workbook(file, data_only=True) as book:
        for number, cells in enumerate(book[sheet].iter_rows(), 1):
            if number not in formulas:
                continue
            texts = rows[number].cells
            for column in formulas[number]:
                cell, where = cells[column], place(f"{file}:{sheet}", number, column + 1)
                if cell.value is None and cell.data_type != "str":
                    raise InputError(f"{where}: the formula has no saved value. {_RECALCULATE}")
                texts[column] = _text(cell.value)
                results.add(texts[column])
                places.append(where)
            rows[number] = Row(number, texts)
    # XlsxWriter saves 0 for every formula, and asks Excel to compute them on opening.
    if results == {"0"} and _awaits_calculation(file):
        raise InputError(f"{places[0]}: the formula has not been computed yet. {_RECALCULATE}")


def _awaits_calculation(file: Path) -> bool:
    with zipfile.ZipFile(file) as archive:
        return bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))


def _text(value: Any) -> str:
    if value is None:
        return ""
    if type(value) in (int, float):
        return Stored(repr(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return str(value).strip()


def write_xlsx(path: Path, x: Array, row_names: Names | None) -> None:
    """One entry a row. Complex numbers are text, in the form that Excel's IM functions take."""
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("x")
    if row_names:
        sheet.column_dimensions["A"].width = min(max(map(len, row_names)) + 4, 60)
        sheet.append(["name", "x"])
    sheet.column_dimensions["B" if row_names else "A"].width = 24
    for row, value in enumerate(x.tolist()):
        label = [text_cell(sheet, row_names[row])] if row_names else []
        sheet.append([*label, number_cell(sheet, value)])
    book.save(path)


def text_cell(sheet: Any, text: str) -> Any:
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", text))
    cell.data_type = "s"
    cell.quotePrefix = True  # It stays text even after the cell is edited.
    return cell


def number_cell(sheet: Any, value: float | complex) -> Any:
    if isinstance(value, complex):
        return text_cell(sheet, f"{value.real!r}{value.imag:+}i")
    # Given a float, openpyxl would round it to 16 digits.
    cell = WriteOnlyCell(sheet, repr(value))
    cell.data_type = "n" if math.isfinite(value) else "s"
    return cell
