"""Telling which delimiter a text file uses, and cutting its lines into cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from sfp.io.tables.labels import count_start, real_values, regularity
from sfp.io.tables.numerals import Cell, ambiguous_mark, is_numeral, is_stand_in, is_word
from sfp.io.tables.rows import Row
from sfp.io.tables.table import Layout, LayoutError, place, quoted

BLANK = " "
_COMMENT = re.compile(r"\s*(?:#(?![,;]|N/A|[A-Z/0]+[!?]|#{2,}[,;])|%|!|//)")
_TRAILING_COMMENT = re.compile(r"(#|//)(?!\d)|(?<!\S)(#|//|[%!](?=\s*[^\W\d]))")
QUOTED = re.compile(r'"(?:[^"]|"")*"')
_BLANK_CELL = re.compile(rf"{QUOTED.pattern}|\S+")
_GROUPING_SPACE = re.compile(r"(?<=\d)[\xa0\u202f\u2009](?=\d{3}(?!\d))")
_BY_PRIORITY = ("\t", ";", "|", ",")
_STUCK = re.compile(r"^[+-]?[\d.]+([eEdD][+-]?\d+)?\s+[+-]?[\d.]|\s-\d+$|[\t;]|(^|,)[+-]?[\d.]+,")
_THOUSANDS = re.compile(r"[+\-\u2212]?[1-9]\d{0,2},\d{3}")
_LEADING_ZERO = re.compile(r"[+\-\u2212]?\d+,0\d+|[\-\u2212]0,\d+")


def find_delimiter(lines: Sequence[str], source: str, layout: Layout) -> str:
    """The delimiter under which most lines are rows of numbers."""
    numbered = islice(enumerate(lines, 1), layout.skip_rows, None)
    content = ((n, line.strip(" ")) for n, line in numbered if not is_comment(line))
    head = dict(islice(((n, line) for n, line in content if line), 100))
    sample = [QUOTED.sub("0", line[:2000]) for line in head.values()]
    blank = _Fit.of(BLANK, sample)
    best = max((_Fit.of(each, sample) for each in _BY_PRIORITY), key=lambda fit: fit.score)
    # A name such as "item 1" also splits at blanks, so only lines that nothing else reads count.
    only_blank = [sample[line] for line in blank.rows - best.rows]
    if len(only_blank) > len(best.rows) or not best.nearly:
        return BLANK
    if blank.score >= best.score and any(best.delimiter in line for line in only_blank):
        return BLANK
    if best.delimiter == "," and _commas_are_decimal(head, source, layout):
        return BLANK
    first = min(best.rows, default=0)
    above, row = sample[first - 1], sample[first]
    blank_header = first and "," not in above and len(above.split()) == len(row.split()) > 1
    if blank_header and best.delimiter == "," and best.rows <= blank.rows:
        raise LayoutError(
            f"{place(source, list(head)[first], 1)}: {quoted(row)} could be split at the blank "
            "or at the comma. Save the file with a header and decimal points.",
            "--delimiter blank or --delimiter comma",
        )
    return best.delimiter


@dataclass(frozen=True)
class _Fit:
    """The lines that a delimiter makes rows of numbers, and how many come near to that."""

    delimiter: str
    rows: set[int]
    nearly: int

    @classmethod
    def of(cls, delimiter: str, sample: list[str]) -> "_Fit":
        separator = None if delimiter == BLANK else delimiter
        split = (without_comment(list(map(str.strip, line.split(separator)))) for line in sample)
        # Among lines such as 1,5 a lone 2 does not speak against the comma; that is settled later.
        commas = delimiter == "," and any("," in line and is_numeral(line) for line in sample)
        shares = [_share_of_numbers(row[:12], delimiter, commas or not separator) for row in split]
        rows = {line for line, share in enumerate(shares) if share == 1}
        return cls(delimiter, rows, sum(share > 0 for share in shares))

    @property
    def score(self) -> tuple[int, int]:
        return len(self.rows), 0 if self.rows else self.nearly


def _share_of_numbers(cells: list[str], delimiter: str, may_be_alone: bool) -> float:
    if len(cells) < 2:
        return float(may_be_alone and any(map(is_numeral, cells)))
    # The first cell may be a name, but not numbers that have stuck together.
    is_name = is_word(cells[0]) and not _STUCK.search(cells[0])
    filled = list(filter(None, cells[is_name:]))
    # Between commas, "5 200" is the end of one number and the start of the next.
    sound = [is_numeral(c) and not (delimiter == "," and re.search(r"\d \d", c)) for c in filled]
    return sum(sound) / max(len(filled), 1)


def _commas_are_decimal(head: dict[int, str], source: str, layout: Layout) -> bool:
    """Whether lines such as 1,5 are one number each. Stops if they could as well be two."""
    numerals = [number for number, line in head.items() if is_numeral(line)]
    if not any("," in head[number] for number in numerals):
        return False
    start = numerals[0]
    body = [line for n, line in head.items() if start <= n and (n <= numerals[-1] or "," in line)]
    above = [line for number, line in head.items() if number < start]
    if not all(map(is_numeral, body)) or (above and re.search(r",\S", above[-1])):
        return False
    if all(line.endswith(",") for line in body) or body[0] == ",0":  # how pandas heads a Series
        return False
    if layout.decimal == "comma":
        return True
    thousands = all(_THOUSANDS.fullmatch(line) or "," not in line for line in body)
    if layout.vector and len(body) > 1:
        before = [line.partition(",")[0] for line in body if "," in line]
        if layout.labels:
            return False
        is_index = count_start(before) in (0, 1) or regularity(real_values(before))
        if len(before) < len(body) or not is_index:
            return True
    elif not thousands and not any(_LEADING_ZERO.fullmatch(line) for line in body):
        return False
    if thousands and layout.decimal:
        return True
    row = next(number for number, line in head.items() if number >= start and "," in line)
    flags = ambiguous_mark(Cell(head[row], row, 1), source).flags if thousands else ""
    raise LayoutError(
        f"{place(source, row, 1)}: {quoted(head[row])} could be one number or two cells. "
        "Save the file with decimal points and a header.",
        f"{flags or '--decimal comma for one number'}, or --delimiter comma for two cells",
    )


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def split_rows(lines: Sequence[str], source: str, layout: Layout) -> list[Row]:
    """The cells of every line that is not a comment."""
    numbers: list[int] = []

    def content() -> Iterator[str]:
        for number, line in islice(enumerate(lines, 1), layout.skip_rows, None):
            if numbers or not is_comment(line):  # Inside quotes, nothing is a comment.
                numbers.append(number)
                yield line + "\n"

    rows = []
    try:
        for cells in _split(content(), layout.delimiter or BLANK):
            cells = [] if not lines[numbers[0] - 1].strip() else cells
            rows.append(Row(numbers[0], without_comment(list(map(str.strip, cells)))))
            numbers.clear()
    except csv.Error as error:
        raise LayoutError(
            f"{source}, row {numbers[0]}: a quoted cell is not closed properly ({error}). "
            "Double any quotation mark inside a cell.",
            f"--skip-rows {numbers[0]} if it is a title",
        ) from None
    return rows


def _split(lines: Iterator[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter != BLANK:
        padding = re.compile(rf'(?<=") +(?=$|{re.escape(delimiter)})')
        trimmed = (padding.sub("", line) if '" ' in line else line for line in lines)
        return csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True)
    return map(_split_at_blanks, lines)


def _split_at_blanks(line: str) -> list[str]:
    if not line.isascii():
        line = _GROUPING_SPACE.sub("'", line)
    if '"' not in line:
        return line.split()
    cells = _BLANK_CELL.findall(line)
    return [cell[1:-1].replace('""', '"') if QUOTED.fullmatch(cell) else cell for cell in cells]


def without_comment(cells: list[str]) -> list[str]:
    """Cut off a comment that follows a number."""
    joined = "".join(cells)
    if not any(sign in joined for sign in "#/%!"):
        return cells
    for column, cell in enumerate(cells):
        found = _TRAILING_COMMENT.search(cell if len(cell) > 1 else " ".join(cells[column:][:2]))
        if not found or found.start() >= len(cell) or is_stand_in(cell):
            continue
        before = cell[: found.start()].strip()
        is_name = column == 0 and len(cells) > 1 and is_numeral(cells[1])  # Such as "5% milk".
        if is_numeral(before) and not is_name:
            return [*cells[:column], before]
        if not before and column and is_numeral(cells[column - 1]):
            return cells[:column]
    return cells
