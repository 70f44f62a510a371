"""Numbers as people and programs write them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from sfp.io.tables.table import LayoutError, place, quoted

_SIGNS = {"\u2212": "-", "\u2013": "-", "\u2010": "-", "\u2011": "-", "\uff0d": "-", "∞": "inf"}
_SPELLINGS = str.maketrans(_SIGNS | dict.fromkeys("\xa0\u202f\u2009", " ") | {"’": "'", "．": "."})
# Fortran gives its exponent a sign, or its number a point. 1974Q1 has neither.
_FORTRAN_LETTER = re.compile(r"(?<=[\d.])[dDqQ](?=[+-]\d)|(?<=\.)[dD](?=\d)|(?<=\.)(\d+)[dD](?=\d)")
_FORTRAN_BARE = re.compile(r"^([+-]?\d?\.\d+)([+-]\d{3})$")  # 1.0-100, with no room for the E.
_YEAR, _TIME = r"[12]\d{3}", r"\d\d?:\d\d(:\d\d([.,]\d+)?)?([+-]\d\d:?\d\d)?"
_DAY = rf"{_YEAR}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]{_YEAR}|\d\d?/\d\d?/\d\d"
_DATE = re.compile(
    rf"({_DAY})( {_TIME}|/({_DAY}))?|{_TIME}|{_YEAR}[-/](\d\d|{_YEAR})|\d\d?[-/]{_YEAR}"
    rf"|{_YEAR}[- ]?[A-Zqm]\d\d?"
)
_BLANK_GROUPS = re.compile(r"[+-]?\d{1,3}([ ']\d{3})+(\.\d*)?")
_IMAGINARY = re.compile(r"(?<=[\d.])\s*\*?(?:[ijIJ]|im)$")
_GROUPS = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark}\d*)?")
    for mark, group in (".,", ",.")
}
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DIGITS_AND_SIGNS = re.compile(r"[\W\d]*\d[\W\d]*")
_STAND_IN = re.compile(
    r"NA|N/A|n/a|NULL|null|None|TRUE|FALSE|True|False|true|false|#N/A|#[A-Z/0]+[!?]|[-?.*]+|#{3,}"
)
MARKS = {"point": ".", "comma": ","}


class Stored(str):
    """A number that a workbook stores as one, so that its spelling is beyond question."""


def parse_number(text: str, mark: str = ".") -> float | complex | None:
    """The value of `text` with this decimal mark, or `None` if it is not a number."""
    if isinstance(text, Stored):
        return float(text)
    text = text.translate(_SPELLINGS).strip()
    group = "," if mark == "." else "."
    if _GROUPS[mark].fullmatch(text):
        text = text.replace(group, "")
    if group in text or "_" in text:
        return None
    text = text.replace(mark, ".")
    try:
        return float(text)
    except ValueError:
        return _parse_unusual(text)


def _parse_unusual(text: str) -> float | complex | None:
    if _BLANK_GROUPS.fullmatch(text):
        text = re.sub("[ ']", "", text)
    text = _FORTRAN_BARE.sub(r"\1e\2", _FORTRAN_LETTER.sub(r"\1e", text))
    bare = text[1:-1] if text.startswith("(") and text.endswith(")") else text
    bare, imaginary = _IMAGINARY.subn("j", bare.strip())
    try:
        if imaginary:
            return complex(re.sub(r"\s*([+-])\s*", r"\1", bare).replace("+-", "-"))
        return float(text)
    except ValueError:
        return None


def is_numeral(text: str) -> bool:
    """Whether `text` is a number with either decimal mark."""
    return parse_number(text) is not None or parse_number(text, ",") is not None


def is_stand_in(text: str) -> bool:
    """Whether `text` is what a program writes in place of a number, such as NA or #DIV/0!."""
    return bool(_STAND_IN.fullmatch(text))


def is_date(text: str) -> bool:
    """Whether `text` is a day, a time, or a period such as 2024-01 or 1974Q1."""
    return bool(_DATE.fullmatch(text))


def is_word(text: str) -> bool:
    """Whether `text` can only be a name: not a number, nor a spoilt one such as 5% or NA.

    A date, a time or a period is a name.
    """
    spoilt = (_DIGITS_AND_SIGNS.fullmatch(text) and not is_date(text)) or is_stand_in(text)
    return bool(text) and not spoilt and not is_numeral(text)


def has_figure(text: str) -> bool:
    """Whether `text` is a number written in digits, sound or spoilt."""
    return any(map(str.isdigit, text)) and not is_word(text) and not is_stand_in(text)


@dataclass(frozen=True)
class Cell:
    text: str
    row: int
    column: int


def decimal_mark(cells: Iterable[Cell], source: str, stated: str | None, semicolons: bool) -> str:
    """The decimal mark that `cells` show, or that was `stated` if they leave it open."""
    sure: dict[str, Cell] = {}
    unsure: dict[str, Cell] = {}  # Such as 1,234, by the sign in them.
    grouped = False
    for cell in cells:
        text = cell.text.translate(_SPELLINGS)
        if _EITHER_MARK.fullmatch(text):
            unsure.setdefault(text[-4], cell)
            continue
        marks = [mark for mark in ".," if parse_number(text, mark) is not None]
        if len(marks) == 1:
            sure.setdefault(marks[0], cell)
            grouped = grouped or ("," if marks[0] == "." else ".") in text
    if len(sure) == 2:
        raise _mixed(sure["."], sure[","], source)
    mark = next(iter(sure), MARKS.get(stated or "", "."))
    if grouped or mark == MARKS.get(stated or ""):
        return mark
    # Where semicolons separate, a point is as likely to group thousands as a comma is elsewhere.
    ambiguous = unsure.get("," if mark == "." else ".")
    ambiguous = ambiguous or (unsure.get(".") if semicolons and not sure else None)
    if ambiguous and sure and stated:
        raise _mixed(sure[mark], ambiguous, source)
    if ambiguous:
        raise ambiguous_mark(ambiguous, source)
    return mark


def ambiguous_mark(cell: Cell, source: str) -> LayoutError:
    point, comma = (f"{parse_number(cell.text, mark):.12g}" for mark in ".,")
    return LayoutError(
        f"{place(source, cell.row, cell.column)}: {quoted(cell.text)} could be {point} or {comma}. "
        "Save the file with decimal points and no thousands separators.",
        f"--decimal point for {point} or --decimal comma for {comma}",
    )


def _mixed(first: Cell, second: Cell, source: str) -> LayoutError:
    return LayoutError(
        f"{place(source, second.row, second.column)}: {quoted(second.text)} does not have the same "
        f"decimal mark as {quoted(first.text)} in row {first.row}, column {first.column}. "
        "Use one decimal mark throughout."
    )
