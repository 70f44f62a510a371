"""Delimited text: CSV, TSV and columns separated by blanks."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sfp.base import Array, InputError
from sfp.io.tables.ambiguities import warn_of_totals
from sfp.io.tables.delimiters import BLANK, QUOTED, find_delimiter, is_comment, split_rows
from sfp.io.tables.headers import Frame, find_frame
from sfp.io.tables.numerals import has_figure, is_numeral, is_word
from sfp.io.tables.table import Layout, Names, Table
from sfp.io.tables.values import FORMULA_STARTS, acceptable, find_mark, names, read_cells

_HEAD_LINES = 60
_HEAD_CHARACTERS = 50_000
_EXCEL_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_OCTAVE_TYPE = re.compile(r"^# name: .*\n# type: (.*\S)", re.MULTILINE)
_OCTAVE_TABLE = re.compile(r"(global )?((float )?(complex )?matrix|.*scalar|bool)")
_REAL = r"([+-]?\d*\.\d*(?:[eEdD][+-]?\d+)?)"
_FORTRAN_COMPLEX = re.compile(rf"(?<![\w\"])\( *{_REAL} *, *{_REAL} *\)")


def parse_delimited(text: str, source: str, layout: Layout) -> Table:
    """The table in `text`. A long, regular body goes through NumPy's parser."""
    _check_octave(text, source)
    for invisible in "\u200b\u200e\u200f\ufeff":
        text = text.replace(invisible, "")
    if "(" in text:
        text = _FORTRAN_COMPLEX.sub(lambda pair: f"{pair[1]}+{pair[2].lstrip('+')}j", text)
    lines = text.split("\n")
    if declared := _EXCEL_DELIMITER.fullmatch(lines[0]):
        layout = replace(layout, delimiter=declared[1], skip_rows=max(layout.skip_rows, 1))
    if layout.delimiter is None:
        layout = replace(layout, delimiter=find_delimiter(lines, source, layout))
    if layout.labels is None and _has_quoted_row_names(lines, layout):
        layout = replace(layout, labels=True)
    table = _read_in_bulk(lines, source, replace(layout, column=None))
    table = table or _read_by_cell(lines, source, layout)[0]
    warn_of_totals(table)
    return table.with_gaps(lambda number: not lines[number - 1].strip(" \t,;"))


def _has_quoted_row_names(lines: list[str], layout: Layout) -> bool:
    """R's `write.table` quotes all names, and has none above those of the rows."""
    head = [line.strip() for line in lines[layout.skip_rows :][:2]]
    if len(head) < 2 or not all(line.startswith('"') for line in head):
        return False
    titles, cells = (QUOTED.sub("_", line).split(layout.delimiter) for line in head)
    return set(titles) == {"_"} and len(cells) == len(titles) + 1 and "_" not in cells[-1]


def _check_octave(text: str, source: str) -> None:
    """Octave writes only one full matrix or one scalar as a plain table."""
    if "# name: " not in text:
        return
    kinds = _OCTAVE_TYPE.findall(text)
    odd = [kind for kind in kinds if not _OCTAVE_TABLE.fullmatch(kind)]
    is_octave = kinds or text.startswith("# Created by Octave")
    if odd or (is_octave and (text.count("# name: ") > 1 or "# ndims" in text)):
        what = f" ({odd[0].replace('_', ' ')})" if odd else ""
        raise InputError(f"{source} is in Octave's own text format{what}. Save it with `save -v7`.")


def _read_by_cell(lines: Sequence[str], source: str, layout: Layout) -> tuple[Table, Frame]:
    frame = find_frame(split_rows(lines, source, layout), source, layout)
    table = read_cells(frame, layout)
    if frame.labelled:
        _warn_of_commented_rows(lines, frame, layout)
    elif frame.header is None and layout.header is None:
        table = replace(table, column_names=_commented_header(lines, frame, layout))
    return table, frame


def _comment_cells(line: str, layout: Layout) -> list[str]:
    cells = (
        line.strip().lstrip("#%!/").split(None if layout.delimiter == BLANK else layout.delimiter)
    )
    return [cell.strip() for cell in cells]


def _commented_header(lines: Sequence[str], frame: Frame, layout: Layout) -> Names | None:
    """The names in a comment just above the numbers, where `numpy.savetxt` puts them."""
    above = frame.body[0].number - 2
    if above < layout.skip_rows or not is_comment(lines[above]):
        return None
    cells = _comment_cells(lines[above], layout)
    if len(cells) != frame.right or len(cells) < 2 or frame.left or not all(map(is_word, cells)):
        return None
    prose = r"[^\W\d_]{4,}\W?" if layout.delimiter == BLANK else r".* .*"
    return None if any(re.fullmatch(prose, cell) for cell in cells) else names(cells)


def _warn_of_commented_rows(lines: Sequence[str], frame: Frame, layout: Layout) -> None:
    for number, line in enumerate(lines, 1):
        cells = _comment_cells(line, layout) if is_comment(line) else []
        if len(cells) == frame.right and all(map(is_numeral, cells[1:])):
            warnings.warn(
                f"{frame.source}, row {number} was skipped as a comment. If it is a row of the "
                "table, put its name in double quotes.",
                stacklevel=2,
            )


