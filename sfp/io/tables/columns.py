"""Telling the columns of names and of notes from those of numbers, wherever they stand."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from statistics import multimode

from sfp.io.tables.labels import (
    are_distinct,
    are_of_a_series,
    are_years,
    contrast,
    is_axis_title,
    is_index_title,
    joined,
    plain_title,
    real_values,
)
from sfp.io.tables.numerals import has_figure, is_date, is_numeral, is_word
from sfp.io.tables.rows import SAMPLE, Row
from sfp.io.tables.table import RHS_TITLES, Layout, LayoutError, place, quoted

_NOTES_TITLE = re.compile(r"(.* )?(note|comment|remark|description|unit|source|reference)s?")
# Words that stand for a number, carry one, or say how to compare: these are never mere notes.
_MEANINGFUL = re.compile(
    r"[<>=≤≥]+|[LGE]|[lg]eq?|eq|at (least|most)|m(in|ax)(imum)?|equals?"
    r"|n\W?[ad]\W?|nil|missing|unknown|tb[acd]|yes|no"
    r"|\W*\d[\d.,]*\s*[^\d\s]{1,6}\d?|(USD|EUR|GBP|CHF)\s*[\d.,]+",
    re.IGNORECASE,
)


@dataclass(eq=False)
class Column:
    """A column's cells in the rows that hold numbers, and the titles above them."""

    at: int
    titles: list[str]
    cells: list[str]

    @property
    def title(self) -> str:
        return next(filter(None, reversed(self.titles)), "")

    @property
    def is_index(self) -> bool:
        return any(map(is_index_title, self.titles))

    @property
    def is_notes(self) -> bool:
        titles = self.titles or self.cells[:1]  # A header of numbers is among the cells.
        if not any(_NOTES_TITLE.fullmatch(plain_title(title)) for title in titles):
            return False
        return 2 * sum(map(is_numeral, self.cells)) <= sum(map(bool, self.cells))

    def is_text(self, is_first: bool) -> bool:
        if self.is_notes:
            return True
        if any(map(has_figure, self.cells)) or self.title.lower() in ("b", *RHS_TITLES):
            return False
        words = list(filter(is_word, self.cells))
        if is_first or self.is_index or all(map(is_date, self.cells)):
            return bool(words)
        if 2 * sum(bool(_MEANINGFUL.fullmatch(word)) for word in words) > len(words):
            return False
        # One word alone may be a spoilt number.
        return len(words) > 1 or bool(words and self.title and len(self.cells) > 1)

    def describe(self) -> str:
        return f"column {self.at + 1}" + (f" ({quoted(self.title)})" if self.title else "")


@dataclass
class Arrangement:
    """Rows with any names in front of their numbers, and with no other text among them."""

    rows: list[Row]
    origin: list[int] = field(default_factory=list)
    """Where each column stands in the file; empty if none has moved."""
    labelled: bool | None = None
    aside: list[tuple[str, dict[int, str]]] = field(default_factory=list)
    """The title of each column that was moved or left out, and its cells by row number."""
    notes: list[str] = field(default_factory=list)


def arrange(rows: list[Row], source: str, layout: Layout) -> Arrangement:
    unchanged = Arrangement(rows)
    start, stop = _span_of_numbers(rows)
    start += bool(layout.header and not any(row.width > 1 for row in rows[:start]))
    body = rows[start:stop]
    if not body or (layout.delimiter == " " and len({row.width for row in body}) > 1):
        return unchanged
    left, width = min(row.indent for row in body), max(len(row.cells) for row in body)
    headers = [row for row in rows[:start] if row.width > left + 1 and len(row.cells) >= width - 1]
    short = [row for row in headers if len(row.cells) < width and not _has_corner(row, left)]
    headers = [replace(row, cells=["", *row.cells]) if row in short else row for row in headers]
    width = max(row.width for row in headers + body)
    columns = [
        Column(at, [row.cell(at) for row in headers], [row.cell(at) for row in body])
        for at in range(left, width)
    ]
    text = [column for column in columns if column.is_text(column.at == left)]
    # Words under x2, beside numbers under x1, are spoilt numbers.
    variables = [column.title for column in columns if column not in text]
    text = [
        c for c in text if c.at == left or not any(are_of_a_series(c.title, v) for v in variables)
    ]
    # Words in the corner of a header of numbers stand above labels.
    is_cornered = any(row.is_header and is_word(row.cells[left]) for row in headers)
    said = replace(layout, labels=True) if is_cornered and layout.labels is None else layout
    labels = _label_columns(columns, text, source, body[0].number, said)
    aside = [column for column in columns if column in text or column in labels]
    if len(aside) == len(columns) or (aside == labels and aside in ([], columns[:1])):
        return unchanged
    if short and columns[-1] in text and not columns[-1].is_notes:
        return unchanged  # The title that is missing could be the first or the last.
    shifted = {row.number: row for row in headers}
    rows = [shifted.get(row.number, row) for row in rows]
    return _rearranged(rows, range(start, stop), columns, aside, _naming(labels))


