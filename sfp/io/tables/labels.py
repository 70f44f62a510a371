"""What tells labels from data: a column's title, and numbers that are unlike the rest."""

import re
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

import numpy as np

from sfp.base import Array
from sfp.io.tables.numerals import parse_number

_INDEX_TITLE = re.compile(
    r"#|no\.|unnamed: 0|level \d|(.* )?(id|index|idx|nr|name|label|code|key)s?"
    r"|(.* )?(no|number)\.?|(row|constraint|equation|eq|variable|var)s?|year|sample|item"
    r"|subject|patient|participant|customer|site|station|sku"
)
_AXIS_TITLE = re.compile(
    r"t|time|date|hour|day|week|month|quarter|period|step|run|trial|case|node|channel|band"
    r"|wavelength|wavenumber|frequency|nm|angle|depth|obs|observation"
)


def plain_title(title: str) -> str:
    """A title in lower case and without its unit: `SampleID (new)` is `sample id`."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", re.sub(r"[(\[].*", "", title))
    return " ".join(words.lower().split())


def is_index_title(title: str) -> bool:
    """Whether a column with this title holds labels, be they words or numbers."""
    return bool(_INDEX_TITLE.fullmatch(plain_title(title)))


def is_axis_title(title: str) -> bool:
    """Whether this is a quantity that tables are often listed by, though it may be a variable."""
    return bool(_AXIS_TITLE.fullmatch(plain_title(title)))


def name_pattern(name: str) -> str:
    """What the names of one series, such as x1 and x2, u and v, or Tea and Milk, have in common."""
    if re.search(r"\d", name):
        return re.sub(r"\d+", "0", name)
    words = name.split()
    return " ".join(("A" if word[0].isupper() else "a") * min(len(word), 2) for word in words)


def are_of_a_series(name: str, other: str) -> bool:
    """As x1 and x2 are, or u and v. Any two plain words are alike, which says nothing."""
    pattern = name_pattern(name)
    return pattern == name_pattern(other) and (len(pattern) == 1 or "0" in pattern)


def are_distinct(labels: Sequence[object]) -> bool:
    return "" not in labels and len(set(labels)) == len(labels)


def joined(levels: Iterable[Sequence[str]]) -> list[str]:
    """One name from several levels. An outer one is blank where a sheet has merged its cells."""
    *outer, inner = levels
    filled: list[Iterable[str]] = [
        accumulate(level, lambda above, cell: cell or above) for level in outer
    ]
    return [" ".join(filter(None, parts)) for parts in zip(*filled, inner, strict=True)]


def count_start(cells: Sequence[str]) -> int | None:
    """The first of `cells`, if they count up in ones."""
    if not cells or not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
        return None
    counts = all(int(after) == int(before) + 1 for before, after in pairwise(cells))
    return int(cells[0]) if counts else None


def real_values(cells: Iterable[str]) -> Array:
    """The values of the cells, with NaN for any that is not a finite real number."""
    numbers = (parse_number(cell, "," if "," in cell else ".") for cell in cells)
    return np.array([n if isinstance(n, float) and abs(n) < 1e300 else np.nan for n in numbers])


def are_years(values: Array) -> bool:
    """Whether these are years. Round ones alone, such as 2000, are more often amounts."""
    recent = (values >= 1900) & (values <= 2100) & (values == values.round())
    return bool(recent.all() and (values % 50).any())


def is_ordered(values: Array) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def regularity(values: Array) -> int:
    """How much distinct numbers look like a scale, in any order: from 0 to 2."""
    ordered = np.sort(values)
    steps = np.diff(ordered)
    if not steps.size or not (steps > 0).all() or ordered[0] < 0:
        return 0
    if are_years(values):
        return 2
    if not np.allclose(steps, steps[0], 1e-6, 0):
        return 0
    if values.size == 2:
        return int(steps[0] == 1 and (ordered[0] == 0 or ordered[0] >= 100))
    return 1 + (values.size > 4)


def are_like_labels(line: Sequence[str], rest: Sequence[str]) -> bool:
    """Whether distinct numbers are a scale, or are unlike the rest."""
    return are_distinct(line) and bool(regularity(real_values(line)) or contrast(line, rest))


def contrast(line: Sequence[str], rest: Sequence[str]) -> int:
    """In how many ways, of spelling and size, a line of numbers is unlike the rest: 0 to 2."""
    values, others = real_values(line), np.abs(real_values(rest))
    if not (values >= 0).all() or np.isnan(others).all():
        return 0
    least = 9 if len(rest) > len(line) else 99  # Beside one other line, size says little.
    larger = values.min() > max(5 * np.nanmax(others), values.max() / 4, least)
    return int(larger and max(map(len, line)) < 10) + _is_spelt_differently(line, rest)


def _is_spelt_differently(line: Sequence[str], rest: Sequence[str]) -> bool:
    if all(map(str.isdecimal, line)):
        return share_of_fractions(rest) > 0.75
    if share_of_fractions(rest) == 0:
        return share_of_fractions(line) == 1 and regularity(real_values(line)) > 0
    return is_rounder(line, rest)


def is_rounder(line: Sequence[str], rest: Sequence[str]) -> bool:
    """Whether short numbers stand beside others that are written at full precision."""
    return max(map(len, line)) < 7 and 4 * sum(len(cell) > 12 for cell in rest) > 3 * len(rest)


def share_of_fractions(cells: Sequence[str]) -> float:
    return sum("." in cell or "," in cell for cell in cells) / len(cells)
