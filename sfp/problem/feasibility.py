"""A, C, Q and the objective, checked and taken apart into blocks."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sfp.base import Array, InputError, epsilon, norm
from sfp.base.differences import Differences
from sfp.base.operators import Counted, as_operator, is_probed, labels_of
from sfp.problem.objectives import L1, Nearest, Objective, TotalVariation
from sfp.sets import Box, ConvexSet, DoseVolume
from sfp.sets.boxes import Whole
from sfp.sets.composite import Composite
from sfp.sets.custom import as_set


@dataclass(frozen=True, eq=False)
class Block:
    """One constraint Bv ∈ S, where v is Ax for a piece of Q and x for a piece of C."""

    B: Counted | None
    S: ConvexSet
    on_data: bool
    size: int

    def forward(self, v: Array) -> Array:
        return v if self.B is None else self.B.forward(v)

    def adjoint(self, y: Array) -> Array:
        return y if self.B is None else self.B.adjoint(y)


class Problem:
    """Minimise the objective over all x in C whose image under each block lies in its set.

    `C` is the piece of the user's C that iterates are projected on. `blocks` holds the pieces
    of Q, then the other pieces of C, and `on_x` all those of C as they were given. Vectors are
    flat, and have the precision of A.
    """

    def __init__(
        self,
        A: Any,
        C: Any,
        Q: Any,
        objective: Objective | None = None,
        tol: float | None = None,
        *,
        is_complex: bool = False,
    ) -> None:
        operator, domain, target = as_operator(A), as_set(C), as_set(Q)
        objective = Nearest() if objective is None else objective
        if not isinstance(objective, Nearest | L1):
            raise InputError(
                f"objective is {objective!r}. Give sfp.Nearest(anchor), sfp.L1(transform) or "
                "sfp.TotalVariation(shape)."
            )
        row_labels, column_labels = labels_of(operator)
        self.labels = column_labels or domain._labels or objective._labels
        domain, objective = domain._in_order(self.labels), objective._in_order(self.labels)
        target = target._in_order(row_labels)
        is_complex |= any(part._is_complex() for part in (domain, target, objective))
        single = np.dtype(operator.dtype).char in "efF"
        is_complex |= np.dtype(operator.dtype).kind == "c"
        self.dtype = np.result_type(np.float32 if single else np.float64, 1j if is_complex else 1.0)
        self.tol = (1e-4 if single else 1e-6) if tol is None else tol
        self.A = Counted(operator, self.dtype)
        self.A.applications += is_probed(A)
        self.size = self.A.shape[1]
        self.shape = tuple(map(int, operator.dims))
        self.objective = objective._fitted(self.shape, self.dtype)
        self.Q = target
        # Its entries are samples of one quantity, in one unit.
        self.is_image = len(self.shape) > 1 or isinstance(objective, TotalVariation)
        require_convex(domain)
        self.on_x = on_x = self._blocks(domain, self.shape, on_data=False)
        plain = sorted((b for b in on_x if b.B is None), key=lambda b: not isinstance(b.S, Box))
        self.C: ConvexSet = plain[0].S if plain else Whole()
        on_data = self._blocks(target, tuple(map(int, operator.dimsd)), on_data=True)
        self.blocks = (*on_data, *(block for block in on_x if block not in plain[:1]))
        self.is_convex = not any(isinstance(block.S, DoseVolume) for block in on_data)

    def _blocks(self, whole: ConvexSet, shape: tuple[int, ...], on_data: bool) -> list[Block]:
        name = "Ax" if on_data else "x"
        whole._check_size(math.prod(shape), name)
        blocks = []
        for B, S in whole._pieces():
            counted = None if B is None else Counted(B, self.dtype, "B")
            image_shape = shape if B is None else tuple(map(int, B.dimsd))
            fitted = S._fitted(image_shape, self.dtype, name if B is None else "Bx")
            blocks.append(Block(counted, fitted, on_data, math.prod(image_shape)))
        return blocks

    def nearest_to(self, anchor: Array | float = 0.0, tol: float | None = None) -> "Problem":
        """The same constraints and product count, with the solution nearest to `anchor` sought."""
        other = copy.copy(self)
        other.objective = Nearest(anchor)._fitted(self.shape, self.dtype)
        other.tol = self.tol if tol is None else tol
        vars(other).pop("origin", None)
        return other

    def within(
        self, radius: float, C: ConvexSet | None = None, Q: ConvexSet | None = None
    ) -> "Problem":
        """With this radius for Q, which is one set, and the same product count.

        A C or Q that is given takes the place of the problem's own.
        """
        other, (block,) = copy.copy(self), self.blocks
        other.Q = (Q or block.S)._fitted(tuple(self.A.operator.dimsd), self.dtype, "Ax")
        if radius or hasattr(other.Q, "radius"):
            vars(other.Q)["radius"] = radius
        other.blocks = (replace(block, S=other.Q),)
        other.C = self.C if C is None else C._fitted(self.shape, self.dtype, "x")
        for stale in ("origin", "_holds_zero", "_least_length"):
            vars(other).pop(stale, None)
        return other

    def check_adjoints(self) -> None:
        others = [block.B for block in self.blocks] + [getattr(self.objective, "_W", None)]
        for counted in (self.A, *others):
            if counted is not None and not isinstance(counted.operator, Differences):
                counted.check_adjoint()

    def images(self, x: Array, Ax: Array | None = None) -> list[Array]:
        """What each block constrains, for one product with A."""
        data = self.A.forward(x) if Ax is None else Ax
        return [block.forward(data if block.on_data else x) for block in self.blocks]

    def data_multiplier(self, multipliers: Sequence[Array]) -> Array:
        """The multipliers of Q's pieces, gathered into one vector of the size of Ax."""
        pairs = zip(self.blocks, multipliers, strict=False)
        first, *others = (block.adjoint(y) for block, y in pairs if block.on_data)
        return sum(others, first)

    def pull_back(self, multipliers: Sequence[Array]) -> Array:
        """The adjoint of `images`."""
        pairs = zip(self.blocks, multipliers, strict=False)
        on_x = (block.adjoint(y) for block, y in pairs if not block.on_data)
        return sum(on_x, self.A.adjoint(self.data_multiplier(multipliers)))

    @cached_property
    def gains(self) -> list[float]:
        """The typical length of each block's image of a unit vector."""
        return [
            (self.A.gain if block.on_data else 1.0) * (1.0 if block.B is None else block.B.gain)
            for block in self.blocks
        ]

    @cached_property
    def origin(self) -> Array:
        """The point of C that is best when there is no other constraint."""
        anchor = getattr(self.objective, "anchor", None)
        return self.C.project(np.zeros(self.size, self.dtype) if anchor is None else anchor)

    @cached_property
    def _holds_zero(self) -> list[bool]:
        return [not b.S.project(np.zeros(b.size, self.dtype)).any() for b in self.blocks]

    @cached_property
    def _least_length(self) -> float:
        return 1e-3 * norm(self.origin)

    @property
    def most_radii(self) -> float:
        """The longest yardstick of a ball, in radii. It allows 100 tol of the radius, up to 5%."""
        return min(100.0, max(1.0, ratio(0.05, self.tol)))

    def yardsticks(self, x: Array, contacts: Sequence[Array]) -> list[float]:
        """For each block, the length to which its distance from a point of its set is compared.

        That is the length of the point. Where the set holds 0 the point may vanish, so what
        the block could make of x counts too. No tolerance asks for less than rounding allows.
        """
        length = max(norm(x), self._least_length)
        rounding = 4 * epsilon(self.dtype) / max(self.tol, epsilon(self.dtype))
        return [
            min(
                max(block.S._yardstick(contact), gain * length * (1e-2 if holds_zero else 0.0)),
                self.most_radii * block.S._radius or math.inf,
            )
            + min(rounding, 1.0) * norm(contact)
            for block, contact, gain, holds_zero in zip(
                self.blocks, contacts, self.gains, self._holds_zero, strict=True
            )
        ]

    def mismatch(self, x: Array, images: Sequence[Array], contacts: Sequence[Array]) -> float:
        """The largest relative distance from an image to the given point of its set."""
        distances = (norm(image - at) for image, at in zip(images, contacts, strict=True))
        return max(map(ratio, distances, self.yardsticks(x, contacts)))

    def contacts(self, images: Sequence[Array]) -> list[Array]:
        """The nearest point of each block's set."""
        return [block.S.project(image) for block, image in zip(self.blocks, images, strict=True)]

    def data_distance(self, images: Sequence[Array]) -> float:
        """The distance from Ax to Q, or to its farthest piece."""
        pairs = zip(self.blocks, images, strict=True)
        return max(block.S.distance(image) for block, image in pairs if block.on_data)

    def residual(self, Ax: Array) -> float:
        """The distance from Ax to Q, by a bounded iteration if Q has several pieces."""
        if not self.is_convex:  # That iteration need not settle, so the farthest piece stands in.
            return max(b.S.distance(b.forward(Ax)) for b in self.blocks if b.on_data)
        if isinstance(self.Q, Composite):
            return norm(Ax - self.Q._approach(Ax, 1e-3 * self.tol, 2000)[0])
        return self.blocks[0].S.distance(Ax)


def require_convex(C: ConvexSet) -> None:
    if any(isinstance(S, DoseVolume) for _, S in C._pieces()):
        raise InputError(
            "DoseVolume is not convex, and C must be. Put it in Q, or use sets.TailMean with the "
            "same arguments, which is convex and implies it."
        )


def ratio(part: float, whole: float) -> float:
    """part / whole, where nothing of nothing is 0."""
    return part / whole if whole else (math.inf if part else 0.0)
