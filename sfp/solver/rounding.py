"""Misses that are no more than rounding, in rows whose own terms all but vanish.

Limits come from arithmetic, which leaves 1e-17 where 0 was meant. Such a limit is first taken at
its word, because it may belong to a small quantity. It is taken as 0 only if that fails.
"""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from sfp.auto.newton.cost import least_seconds
from sfp.auto.newton.equilibration import balance
from sfp.auto.newton.translation import Translation, has_explicit_constraints
from sfp.base import Array, epsilon
from sfp.base.operators import labels_of
from sfp.problem import Problem
from sfp.solver.result import Result, Status

# Maros and Mészáros's programs have errors of up to 400 units in the last place of their other
# limits, and of 1 in that of their solutions.
_MOST_UNITS = 256
_TINY = 1e-10  # nobody writes a larger limit by mistake
_ORDINARY = 100.0  # the most that loose limits and unlinked rows say about the size of x
_DUST = 1e-12  # of the finest limit; UBH1 leaves 3e-14
_MOST_PRODUCTS = 100  # to write an operator out


class Scales:
    """The limits of x and then of the rows, in units in which rows and columns are alike.

    Rows and variables that no entry links to each other are measured apart.
    """

    def __init__(self, problem: Problem) -> None:
        self.translation = Translation(problem.nearest_to())
        self.program = program = self.translation.program
        rows, columns = balance(program.K)
        self.units = np.concatenate([columns, 1 / rows])
        self.limits = np.nan_to_num([program.lower, program.upper], posinf=0, neginf=0)
        for ball in program.balls:
            self.limits[:, program.columns :][:, ball.rows] = ball.centre
        self._parts = np.concatenate(program.at_centres().parts[::-1])

    def _of_part(self, extreme: np.ufunc, sizes: Array, absent: float) -> Array:
        found = np.full(self._parts.max() + 1, absent)
        extreme.at(found, self._parts, np.where(sizes > 0, sizes / self.units, absent))
        return found[self._parts] * self.units

    def are_rounding(self, x: Array) -> Array:
        """Which limits are rounding errors beside x, and beside what keeps x from being 0."""
        program, sizes = self.program, abs(self.limits)
        image = program.K.forward(program.origin)
        forced = abs(image - program.contact(image))
        point = np.maximum(abs(program.origin), abs(self.translation.columns(x)))
        linked = self._of_part(np.maximum, np.concatenate([point, forced]), 0.0)
        eps, is_round = epsilon(self.translation.problem.dtype), _are_round(sizes)
        # A loose limit shows a size too, unless it is a round number that may stand for infinity.
        loose = self._of_part(np.maximum, (sizes * ~is_round).max(axis=0), 0.0)
        borrowed = np.maximum(loose, min((sizes / self.units).max(), _ORDINARY) * self.units)
        is_empty = np.append(np.zeros(point.size, bool), program.K.row_sums == 0)
        linked[is_empty] = forced.max()  # A row with no entries has no scale of its own.
        is_lost = (sizes < _TINY) & (sizes <= eps * np.maximum(linked, borrowed))
        is_near = sizes <= eps * np.maximum(_MOST_UNITS * linked, borrowed)
        # A limit such as 0.4 was written on purpose, however large its neighbours are.
        return (sizes > 0) & (is_lost | (is_near & ~is_round))

    @cached_property
    def _finest(self) -> Array:
        """For each row, the least linked limit that is not 0."""
        sizes = np.where(self.limits, abs(self.limits), np.inf).min(axis=0)
        finest = self._of_part(np.minimum, sizes, np.inf)[self.program.columns :]
        return np.where(finest < np.inf, finest, 0.0)

    def violation(self, x: Array) -> float:
        """The largest miss over its row's terms, apart from rounding on the finest linked limit.

        A solution that fades away meets its faintest rows no better than that.
        """
        K, point = self.program.K, self.translation.columns(x)
        image = K.forward(point)
        contact = self.program.contact(image)
        miss, terms = abs(image - contact), K.magnitudes.forward(abs(point)) + abs(contact)
        is_dust = (miss <= _DUST * self._finest) & (terms <= _DUST**0.5 * self._finest)
        counts = (miss > 0) & ~is_dust
        return float((miss[counts] / terms[counts]).max(initial=0.0))

    def zeroed(self, marked: Array) -> Problem:
        """The problem with the marked limits set to 0."""
        problem, n = self.translation.problem, self.program.columns
        step, other = 1 + (problem.dtype.kind == "c"), copy.copy(problem)
        vars(other).pop("origin", None)
        vars(other).pop("_holds_zero", None)
        spans, blocks = self.translation.spans, problem.blocks
        other.blocks = tuple(
            replace(block, S=block.S._zeroed(*marked[:, n:][:, span][:, ::step]))
            for block, span in zip(blocks, spans, strict=False)
        )
        has_rows = len(spans) > len(blocks)
        own = marked[:, n:][:, spans[-1]] if has_rows else marked[:, : problem.size * step]
        other.C = problem.C._zeroed(*own[:, ::step])
        other.Q = (
            other.blocks[0].S if len(problem.Q._pieces()) == 1 and not blocks[0].B else other.Q
        )
        return other

    def describe(self, marked: Array) -> str:
        """The largest of the marked limits, and how many others there are."""
        problem, n = self.translation.problem, self.program.columns
        side, at = np.unravel_index((abs(self.limits) * marked).argmax(), marked.shape)
        noun, labels, index = "variable", problem.labels, int(at)
        for block, span in zip(problem.blocks, self.translation.spans, strict=False):
            if span.start <= at - n < span.stop:
                is_of_A = block.on_data and block.B is None
                noun, index = "row" if is_of_A else "constraint", int(at - n - span.start)
                labels = (
                    labels_of((block.B or problem.A).operator)[0] if block.B or is_of_A else None
                )
        index //= 1 + (problem.dtype.kind == "c")
        name = repr(labels[index]) if labels and index < len(labels) else f"at index {index}"
        others = np.count_nonzero(marked.any(axis=0)) - 1
        more = f" (and {others:,} more, none larger)" if others else ""
        return f"the limit {self.limits[side, at]:.3g} of the {noun} {name}{more}"

    def suspects(self, result: Result) -> Array:
        """The limits behind a proof of no solution, if all are faint beside the others."""
        y = self.translation.rows(result.multipliers)
        pull = np.concatenate([-self.program.K.adjoint(y), y])
        terms = np.concatenate([self.program.K.magnitudes.adjoint(abs(y)), abs(y)])
        behind = np.array([pull < -1e-9 * terms, pull > 1e-9 * terms]) & (self.limits != 0)
        sizes = abs(self.limits)
        is_faint = (sizes < _TINY * sizes.max()) & ((sizes < _TINY) | ~_are_round(sizes))
        return behind & is_faint[behind].all()


