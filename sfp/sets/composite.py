"""Sets made of other sets. The solver takes them apart instead of projecting on them."""

import math
import warnings
from typing import Any

import numpy as np
import pylops

from sfp.base import Array, epsilon, inner, norm
from sfp.base.differences import Differences, checked_shape
from sfp.base.labels import Labels
from sfp.base.operators import Counted, as_operator, empty_shape, labels_of, with_columns_in_order
from sfp.sets.balls import FieldL1Ball
from sfp.sets.base import ConvexSet
from sfp.sets.boxes import Box, Whole
from sfp.sets.custom import as_set

_MOST_STEPS = 20_000


class Composite(ConvexSet):
    """A set whose projection has no closed form."""

    def _is_complex(self) -> bool:
        return any(
            S._is_complex() or (B is not None and np.dtype(B.dtype).kind == "c")
            for B, S in self._pieces()
        )

    def _project(self, x: Array) -> Array:
        nearest, settled = self._approach(x, 1e-11, _MOST_STEPS)
        if not settled:
            warnings.warn(
                f"The projection on {type(self).__name__} did not settle in {_MOST_STEPS} steps, "
                "so the set may be empty. sfp.solve with sfp.Nearest(x) gives a verdict.",
                RuntimeWarning,
                stacklevel=3,
            )
        return nearest

    def _approach(self, x: Array, accuracy: float, steps: int) -> tuple[Array, bool]:
        """Accelerated ascent, with restarts, on the dual of the nearest-point problem."""
        x = x.astype(np.result_type(x, 1j if self._is_complex() else 1.0))
        pieces = [
            (Counted(pylops.Identity(x.size) if B is None else B, x.dtype), B is None, S)
            for B, S in self._pieces()
        ]
        rates = [
            1 / (len(pieces) * (1.0 if plain else B.norm_bounds.upper or 1.0) ** 2)
            for B, plain, _ in pieces
        ]
        duals = ahead = [np.zeros(B.shape[0], x.dtype) for B, _, _ in pieces]
        accuracy, age = max(accuracy, 10 * epsilon(x.dtype)), 0
        for _ in range(steps):
            nearest = x - sum(B.adjoint(y) for (B, _, _), y in zip(pieces, ahead, strict=True))
            moved, change, uphill = [], 0.0, 0.0
            for (B, _, S), rate, y, last in zip(pieces, rates, ahead, duals, strict=True):
                shifted = y / rate + B.forward(nearest)
                moved.append(rate * (shifted - S.project(shifted)))
                change += norm(moved[-1] - y) ** 2 / rate
                uphill += inner(moved[-1] - y, moved[-1] - last) / rate
            if math.sqrt(change) <= accuracy * max(norm(x), norm(nearest)):
                return nearest, True
            age = age + 1 if uphill > 0 else 0
            ahead = [y + age / (age + 3) * (y - last) for y, last in zip(moved, duals, strict=True)]
            duals = moved
        return nearest, False


class Preimage(Composite):
    """All x with Bx in S, for an operator or matrix B."""

    def __init__(self, B: Any, S: Any) -> None:
        if (empty := empty_shape(B)) is not None and not empty[0]:
            B, S = np.zeros((1, empty[1])), None  # No rows constrain nothing.
        self.B = as_operator(B, "B")
        row_labels, self._labels = labels_of(self.B)
        self.S = as_set(S)._in_order(row_labels)
        self._size = int(self.B.shape[1])
        self.S._check_size(int(self.B.shape[0]), "Bx")

    def _in_order(self, labels: Labels) -> ConvexSet:
        B = with_columns_in_order(self.B, labels, "B")
        return self if B is self.B else Preimage(B, self.S)

    def _pieces(self) -> list[tuple[Any, ConvexSet]]:
        if isinstance(self.S, Whole):
            return [(None, self.S)]
        return [(self.B if outer is None else outer @ self.B, S) for outer, S in self.S._pieces()]


class TVBall(Preimage):
    """Arrays of this shape whose isotropic total variation is at most radius."""

    def __init__(self, radius: float, shape: tuple[int, ...]) -> None:
        sides = checked_shape(shape)
        super().__init__(Differences(sides), FieldL1Ball(radius, len(sides)))


class Intersection(Composite):
    """`S & T`."""

    def __init__(self, members: list[ConvexSet]) -> None:
        self._labels = next((S._labels for S in members if S._labels), None)
        self.members = tuple(S._in_order(self._labels) for S in members)
        self._size = next((S._size for S in members if S._size is not None), None)
        if self._size is not None:
            for member in members:
                member._check_size(self._size, "another set of the intersection")

    def _in_order(self, labels: Labels) -> ConvexSet:
        return Intersection([S._in_order(labels) for S in self.members]) if self._labels else self

    def _pieces(self) -> list[tuple[Any, ConvexSet]]:
        return [piece for member in self.members for piece in member._pieces()]


def intersect(*descriptions: Any) -> ConvexSet:
    """The intersection, in which all boxes have become one box."""
    members: list[ConvexSet] = []
    for S in map(as_set, descriptions):
        members += S.members if isinstance(S, Intersection) else [S]
    whole = Intersection([S for S in members if not isinstance(S, Whole)] or [Whole()])
    boxes = [S for S in whole.members if isinstance(S, Box)]
    # A box of plain arrays is in the order of x, which is not known yet.
    if len(boxes) > 1 and len(orders := {box._labels for box in boxes if box._size}) < 2:
        lower = np.max(np.broadcast_arrays(*(box.lower.ravel() for box in boxes)), axis=0)
        upper = np.min(np.broadcast_arrays(*(box.upper.ravel() for box in boxes)), axis=0)
        others = [S for S in whole.members if not isinstance(S, Box)]
        merged = Box(lower, upper)
        merged._labels = next(iter(orders), None)
        whole = Intersection([merged, *others])
    return whole if len(whole.members) > 1 else whole.members[0]
