"""Finding the numbers among rows of cells: past titles, under a header, beside a label column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from statistics import multimode

from sfp.base import InputError
from sfp.io.tables.columns import Arrangement, arrange
from sfp.io.tables.labels import (
    are_distinct,
    are_like_labels,
    are_of_a_series,
    are_years,
    count_start,
    is_index_title,
    joined,
    name_pattern,
    real_values,
)
from sfp.io.tables.numerals import has_figure, is_date, is_numeral, is_word
from sfp.io.tables.rows import SAMPLE, Row
from sfp.io.tables.table import Layout, LayoutError, place, quoted

_DASH = re.compile(r"[(\[]?:?[-\u2010-\u2015\u2212]+:?[)\]]?")

# Under the header of a single column, this is the first entry and not a second title.
_SPOILT = re.compile(
    r"(?i:about|approx\.?|ca\.?|circa|over|under) ?-?[\d.,]+|-?[\d.,]+ ?[a-z]{1,3}"
)


@dataclass
class Frame:
    """The body spans columns `left` to `right`, of which the first holds names if `labelled`."""

    source: str
    body: list[Row]
    left: int
    right: int
    arrangement: Arrangement
    header: Row | None = None
    labelled: bool = False
    notes: list[str] = field(default_factory=list)
    passed_over: int = 0

    @property
    def first(self) -> int:
        """The first column of numbers."""
        return self.left + self.labelled + self.passed_over

    def column(self, at: int) -> int:
        """Where a column stands in the file, counting from 1."""
        origin = self.arrangement.origin or [0]
        return 1 + (origin[at] if at < len(origin) else origin[-1] + at - len(origin) + 1)

    @property
    def first_cells(self) -> list[str]:
        return [row.cell(self.left) for row in self.body]

    @property
    def corner(self) -> str | None:
        """The header's first cell."""
        return self.header.cell(self.left) if self.header else None

    @property
    def header_is_short(self) -> bool:
        """Whether the header has no cell above the labels, as R writes it."""
        return self.header is not None and len(self.header.cells) == self.right - 1


def find_frame(rows: Sequence[Row], source: str, layout: Layout) -> Frame:
    rows = [row for row in rows if row.number > layout.skip_rows]
    # An empty cell alone on its row was written on purpose, unlike a blank line.
    holes = [row for row in rows if row.cells == [""]]
    rows = [row for row in rows if row.width]
    units = [row for above, row in pairwise(rows[:SAMPLE]) if _is_dashes(row, above)][:1]
    rows = [row for row in rows if row not in units]
    if layout.header is not False and layout.labels is not False:
        rows = _with_numeric_headers(rows)
        rows = _with_cross_table(rows) if not any(row.is_header for row in rows[:SAMPLE]) else rows
    arrangement = arrange(rows, source, layout)
    holes += [row for row in arrangement.rows if not row.width]
    rows = [row for row in arrangement.rows if row.width]
    filled = [row for row in rows if not row.is_text]
    if not filled:
        raise InputError(f"{source} holds no numbers. Check the file and its extension.")
    filled = [row for row in filled if not row.is_prose] or filled
    right = multimode(row.width for row in reversed(filled))[0]
    left = min(row.indent for row in rows if not row.is_text or row.indent + 1 < row.width)
    frame = Frame(source, rows, left, right, arrangement)
    named = right > left + 1 and is_word(filled[-1].cells[left])
    above = _take_titles(frame, named)
    below = _take_footnotes(frame, named)
    frame.right = _right_edge(frame, layout)
    _take_header(frame, above, layout, named)
    if not frame.body:
        raise InputError(f"{source} holds a header but no numbers. Check the file.")
    stated = arrangement.labelled or layout.labels
    frame.labelled = _is_labelled(frame, layout) if stated is None else stated
    if frame.right == frame.left + 1:
        _take_holes(frame, holes)
    header = frame.header and frame.header.number
    _take_notes(frame, [row for row in above + units + below if row.number != header])
    return frame


