"""The scaling and refinement of `Saddle`, around the supernodal factorisation."""

import math
from collections.abc import Sequence

import numpy as np

from sfp.auto.newton.compiled import Arrays, loop, piece
from sfp.auto.newton.compiled.supernodal import SupernodalLDL, add_solution
from sfp.auto.newton.factorisations import Kernel, SparseLDL
from sfp.auto.newton.matrix import Matrix
from sfp.auto.newton.saddle import Saddle
from sfp.base import Array


class CompiledSaddle(Saddle):
    """Balls, and the kernels that it sharpens to, are left to the base class."""

    def __init__(self, K: Matrix, kernels: Sequence[type[Kernel]]) -> None:
        first = SupernodalLDL if K.is_compiled and kernels[0] is SparseLDL else kernels[0]
        super().__init__(K, [first, *kernels[1:]])

    def _scale(self, freedom: Array, give: Array) -> tuple[Array, Array]:
        if not isinstance(ldl := self.kernel, SupernodalLDL):
            return super()._scale(freedom, give)
        n, m = freedom.size, give.size
        self._scales, self._stiffness, by_row = np.empty(n + m), np.empty(n), np.empty((3, m))
        _scale(ldl.pattern, ldl.entries, freedom, give, self._scales, self._stiffness, by_row)
        self._columns, self._rows, self._give = self._scales[:n], self._scales[n:], by_row[0]
        self.K.counter.applications += 1
        return by_row[1], by_row[2]

    def _refined(
        self, f: Array, g: Array, system: Sequence[Array], accuracy: float, rounds: int
    ) -> tuple[Array, Array]:
        if self._updates or not isinstance(ldl := self.kernel, SupernodalLDL):
            return super()._refined(f, g, system, accuracy, rounds)
        steps, matrix = np.empty((3, f.size + g.size)), (ldl.pattern, ldl.entries)
        sides, factor = (*system, self._scales, f, g), (ldl.shape, ldl.numbers)
        is_accurate, products = refine(*matrix, *factor, sides, accuracy, rounds, steps)
        self._is_accurate = is_accurate if rounds else self._is_accurate
        self.K.counter.applications += products
        return steps[0, : f.size], steps[0, f.size :]

    def proximal_system(self) -> Arrays:
        """For `refine`: the stiffness, the give and the scales. Last comes the extra give."""
        return self._stiffness, self._give + self._proximal, self._scales, self._proximal


@loop
def refine(
    pattern: Arrays,
    entries: Array,
    shape: Arrays,
    numbers: Arrays,
    sides: Arrays,
    accuracy: float,
    rounds: int,
    steps: Array,
) -> tuple[bool, int]:
    """Put (dx, dy) in the first of three rows. Returns whether it needed no refinement, and the
    count of products.
    """
    (stiffness, give, scales, f, g), step, more, rest = sides, steps[0], steps[1], steps[2]
    for i in range(step.size):
        step[i] = 0.0
    add_solution(shape, numbers, scales, f, g, step)
    if not rounds:
        return False, 0
    left, least_side = _residual(pattern, entries, stiffness, give, scales, f, g, step, rest)
    wanted, products = accuracy * least_side, 2
    is_accurate = left < 1e-2 * wanted
    while left > wanted and products <= 2 * rounds:
        for i in range(step.size):
            more[i] = step[i]
        add_solution(shape, numbers, scales, rest[: f.size], rest[f.size :], more)
        now = _residual(pattern, entries, stiffness, give, scales, f, g, more, rest)[0]
        products += 2
        for i in range(step.size if now < left else 0):
            step[i] = more[i]
        if not now < left / 2:
            break
        left = now
    return is_accurate, products


@loop
def _scale(
    pattern: Arrays,
    entries: Array,
    freedom: Array,
    give: Array,
    scales: Array,
    stiffness: Array,
    by_row: Array,
) -> None:
    """`by_row` gets each row's give, total and diagonal entry."""
    (starts, index), n = pattern, freedom.size
    for j in range(n):
        scales[j] = math.sqrt(freedom[j])
        stiffness[j] = 1 / freedom[j] if freedom[j] > 1e-300 else 1e300
    for i in range(give.size):
        total = 0.0
        for p in range(starts[i], starts[i + 1]):
            total += entries[p] * entries[p] * freedom[index[p]]
        total += give[i]
        if 0 < total < math.inf:
            scales[n + i] = 1 / math.sqrt(total)
            by_row[0, i], by_row[1, i], by_row[2, i] = give[i], total, give[i] / total
        else:
            scales[n + i], by_row[0, i], by_row[1, i], by_row[2, i] = 0.0, 0.0, 0.0, 1.0


@piece
def _residual(
    pattern: Arrays,
    entries: Array,
    stiffness: Array,
    give: Array,
    scales: Array,
    f: Array,
    g: Array,
    step: Array,
    rest: Array,
) -> tuple[float, float]:
    """Put the residual in `rest`. Returns its scaled size, and that of the lesser side."""
    (starts, index), n = pattern, stiffness.size
    top = bottom = top_side = bottom_side = 0.0
    for j in range(n):
        rest[j] = f[j] - stiffness[j] * step[j]
    for i in range(give.size):
        dy, image = step[n + i], 0.0
        for p in range(starts[i], starts[i + 1]):
            image += entries[p] * step[index[p]]
            rest[index[p]] -= entries[p] * dy
        rest[n + i] = g[i] - image + give[i] * dy
        left, whole = rest[n + i] * scales[n + i], g[i] * scales[n + i]
        bottom, bottom_side = bottom + left * left, bottom_side + whole * whole
    for j in range(n):
        left, whole = rest[j] * scales[j], f[j] * scales[j]
        top, top_side = top + left * left, top_side + whole * whole
    least = top_side if bottom_side == 0 or 0 < top_side < bottom_side else bottom_side
    return math.sqrt(top) + math.sqrt(bottom), math.sqrt(least)