def _are_round(sizes: Array) -> Array:
    """Whether they have at most four digits."""
    digits = sizes / 10 ** (np.floor(np.log10(sizes.clip(1e-300))) - 3)
    return abs(digits - digits.round()) <= 1e-10


def scales_of(problem: Problem) -> Scales | None:
    """None unless the constraints are explicit, and few enough to lay out."""
    is_explicit = has_explicit_constraints(problem)
    return Scales(problem) if is_explicit and least_seconds(problem.A.matrix) < np.inf else None


def despite_rounding(problem: Problem, attempt: Callable[[Problem], Result]) -> Result:
    """The attempt's result; or, where rounding in the limits denies it one, that without them."""
    first = attempt(problem)
    if first.status not in (Status.INCONSISTENT, Status.STALLED) or not problem.tol:
        return first
    if problem.A.matrix is None and min(problem.A.shape) <= _MOST_PRODUCTS and not problem.is_image:
        problem.A.write_out()
    if (scales := scales_of(problem)) is None:
        return first
    x = first.x if first.x.ndim == 1 else first.x[:, 0]
    if (marked := scales.are_rounding(x)).any():
        second = attempt(scales.zeroed(marked))
        x = np.apply_along_axis(problem.C.project, 0, second.x)  # Bounds hold exactly.
        second = replace(second, x=x, iterations=first.iterations + second.iterations)
        # The first x may have run off, and made real limits look small.
        is_fair = (marked <= scales.are_rounding(4 * x.reshape(len(x), -1)[:, 0])).all()
        if is_fair and second.status == Status.SOLVED:
            note = f"This hangs on {scales.describe(marked)}, which was taken for a rounding error"
            return replace(second, message=f"{second.message} {note}, and read as 0.")
        first = second if is_fair and second.status == Status.INCONSISTENT else first
    if first.status == Status.INCONSISTENT and (marked := scales.suspects(first)).any():
        note = f"The conflict hangs on {scales.describe(marked)}. If 0 was meant, give 0."
        return replace(first, message=f"{first.message} {note}")
    return first