def _is_dashes(row: Row, above: Row) -> bool:
    """Whether a row under a header gives dashes for units, or is a rule."""
    first, *others = row.cells[min(above.indent, row.indent) : row.width]
    if not above.is_text or above.width < max(row.width, 2):
        return False
    if not any(map(_DASH.fullmatch, others or [first])):
        return False
    unnamed = not is_word(first) or _DASH.fullmatch(first) or re.match(r"[(\[]|(?i:units?$)", first)
    words = [cell for cell in others if is_word(cell) and not _DASH.fullmatch(cell)]
    return bool(unnamed or words) and not any(map(has_figure, row.cells))


def _with_numeric_headers(rows: list[Row]) -> list[Row]:
    """Mark the numbers that run along the top, from an empty corner above labels."""
    head = rows[:SAMPLE]
    start = next((at for at, row in enumerate(head) if any(map(has_figure, row.cells))), 0)
    left = min((row.indent for row in head[start:] if not row.is_text), default=0)
    stop = next((at for at in range(start, len(head)) if head[at].indent <= left), start)
    if stop == start:
        return rows
    last = head[stop - 1]
    top = last.cells[last.indent : last.width]
    side = [row.cells[left] for row in head[stop:] if row.indent == left and not row.is_text]
    above = [row for row in head[: stop - 1] if row.indent > left]
    if above:  # It is a further level of the header, if the first cannot name the columns.
        plain = not are_distinct(list(map(above[0].cell, range(last.indent, last.width))))
    elif any(row.is_text and row.width == last.width for row in head[:start]):
        plain = False
    else:
        counts = count_start(top) is not None and count_start(side) in (0, 1)
        plain = are_distinct(top) and (counts or all(map(is_word, side)))
    return [
        replace(row, is_header=plain) if start <= at < stop else row for at, row in enumerate(rows)
    ]


def _with_cross_table(rows: list[Row]) -> list[Row]:
    """Mark numbers along the top as names, if their corner cannot belong to a row of numbers.

    So it is if the corner is empty or a word above numeric labels, or a title such as `id`.
    """
    start = next((at for at, row in enumerate(rows[:SAMPLE]) if not row.is_text), None)
    if start is None or (start and rows[start - 1].width == rows[start].width):
        return rows
    top = rows[start]
    body = [row for row in rows[start + 1 :][:SAMPLE] if row.width == top.width]
    first = next((at for at, cell in enumerate(top.cells) if is_numeral(cell)), 0)
    corners, titles = top.cells[:first], top.cells[first : top.width][:SAMPLE]
    if not first or len(body) < 2 or any(cell and not is_word(cell) for cell in corners):
        return rows
    rest = [cell for row in body for cell in row.cells[first : top.width][:SAMPLE]]
    sides = [[row.cells[at] for row in body] for at in range(first)]
    is_titled = is_index_title(corners[0]) and not are_of_a_series(corners[0], sides[0][0])
    numeric = [side for side in sides if all(map(is_numeral, side))]
    is_marked = any(are_like_labels(side, rest) or are_years(real_values(side)) for side in numeric)
    if (is_titled or is_marked) and are_distinct(joined(sides)) and are_like_labels(titles, rest):
        return [*rows[:start], replace(top, is_header=True), *rows[start + 1 :]]
    return rows


def _take_holes(frame: Frame, holes: list[Row]) -> None:
    top = frame.header.number if frame.header else 0
    holes = [Row(row.number, [""] * frame.right) for row in holes if row.number > top]
    frame.body = sorted(frame.body + holes, key=lambda row: row.number)


def _is_remark(row: Row, frame: Frame, named: bool) -> bool:
    """Whether a row is words that could not be a named row with one spoilt number."""
    return row.is_text or (row.is_prose and not (named and row.width == frame.right))


