"""A table of numbers, and the choices that settle how an ambiguous one is read."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from sfp.base import InputError

Names = tuple[str, ...]
MAX_ROWS, MAX_COLUMNS = 1_048_576, 16_384  # of a sheet
RHS_TITLES = ("rhs", "right-hand side")


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What is known about a text file or a sheet. `None` leaves it to the file to show."""

    header: bool | None = None
    labels: bool | None = None
    skip_rows: int = 0
    delimiter: str | None = None
    """One character; a space stands for any run of blanks."""
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    empty: float | None = None
    """The value of an empty cell."""
    allow_infinite: bool = False
    column: str | None = None
    """The name of the only column that must hold numbers."""
    vector: bool = False
    """Only one row or one column of numbers is expected."""

    def picks(self, title: str | None) -> bool:
        """Whether `column` has this title, in any letter case."""
        return (
            None not in (title, self.column)
            and str(title).casefold() == str(self.column).casefold()
        )


class LayoutError(InputError):
    """A table that is ambiguous or has a hole. `flags` says how `sfp solve` can settle it."""

    def __init__(self, message: str, flags: str = "") -> None:
        super().__init__(message)
        self.flags = flags

    def with_flags(self) -> str:
        return f"{self} Or pass {self.flags}." if self.flags else str(self)


@dataclass(frozen=True)
class Ambiguity:
    """A first row or column that was read as numbers, but counts like a header or an index."""

    about_header: bool
    error: LayoutError
    serious: bool


@dataclass(frozen=True, eq=False)
class Table:
    """A dense or sparse matrix, with its names and with notes on how it was read."""

    values: Any
    source: str
    row_names: Names | None = None
    column_names: Names | None = None
    notes: tuple[str, ...] = ()
    ambiguities: tuple[Ambiguity, ...] = ()
    row_numbers: Sequence[int] = ()
    """Where each row stands in a text file or a sheet."""
    header_row: int | None = None
    gaps: Sequence[int] = ()
    """The blank rows of a single column, each of which may be an empty cell."""
    label_title: str = ""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, if any cell has one."""
    other_columns: tuple[tuple[str, Sequence[Any]], ...] = ()
    """The title and cells of each column that was left out. One of them may name the rows."""

    def with_gaps(self, is_blank: Callable[[int], bool]) -> "Table":
        if self.values.shape[1] > 1 or self.row_names or self.other_columns:
            return self
        # A phrase is a title, which a blank row may well follow.
        named = self.column_names and " " not in self.column_names[0]
        top = (named and self.header_row) or self.row_numbers[0]
        return replace(self, gaps=list(filter(is_blank, range(top, self.row_numbers[-1]))))

    def refuse_gaps(self) -> None:
        if self.gaps:
            raise LayoutError(
                f"{place(self.source, self.gaps[0], 1)}: the cell is empty. Fill it in, or remove "
                "the row if no entry is missing."
            )

    def report_ambiguities(self, *, with_flags: bool = False) -> None:
        """Stop at a serious ambiguity, and warn of the others."""
        for ambiguity in self.ambiguities:
            if ambiguity.serious:
                raise ambiguity.error
        for ambiguity in self.ambiguities:
            warnings.warn(
                ambiguity.error.with_flags() if with_flags else str(ambiguity.error), stacklevel=2
            )


def place(source: object, row: int, column: int) -> str:
    """Where a cell is, counting from 1 as an editor does."""
    return f"{source}, row {row}, column {column}"


def quoted(text: str, most: int = 40) -> str:
    """A cell's text for a message."""
    return repr(text if len(text) <= most else text[:most] + "…")
