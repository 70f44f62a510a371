"""The linear system behind every step, regularized, factorised and refined."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from sfp.auto.newton.factorisations import Kernel
from sfp.auto.newton.matrix import Matrix
from sfp.base import Array, norm
from sfp.base.deadline import need

_RETRIES = 5
ROUGH = 1e-7
_MOST_ROUNDS = 8


class Breakdown(ArithmeticError):
    """No regularization made the factorisation work."""


class Saddle:
    """dx / freedom + Kᵀdy = f and K dx − (give − Σ uuᵀ) dy = g.

    A freedom of 0 fixes a column, and an infinite give drops a row. Each u belongs to a ball.
    The factorised matrix has a little more give, relative to each row. That makes a step a
    proximal one, so dependent rows do no harm and the limit is not biased.
    """

    def __init__(self, K: Matrix, kernels: Sequence[Callable[[Matrix], Kernel]]) -> None:
        self.K, self.kernel, self._sharper = K, kernels[0](K), list(kernels[1:])
        self._seconds = 0.0  # of the last factorisation

    def sharpen(self) -> bool:
        """Go over to the next kernel, which regularizes less. False if there is none."""
        if not self._sharper:
            return False
        self.kernel = self._sharper.pop(0)(self.K)
        return True

    def shortfall(self, dy: Array) -> Array:
        """What a proximal step leaves undone of each row."""
        return self._proximal * dy

    def factor(self, freedom: Array, give: Array, normals: Sequence[Array] = ()) -> None:
        need(self._seconds)
        began, (total, diagonal) = time.perf_counter(), self._scale(freedom, give)
        for attempt in range(_RETRIES):
            extra = self.kernel.regularization * 100.0**attempt
            try:
                self.kernel.factor(self._rows, self._columns, diagonal + extra)
                self._proximal = extra * total
                break
            except (np.linalg.LinAlgError, RuntimeError):
                continue
        else:
            raise Breakdown
        self._seconds = time.perf_counter() - began
        self._is_accurate = False  # until a solve has shown that it needs no refinement
        self._updates: list[tuple[Array, Array, Array, float]] = []
        for u in normals:  # Sherman and Morrison, one ball at a time
            dx, dy = self._apply(np.zeros_like(freedom), u)
            self._updates.append((u, dx, dy, max(1 + float(u @ dy), 1e-15)))

    def _scale(self, freedom: Array, give: Array) -> tuple[Array, Array]:
        """Bring the rows to length 1. Returns their squared lengths and the scaled give."""
        total = self.K.squares.forward(freedom) + give
        live = (total > 0) & (total < np.inf)
        self._stiffness, self._give = 1 / np.maximum(freedom, 1e-300), np.where(live, give, 0.0)
        self._rows, self._columns = live / np.sqrt(np.where(live, total, 1.0)), np.sqrt(freedom)
        return np.where(live, total, 0.0), np.where(live, self._give * self._rows**2, 1.0)

    def _apply(self, f: Array, g: Array) -> tuple[Array, Array]:
        top, bottom = self.kernel.solve(self._columns * f, self._rows * g)
        dx, dy = self._columns * top, self._rows * bottom
        for u, ux, uy, pivot in self._updates:
            share = (u @ dy) / pivot
            dx, dy = dx - share * ux, dy - share * uy
        return dx, dy

    def proximal_step(self, f: Array, g: Array, rounds: int) -> tuple[Array, Array]:
        """The solution with the extra give, which exists even if the equations conflict."""
        system = self._stiffness, self._give + self._proximal
        rounds = 0 if self._is_accurate else rounds
        return self._refined(f, g, system, ROUGH, rounds)

    def exact_step(self, f: Array, g: Array, stiffness: Array | None = None) -> tuple[Array, Array]:
        """As near as refinement gets to the solution with no extra give, and this stiffness."""
        system = self._stiffness if stiffness is None else stiffness, self._give
        return self._refined(f, g, system, 0.0, _MOST_ROUNDS)

    def _refined(
        self, f: Array, g: Array, system: Sequence[Array], accuracy: float, rounds: int
    ) -> tuple[Array, Array]:
        dx, dy = self._apply(f, g)
        if not rounds:
            return dx, dy
        sides = [size for size in (norm(self._columns * f), norm(self._rows * g)) if size]
        left, f_left, g_left = self._residual(f, g, dx, dy, system)
        wanted = accuracy * min(sides, default=0.0)
        self._is_accurate = left < 1e-2 * wanted
        for _ in range(rounds):
            if left <= wanted:
                break
            more_x, more_y = self._apply(f_left, g_left)
            more_x, more_y = dx + more_x, dy + more_y
            now, f_left, g_left = self._residual(f, g, more_x, more_y, system)
            if now < left:
                dx, dy = more_x, more_y
            if not now < left / 2:
                break
            left = now
        return dx, dy

    def _residual(
        self, f: Array, g: Array, dx: Array, dy: Array, system: Sequence[Array]
    ) -> tuple[float, Array, Array]:
        stiffness, give = system
        f = f - self.K.adjoint(dy) - stiffness * dx
        g = g - self.K.forward(dx) + give * dy
        for u, *_ in self._updates:
            g -= (u @ dy) * u
        return norm(self._columns * f) + norm(self._rows * g), f, g
