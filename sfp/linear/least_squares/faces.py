"""Primal-dual active-set steps for a sparse fit (Hintermüller, Ito and Kunisch, SIAM Journal on
Optimization 13, 2002).

Each step is the best fit on one face of the polyhedron. The next face keeps the limits whose
multipliers have the right sign, and adds those that are broken. That is quick, and exact once it
ends, but it need not end.
"""

import math
from collections.abc import Callable, Generator
from functools import cached_property
from typing import Any

import numpy as np
import qdldl
import scipy.sparse

from sfp.auto.newton.equilibration import inverse
from sfp.auto.newton.factorisations import PivotedLU
from sfp.auto.newton.matrix import Matrix, scaled_values
from sfp.auto.newton.saddle import Saddle
from sfp.base import Array, epsilon, norm, random_vector
from sfp.base.deadline import need
from sfp.base.entries import with_values
from sfp.base.operators import Counted, vector_product
from sfp.linear.least_squares.polyhedron import Polyhedron

_EPS = epsilon(float)
_EXACT = 1e-12  # of a row's or a slope's own terms
_SETTLED = 1e-9  # a relative step
RESOLVED = 1e-5  # One random vector in 100,000 has so small a part along a given direction.
_MOST_PROBES = 6


class SparseSystem:
    """A with columns of about length 1, and G with such rows. x = `units` · v."""

    def __init__(self, A: Any, polyhedron: Polyhedron, counter: Counted) -> None:
        G, n, self.counter = scipy.sparse.csr_array(polyhedron.G), polyhedron.size, counter
        self.units = _inverse_lengths(A.indices, A.data, n)
        self.A = with_values(A, A.data * self.units[A.indices])
        of_row = np.repeat(np.arange(G.shape[0]), np.diff(G.indptr))
        rows = _inverse_lengths(of_row, G.data * self.units[G.indices], G.shape[0])
        self.G = with_values(G, scaled_values(G, rows, self.units))
        both = np.concatenate([1 / self.units, rows])
        self.lower, self.upper = polyhedron.lower * both, polyhedron.upper * both
        self.fixed, self.size = self.lower == self.upper, n
        self.A_times, self.A_sizes = _products(self.A)
        self.G_times, self.G_sizes = _products(self.G)

    @cached_property
    def K(self) -> Matrix:
        return Matrix(scipy.sparse.vstack([self.A, self.G], format="csr"), self.counter)

    def slope(self, x: Array, y: Array, b: Array | float) -> Array:
        """Of the Lagrangian."""
        self.counter.applications += 2
        return self.A_times[1](self.A_times[0](x) - b) + self.G_times[1](y)

    def slope_terms(self, x: Array, y: Array, b: Array) -> Array:
        terms = self.A_sizes[1](self.A_sizes[0](abs(x)) + abs(b)) + self.G_sizes[1](abs(y))
        return terms + _EPS * terms.max() + np.finfo(float).tiny


def _products(M: Any) -> list[tuple[Callable[[Array], Array], ...]]:
    """With M and its transpose, and then with the magnitudes of their entries."""
    pair, sizes = (M, M.T), abs(M.data)
    return [
        tuple(vector_product(each) for each in pair),
        tuple(vector_product(with_values(each, sizes)) for each in pair),
    ]


def _inverse_lengths(lines: Array, values: Array, count: int) -> Array:
    """Powers of two, so that the change of units is exact."""
    return np.exp2(np.log2(inverse(np.bincount(lines, abs(values), count))).round())


class Gram:
    """QDLDL on [[AᵀA, Gᵀ], [G, 0]], of which only the diagonal changes from face to face.

    A long row of A would fill AᵀA, so it stands beside G's.
    """

    _RIDGE, _SLACK, _RIGID = 1e-11, 1e-8, 1e30  # The first two leave half of the digits.

    def __init__(self, system: SparseSystem) -> None:
        A, K = system.A, system.G
        if (is_long := _are_long(A)).any():
            A, K = A[~is_long], scipy.sparse.vstack([K, A[is_long]], format="csr")
        n, count = system.size, K.shape[0]
        gram = A.T.tocsr() @ A
        of_row = np.repeat(np.arange(n), np.diff(gram.indptr))
        below, whole = gram.indices < of_row, np.arange(n + count)
        rows = np.concatenate(
            [of_row[below], n + np.repeat(whole[:count], np.diff(K.indptr)), whole]
        )
        columns = np.concatenate([gram.indices[below], K.indices, whole])
        values = np.concatenate([gram.data[below], K.data, np.ones(whole.size)])
        self._upper = scipy.sparse.csc_matrix((values, (columns, rows)), (whole.size,) * 2)
        self._places = self._upper.indptr[1:] - 1
        self._solver: Any = None
        self._long = np.zeros(is_long.sum())
        self._upper.data[self._places[(limits := system.lower.size) :]] = -1
        self._open = np.append(gram.diagonal() + self._RIDGE, np.full(limits - n, -self._RIGID))
        self._held = np.where(whole[:limits] < n, self._RIGID, -self._SLACK)

    def factor(self, held: Array) -> None:
        self._upper.data[self._places[: held.size]] = np.where(held, self._held, self._open)
        if self._solver is None:
            self._solver = qdldl.Solver(self._upper, upper=True)
        else:
            self._solver.update(self._upper, upper=True)

    def solve(self, f: Array, g: Array) -> tuple[Array, Array]:
        both = self._solver.solve(np.concatenate([f, g, self._long]))
        return both[: f.size], both[f.size : f.size + g.size]


def _are_long(M: Any) -> Array:
    counts = np.diff(M.indptr)
    return counts > max(10 * counts.mean(), 30)