def _span_of_numbers(rows: Sequence[Row]) -> tuple[int, int]:
    """From the first to the last row that has a number in the last column of numbers."""
    ends = [
        next((at for at in reversed(range(row.width)) if has_figure(row.cells[at])), -1)
        for row in rows[-SAMPLE:]
    ]
    last = max(multimode(end for end in ends if end >= 0), default=0)
    span = [at for at, row in enumerate(rows) if not row.is_header and has_figure(row.cell(last))]
    return (span[0], span[-1] + 1) if span else (0, 0)


def _has_corner(header: Row, left: int) -> bool:
    """R writes no title above the labels, so that its header starts with a variable's name."""
    return not header.cells[left] or is_index_title(header.cells[left])


def _label_columns(
    columns: list[Column], text: list[Column], source: str, row: int, layout: Layout
) -> list[Column]:
    """The columns that may name the rows. Numbers do so only if that is plain, or was said."""
    if layout.labels is False:
        return []
    first, *others = columns
    words = [column for column in text if not column.is_notes or column is first]
    free = [column for column in others if not layout.picks(column.title)]
    starts = layout.labels or first in words or first.is_index or _is_untitled(first)
    following = others[:-1] if starts else []
    levels = list(
        takewhile(lambda c: c in words or (c in free and _is_level(c, columns)), following)
    )
    titled = [c for c in free if c.is_index and c not in text and len(c.cells) > 1]
    titled = [c for c in titled if first not in words and _are_ids(c)]
    numeric = [c for c in others if (c in levels or c in titled) and c not in words]
    # Where the first column names the rows by itself, an untitled one may have lost its title.
    doubtful = [c for c in numeric if not _is_untitled(c) or are_distinct(first.cells)]
    if doubtful and not (layout.labels or layout.vector):
        raise LayoutError(
            f"{place(source, row, doubtful[0].at + 1)}: the column "
            f"({', '.join(doubtful[0].cells[:3])}, …) could hold labels, not numbers. "
            "If it does, remove it; if not, give it a variable's name.",
            "--labels if it does, --no-labels if not",
        )
    leads = (layout.labels and (levels or not titled)) or (layout.vector and first.is_index)
    leads = (leads or _is_untitled(first)) and not layout.picks(first.title)
    return [c for c in columns if c in words or c in numeric or (leads and c is first)]


def _is_untitled(column: Column) -> bool:
    return bool(column.titles) and not column.title


def _are_ids(column: Column) -> bool:
    return are_distinct(column.cells) and all(map(str.isdecimal, column.cells))


def _is_level(column: Column, columns: list[Column]) -> bool:
    """Whether numbers that follow a column of labels are a further level of those labels."""
    at = columns.index(column)
    if _is_untitled(column):
        return _is_untitled(columns[0]) and any(other.title for other in columns[at:])
    if are_distinct(joined(other.cells for other in columns[:at])):
        return plain_title(column.title) in ("id", "year") or column.title.startswith("level_")
    cells = list(filter(None, column.cells[:SAMPLE]))
    rest = [cell for other in columns[at + 1 :][:SAMPLE] for cell in other.cells[:SAMPLE]]
    if column.is_index or is_axis_title(column.title):
        return True
    return bool(cells) and (are_years(real_values(cells)) or contrast(cells, rest) > 0)


def _naming(labels: list[Column]) -> list[Column]:
    """The one column that tells the rows apart, or else all the levels that do so together."""
    distinct = [column for column in labels if are_distinct(column.cells)]
    if distinct:
        return [max(distinct, key=lambda column: column is labels[0] or column.is_index)]
    full = [column for column in labels if column.is_index or all(column.cells)]
    return [column for column in labels if full and column.at <= full[-1].at]


def _rearranged(
    rows: list[Row], span: range, columns: list[Column], aside: list[Column], naming: list[Column]
) -> Arrangement:
    left, end = columns[0].at, columns[-1].at + 1
    kept = [column.at for column in columns if column not in aside]
    names = joined(column.cells for column in naming) if naming else []
    moved = []
    for at, row in enumerate(rows):
        if at not in span and row.width <= left + 1:
            moved.append(row)  # A title or a footnote.
            continue
        name = [row.cell(column.at) for column in naming[-1:]]
        name = [names[at - span.start]] if naming and at in span else name
        cells = [*row.cells[:left], *name, *map(row.cell, kept), *row.cells[end : row.width]]
        moved.append(replace(row, cells=cells))
    return Arrangement(
        moved,
        origin=[*range(left), *(column.at for column in naming[-1:]), *kept, end],
        labelled=True if naming else None,
        aside=[(c.title, {row.number: row.cell(c.at) for row in rows}) for c in aside],
        notes=[f"column {column.at + 1} holds names" for column in naming[:-1]]
        + [f"left out {column.describe()}" for column in aside if column not in naming],
    )