def _take_titles(frame: Frame, named: bool) -> list[Row]:
    rows, count = frame.body, 0
    while count < len(rows) - 1 and _is_title(
        rows[count], rows[count + 1 : count + 10], frame, named
    ):
        count += 1
    if count > 1 and frame.right - frame.left - named == 1:
        count -= bool(_SPOILT.fullmatch(" ".join(rows[count - 1].cells[frame.right - 1 :])))
    frame.body = rows[count:]
    return rows[:count]


def _is_title(row: Row, below: list[Row], frame: Frame, named: bool) -> bool:
    """Whether a row above the numbers is words, or a phrase that does not fit the table."""
    set_apart = below[0].number > row.number + 1 or not any(map(is_numeral, row.cells))
    if row.is_text or (set_apart and _is_remark(row, frame, named)):
        return True
    header_below = any(other.is_text and other.width == frame.right for other in below[:-1])
    if row.width == frame.right:
        return header_below and row.is_prose
    words = list(map(is_word, row.cells[row.indent :][:SAMPLE]))
    like_a_short_row = named and sum(words) == 1 and not header_below
    return words[0] and not like_a_short_row


def _take_footnotes(frame: Frame, named: bool) -> list[Row]:
    """Remove closing rows of words, unless they could be rows that have lost their numbers."""
    rows, end = frame.body, len(frame.body)
    while end > 1 and _is_remark(rows[end - 1], frame, named):
        end -= 1
    below = rows[end:]
    set_apart = below and below[0].number > rows[end - 1].number + 1
    if not set_apart and (named or any(r.width == frame.right or not r.is_text for r in below)):
        return []
    frame.body = rows[:end]
    return below


def _right_edge(frame: Frame, layout: Layout) -> int:
    """Where the numbers end. A row that is longer than most is ragged, not a wider table."""
    usual = max(multimode(len(row.cells) for row in frame.body))
    fitting = [row for row in frame.body if len(row.cells) <= usual or layout.empty is not None]
    return max(row.width for row in fitting)


def _take_header(frame: Frame, above: list[Row], layout: Layout, named: bool) -> None:
    if layout.header is False:
        return
    headers = [row for row in above if row.is_text and _spans(row, frame, named or layout.labels)]
    if layout.delimiter == " ":  # A title with a date and a time can have their width by chance.
        headers = [row for row in headers if not is_date(" ".join(row.cells[-2:]))]
    if headers:
        # Units lie below the names. A title above them can have their width by chance.
        by_chance = layout.delimiter == " " or frame.right - frame.left < 3
        frame.header = max(headers[::-1] if by_chance else headers, key=_distinct_names)
        frame.right = max(frame.right, frame.header.width)
        # Under a header of several levels, pandas gives the index's name a row of its own.
        outer = [row for row in above[: above.index(headers[-1])] if row.indent > frame.left]
        levels = [row for row in above if row in outer or row in headers]
        titled = _join_levels(frame, levels, named) or is_index_title(above[-1].cell(frame.left))
        while named and not (titled and len(levels) > 1) and above[-1] is not headers[-1]:
            frame.body.insert(0, above.pop())  # A name without its numbers is a hole.
    elif layout.header:
        frame.header = frame.body.pop(0)
    elif above and named and _has_lost_its_numbers(above[-1], frame):
        frame.body.insert(0, above.pop())
    elif (
        above
        and _is_like_a_header(above[-1])
        and (layout.delimiter != " " or _may_be_short(above[-1], frame))
    ):
        row = above[-1]
        raise LayoutError(
            f"{place(frame.source, row.number, min(row.width, frame.right) + 1)}: the header has "
            f"{row.width} cells but the rows below have {frame.right}. Give each column one name.",
            "--labels if the first column holds names, or --no-header to skip that row",
        )