class Augmented:
    """SuperLU on A itself. It is slower, but does not square the condition number."""

    _RIDGE = 1e-22

    def __init__(self, system: SparseSystem) -> None:
        self._saddle, self._rows = Saddle(system.K, [PivotedLU]), np.zeros(system.A.shape[0])
        self._size = system.size

    def factor(self, held: Array) -> None:
        give = np.concatenate([self._rows + 1, np.where(held[self._size :], 0.0, np.inf)])
        self._saddle.factor(~held[: self._size] / self._RIDGE, give)

    def solve(self, f: Array, g: Array) -> tuple[Array, Array]:
        dx, dy = self._saddle.proximal_step(f, np.concatenate([self._rows, g]), 0)
        return dx, dy[self._rows.size :]


class Face:
    """A point, the multipliers of G's rows, and −1 or 1 for each limit of (x, Gx) that holds it.

    Once it is optimal, `pressed` marks the limits whose multipliers are clearly not 0. Every best
    fit keeps those.
    """

    def __init__(self, system: SparseSystem, b: Array, x: Array, y: Array, sides: Array) -> None:
        self.system, self.b, self.x, self.y = system, b, x, y
        self.sides = np.where(system.fixed, -1.0, sides)
        self.slope, self.pressed = 1.0, system.fixed
        self._factorised: tuple[object, Array] | None = None

    def _factor(self, kernel: Gram | Augmented, held: Array) -> None:
        last = self._factorised
        if last is None or last[0] is not kernel or (last[1] != held).any():
            need()
            kernel.factor(held)
            self._factorised = kernel, held

    def settle(self, kernel: Gram | Augmented, steps: int) -> Generator[None, None, bool]:
        """Step until x stops moving and is optimal. A step on the same face refines the last."""
        system, n, step = self.system, self.system.size, math.inf
        for _ in range(steps):
            held = self.sides != 0
            limits = np.where(self.sides > 0, system.upper, system.lower)
            x, y = np.where(held[:n], limits[:n], self.x), self.y * held[n:]
            self._factor(kernel, held)
            miss = np.where(held[n:], limits[n:] - system.G_times[0](x), 0.0)
            dx, dy = kernel.solve(-system.slope(x, y, self.b), miss)
            x, y = x + dx * ~held[:n], y + dy * held[n:]
            change, self.x, self.y = x - self.x, x, y
            if not math.isfinite(size := norm(x)):
                return False
            # Along a null space, rounding moves x for ever, and only Ax comes to rest.
            last, step = step, norm(change)
            is_adrift = last / 2 < step <= 1e-4 * size
            is_still = (norm(system.A_times[0](change)) if is_adrift else step) <= _SETTLED * size
            if is_still and self._is_optimal(change):
                return True
            self._choose_sides(held[:n].any())
            yield
        return False

    def _choose_sides(self, has_bounds: bool) -> None:
        system, x = self.system, self.x
        values = np.concatenate([x, system.G_times[0](x)])
        rounding = np.concatenate([sizes := 16 * _EPS * abs(x), system.G_sizes[0](sizes)])
        broken = 1.0 * (values - rounding > system.upper) - (values + rounding < system.lower)
        slope = system.slope(x, self.y, self.b) if has_bounds else x
        stays = (np.concatenate([-slope, self.y]) * self.sides > 0) | system.fixed
        self.sides = np.where(self.sides != 0, self.sides * stays, broken)

    @cached_property
    def _finest(self) -> float:
        """The least datum or limit that is not 0. It gives a scale to terms that should vanish."""
        sizes = abs(np.concatenate([self.b, self.system.lower, self.system.upper]))
        return float(np.nan_to_num(sizes.min(where=sizes > 0, initial=np.inf), posinf=0.0))

    def _is_optimal(self, change: Array) -> bool:
        """Whether x and y, once made admissible, meet the conditions of optimality."""
        system, n = self.system, self.system.size
        x = np.where(abs(self.x) > abs(change), self.x, 0.0)  # What should vanish only shrinks.
        x = x.clip(system.lower[:n], system.upper[:n])
        y = self.y * ((self.y * self.sides[n:] > 0) | system.fixed[n:])
        slope, image = system.slope(x, y, self.b), system.G_times[0](x)
        can_move = np.where(slope > 0, x > system.lower[:n], x < system.upper[:n])
        terms = system.slope_terms(x, y, self.b) + self._finest
        self.slope = float((abs(slope) * can_move / terms).max())
        contact = image.clip(system.lower[n:], system.upper[n:])
        contact = np.where(y > 0, system.upper[n:], np.where(y < 0, system.lower[n:], contact))
        sizes = system.G_sizes[0](abs(x)) + abs(contact) + self._finest
        if (abs(image - contact) <= _EXACT * sizes).all() and self.slope <= _EXACT:
            noise = 1e3 * _EXACT * np.concatenate([terms, system.G_sizes[0](terms)])
            self.pressed = (np.concatenate([-slope, y]) * self.sides > noise) | system.fixed
            self.x, self.y = x, y
            return True
        return False

    def unresolved(self, kernel: Gram | Augmented) -> Array:
        """What is left of a random vector once the kernel has fitted it away on the pressed face.

        That is next to nothing, unless A is singular there, or too nearly so for the kernel.
        """
        system, n, held = self.system, self.system.size, self.pressed
        self._factor(kernel, held)
        v, y = random_vector(n, float, seed=11) * ~held[:n], np.zeros(self.y.size)
        for _ in range(_MOST_PROBES):
            dv, dy = kernel.solve(-system.slope(v, y, 0.0), -system.G_times[0](v) * held[n:])
            v, y = v + dv * ~held[:n], y + dy * held[n:]
            if norm(v) <= RESOLVED:
                break
        return v
