"""Writing several solutions side by side, as text or as a sheet."""

from collections.abc import Iterator
from pathlib import Path

from sfp.base import Array
from sfp.io.tables.delimited import as_text, spell
from sfp.io.tables.table import Names

_DELIMITERS = {".csv": ",", ".tsv": "\t"}


def column_lines(x: Array, names: Names | None, titles: Names, delimiter: str) -> Iterator[str]:
    yield delimiter.join(map(as_text, ("name", *titles) if names else titles)) + "\n"
    for at, row in enumerate(x):
        label = [as_text(names[at])] if names else []
        yield delimiter.join([*label, *map(spell, row.tolist())]) + "\n"


def write_columns(path: Path, suffix: str, x: Array, names: Names | None, titles: Names) -> None:
    if suffix == ".xlsx":
        import openpyxl  # slow to import

        from sfp.io.tables.xlsx import number_cell, text_cell

        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet("x")
        sheet.append([text_cell(sheet, text) for text in (("name", *titles) if names else titles)])
        for at, row in enumerate(x.tolist()):
            label = [text_cell(sheet, names[at])] if names else []
            sheet.append([*label, *(number_cell(sheet, value) for value in row)])
        book.save(path)
    else:
        is_plain = "".join((*(names or ()), *titles)).isascii()
        with path.open("w", encoding="utf-8" if is_plain else "utf-8-sig", newline="") as text:
            text.writelines(column_lines(x, names, titles, _DELIMITERS.get(suffix, " ")))
