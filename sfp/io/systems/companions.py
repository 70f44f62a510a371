"""What a matrix and its right-hand side show about each other, where neither is clear alone.

- If their first columns hold the same values, those are labels.
- A first row of A that could be a header is one, if b has an entry for each of the others.
- The decimal mark that b shows is A's too.
"""

import warnings
from contextlib import suppress
from dataclasses import replace

from sfp.base import InputError
from sfp.io.atomic import PathLike
from sfp.io.systems.names import shared
from sfp.io.tables.reader import read_table
from sfp.io.tables.table import Layout, Table


def agreed_layouts(
    matrix: PathLike, rhs: PathLike, layout: Layout, vector_layout: Layout
) -> tuple[Layout, Layout] | None:
    """The layouts of A and b, with as little added as makes them agree."""
    for labels in (None, True) if layout.labels is None else (layout.labels,):
        other = replace(vector_layout, labels=vector_layout.labels or labels)
        b, b_header = _read(rhs, replace(other, vector=True))
        if b is None:
            continue
        A, header = _read(matrix, own := replace(layout, labels=labels))
        if A is None and layout.decimal is None:
            A, header = _read(matrix, own := replace(own, decimal=b.decimal))
        if A is None or b.values.shape != (rows := A.values.shape[0], 1):
            continue
        if labels == layout.labels or shared(A.row_names or (), b.row_names or ()) == rows:
            return replace(own, header=header), replace(other, header=b_header)
    return None


def _read(spec: PathLike, layout: Layout) -> tuple[Table | None, bool | None]:
    """The table, less a first row that is much like a header, and the `header` that gives it."""
    with warnings.catch_warnings(), suppress(InputError):
        warnings.simplefilter("ignore")  # The reading that is chosen is made again.
        for header in (layout.header, True):
            table = read_table(spec, replace(layout, header=header))
            if not any(doubt.serious for doubt in table.ambiguities):
                return table, header
    return None, None
