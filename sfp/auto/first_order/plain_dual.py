"""Compiled dual ascent for the commonest case: real x in a box, and a ball or a point as Q."""

from collections.abc import Generator, Sequence

import numpy as np

from sfp.auto.first_order.dual_kernels import advance, next_direction
from sfp.auto.first_order.stall import StallDetector
from sfp.base import Array
from sfp.base.compiling import quickest
from sfp.base.lbfgs import memory_for
from sfp.problem import Iterate, Problem, ratio
from sfp.sets import Ball, Box, Point
from sfp.sets.boxes import Whole

_WORTH_COMPILING = 256  # unknowns
_STEPS_PER_YARDSTICK = 8
_NEARLY_SOLVED = 1e-3


def applies(problem: Problem) -> bool:
    block, *others = problem.blocks
    is_plain = not others and block.B is None and isinstance(block.S, Ball | Point)
    is_double = problem.dtype == np.float64 and problem.size >= _WORTH_COMPILING
    return is_plain and is_double and isinstance(problem.C, Box | Whole)


def iterate(
    problem: Problem, anchor: Array, multipliers: Sequence[Array]
) -> Generator[Iterate, None, Sequence[Array]]:
    """Ends when it stops gaining, as it must if there is no solution.

    Returns the multipliers from which to go on.
    """
    A, S, box = problem.A, problem.blocks[0].S, problem.C if isinstance(problem.C, Box) else Box()
    assert isinstance(S, Ball | Point)
    center, radius = (S.center, S.radius) if isinstance(S, Ball) else (S.b, 0.0)
    b, y, g, d = np.zeros((4, A.shape[0]))
    b[:], y[:] = center.ravel(), multipliers[0] if multipliers else 0.0
    bounds = np.array(
        [np.broadcast_to(side.ravel(), problem.size) for side in (box.lower, box.upper)]
    )
    u = anchor - A.adjoint(y) if y.any() else anchor.copy()
    pairs = np.zeros((memory_for(len(y)), 2, len(y)))
    x, count, steps, detector = np.clip(u, *bounds), 0, 0, StallDetector(0.7, 20)
    while not detector.has_stalled:
        Ax = np.ascontiguousarray(A.forward(x))
        count, distance, slope = quickest(next_direction, 8 * pairs.size)(
            Ax, b, radius, y, g, d, pairs, count
        )
        if steps % _STEPS_PER_YARDSTICK == 0 or steps < 3:
            (yardstick,) = problem.yardsticks(x, [Ax - g])
        detector.note(error := ratio(slope, yardstick))
        yield Iterate(x, max(distance - radius, 0.0), error, [y.copy()])
        x, steps = np.empty_like(x), steps + 1
        pulled = np.ascontiguousarray(A.adjoint(d))
        if not quickest(advance, 30 * u.size)(pulled, u, bounds, x, radius, y, g, d):
            break
    return [y] if error < _NEARLY_SOLVED else multipliers