def _read_in_bulk(lines: list[str], source: str, layout: Layout) -> Table | None:
    """Read the head by cell and the rest at once; `None` if the rest is not just like the head."""
    count = _head_length(lines, layout)
    numbers = [number for number, line in enumerate(lines[count:], count + 1) if line.strip()]
    rest = [lines[number - 1] for number in numbers]
    if not rest:
        return None
    try:
        head, frame = _read_by_cell(lines[:count], source, layout)
        if frame.left or frame.arrangement.origin:
            return None
        if any(line.strip() for line in lines[frame.body[-1].number : count]):
            return None
        values, labels = _load(_respell(rest, frame, layout), frame, layout, head.values.dtype)
    except ValueError:
        return None
    if values.shape != (len(rest), head.values.shape[1]) or not acceptable(values, layout):
        return None
    if head.row_names and any(map(is_comment, labels)):
        return None
    if head.row_names and is_word(head.row_names[0]) and any(map(has_figure, labels)):
        return None
    return replace(
        head,
        values=np.concatenate([head.values, values]),
        row_names=head.row_names and head.row_names + names(labels),
        row_numbers=[*head.row_numbers, *numbers],
    )


def _head_length(lines: list[str], layout: Layout) -> int:
    size = 0
    for count, line in enumerate(lines[layout.skip_rows :][:_HEAD_LINES], 1):
        size += len(line)
        if size > _HEAD_CHARACTERS and count >= 6:
            return layout.skip_rows + count
    return layout.skip_rows + _HEAD_LINES


def _respell(lines: list[str], frame: Frame, layout: Layout) -> list[str]:
    """Rewrite what the head has shown, and NumPy would refuse, in NumPy's spelling."""
    delimiter = layout.delimiter or BLANK
    last = frame.body[-1]
    if len(last.cells) > frame.right:
        lines = [line.rstrip(delimiter + BLANK) for line in lines]
    numbers = "".join(cell for row in frame.body for cell in row.cells[frame.first :])
    decimal_commas = find_mark(frame, layout) == ","
    # The head says nothing about a later 1.234 unless it has decimal points itself.
    points_unknown = decimal_commas or (delimiter == ";" and "." not in numbers)
    changes = {",": "."} if decimal_commas and delimiter != "," else {}
    changes |= {old: new for old, new in ("De", "de", "\u2212-") if old in numbers}
    if not changes and not points_unknown:
        return lines
    respelt = []
    for line in lines:
        cut = line.index(delimiter) if frame.labelled else 0
        name, figures = line[:cut], line[cut:]
        if (points_unknown and "." in figures) or (frame.labelled and '"' in figures):
            raise ValueError("the line needs a closer look")
        for old, new in changes.items():
            figures = figures.replace(old, new)
        respelt.append(name + figures)
    return respelt


def _load(
    lines: list[str], frame: Frame, layout: Layout, dtype: np.dtype
) -> tuple[Array, list[str]]:
    labels: list[str] = []

    def keep_label(cell: str) -> float:
        labels.append(cell.strip())
        return 0.0

    values = np.loadtxt(
        lines,
        dtype=dtype,
        delimiter=None if layout.delimiter == BLANK else layout.delimiter,
        comments=None,
        quotechar='"',
        converters={0: keep_label} if frame.labelled else None,
        ndmin=2,
    )
    return values[:, frame.first :], labels


def write_delimited(path: Path, x: Array, row_names: Names | None, delimiter: str) -> None:
    # The mark makes Excel read names as UTF-8; other programs are spared it when they can be.
    encoding = "utf-8" if "".join(row_names or ()).isascii() else "utf-8-sig"
    with path.open("w", encoding=encoding, newline="") as file:
        file.writelines(delimited_lines(x, row_names, delimiter))


def delimited_lines(x: Array, row_names: Names | None, delimiter: str) -> Iterator[str]:
    """One entry a line, each with the shortest digits that read back exactly."""
    if row_names is None:
        yield from (f"{spell(value)}\n" for value in x.tolist())
        return
    yield f"name{delimiter}x\n"
    for name, value in zip(row_names, x.tolist(), strict=True):
        yield f"{as_text(name)}{delimiter}{spell(value)}\n"


def spell(value: float | complex) -> str:
    """A number as `numpy.loadtxt` reads it. Brackets keep -1+2j from passing for a formula."""
    return f"({value.real!r}{value.imag:+}j)" if isinstance(value, complex) else repr(value)


def as_text(name: str) -> str:
    """A name that neither a spreadsheet nor a reader of comments takes for anything else."""
    if name.startswith(FORMULA_STARTS):
        name = f"'{name}"
    plain = not is_comment(name) and not re.search(r'[\s,;|"]', name)
    return name if plain else '"' + name.replace('"', '""') + '"'