def _may_be_short(row: Row, frame: Frame) -> bool:
    """Whether words, one fewer than the columns, may be R's header above its rows' numbers."""
    cells = frame.first_cells
    are_ids = len(cells) > 2 and are_distinct(cells) and all(map(str.isdecimal, cells))
    return are_ids and row.width == frame.right - 1 and row.number + 1 == frame.body[0].number


def _join_levels(frame: Frame, headers: list[Row], named: bool) -> bool:
    """Name the columns by all the rows of the header, if only that tells them apart."""
    assert frame.header
    first = frame.left + (named or not headers[-1].cell(frame.left))
    levels = [[row.cell(at) for at in range(first, frame.right)] for row in headers]
    if (
        len(levels) < 2
        or any(map(are_distinct, levels))
        or not are_distinct(names := joined(levels))
    ):
        return False
    frame.header = replace(headers[-1], cells=[*headers[-1].cells[:first], *names])
    return True


def _has_lost_its_numbers(row: Row, frame: Frame) -> bool:
    """Whether a word just above the rows is one more of their names, not a title."""
    if row.number + 1 < frame.body[0].number or len(row.cells) < frame.right:
        return False
    patterns = map(name_pattern, frame.first_cells[:SAMPLE])
    return row.width == frame.left + 1 and name_pattern(row.cells[frame.left]) in patterns


def _distinct_names(row: Row) -> int:
    return len({cell for cell in row.cells[1:] if cell and not cell.startswith(("(", "[", "-"))})


def _spans(row: Row, frame: Frame, named: bool | None) -> bool:
    """Whether a row of words has a cell for each column of the body."""
    if row.width == frame.right:
        return True
    if len(row.cells) == frame.right - 1:
        return named or count_start(frame.first_cells) in (0, 1)
    padded = len(row.cells) == len(frame.body[0].cells)
    return padded and row.width >= frame.right - 1 and _is_like_a_header(row)


def _is_like_a_header(row: Row) -> bool:
    cells = list(filter(None, row.cells))
    return row.is_text and len(cells) > 1 and 2 * sum(" " in cell for cell in cells) < len(cells)


def _is_labelled(frame: Frame, layout: Layout) -> bool:
    cells = frame.first_cells
    if frame.right - frame.left < 2:
        return False
    if frame.header_is_short:
        return True
    corner = frame.corner
    titled = is_index_title(corner or "") and not layout.picks(corner)
    if titled and layout.vector and len(cells) > 1:
        return True
    if corner == "" and len(cells) > 1 and are_distinct(cells):
        return True
    if frame.header and frame.header.is_header and is_word(corner or ""):
        return True
    if corner == "" or (titled and layout.vector):
        return all(cell.isdigit() or not is_numeral(cell) for cell in cells)
    if not any(map(is_word, cells[:SAMPLE])):
        return False
    figures = [at for at, cell in enumerate(cells) if has_figure(cell)]
    if figures and not titled and 2 * len(figures) < len(cells):
        raise LayoutError(
            f"{place(frame.source, frame.body[figures[0]].number, frame.column(frame.left))}: "
            f"{quoted(cells[figures[0]])} is a number among names. Give the row a name.",
            "--labels if that column holds names",
        )
    return titled or not figures


def _take_notes(frame: Frame, skipped: list[Row]) -> None:
    frame.notes += [f"skipped {row.describe()}" for row in skipped]
    if frame.header:
        frame.notes.append(f"row {frame.header.number} is the header")
    frame.notes += frame.arrangement.notes
    if frame.labelled:
        column = frame.column(frame.left)
        title = f" ({quoted(frame.corner)})" if frame.corner and column > frame.left + 1 else ""
        frame.notes.append(f"column {column}{title} holds names")
    if all(len(row.cells) > frame.right for row in frame.body) and not frame.header:
        frame.notes.append(f"column {frame.right + 1} is empty")
    if frame.left:
        frame.notes.append(f"the table starts in column {frame.left + 1}")
