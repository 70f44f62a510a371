"""Steps in a metric that is learnt from the operator, for when plain ones prove slow."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from itertools import islice

from sfp.auto.first_order import circulant, nested
from sfp.auto.first_order.probing import learn_basis, probed_shape
from sfp.base.generators import relay
from sfp.problem import Iterate, Problem

_FIRST_TURN = 100  # steps, which cost several times as much as the probing
_SLOW = 0.8  # the share of the error that is left when the steps have doubled
_NEARLY = 10  # tolerances, from which plain steps finish sooner than a fresh start


@dataclass(eq=False)
class _Rival:
    """A method that is given turns, each as long as all its earlier ones together."""

    steps: Iterator[Iterate]
    spent: int = 0
    error: float = math.inf
    is_slow: bool = False
    latest: Iterate = field(init=False)

    def take_turn(self) -> Generator[Iterate, None, bool]:
        """Returns whether it has more steps."""
        earlier, length = self.error, max(self.spent, _FIRST_TURN)
        end = self.spent + length
        for step in islice(self.steps, length):
            yield step
            self.spent += 1
            self.error = self.error if step.separating else min(self.error, step.error)
            self.latest = step
        self.is_slow = not self.error < _SLOW * earlier
        return self.spent == end


def with_probing(problem: Problem, steps: Iterator[Iterate]) -> Iterator[Iterate]:
    """`steps`, with preconditioned ones taking their place for as long as those do better.

    Cosines suit an operator that treats all parts of an image about alike, and cost three probes.
    A basis of the data's own suits a separable one, however ill-conditioned, and costs 48.
    """
    rivals = [plain := _Rival(steps)]
    is_bare = nested.applies(problem) and not hasattr(problem.A.operator, "data_spectrum")
    if not (is_bare and (yield from plain.take_turn())):
        yield from steps
        return
    if circulant.applies(problem, plain.latest):
        if plain.error < _NEARLY * problem.tol:
            yield from plain.take_turn()
        rivals.append(_Rival(circulant.iterate(problem, plain.latest)))
        for _ in range(2):  # as many as the next rival gets before it is compared
            yield from rivals[-1].take_turn()
    if (shape := probed_shape(problem)) is not None:
        basis = yield from relay(learn_basis(problem, shape), lambda _: plain.latest)
        if basis is not None:
            rivals.append(_Rival(nested.iterate(problem, problem.origin, (), basis)))
    current = rivals[-1]
    while len(rivals) > 1:
        if not (yield from current.take_turn()):
            rivals.remove(current)
            current = rivals[-1]
        elif not (current.latest.separating and current.latest.error < 1):  # no proof so far
            current = _next_turn(current, rivals)
    yield from current.steps


def _next_turn(current: _Rival, rivals: list[_Rival]) -> _Rival:
    neglected = min(rivals, key=lambda rival: rival.spent)
    if current.is_slow and 4 * neglected.spent <= current.spent:
        return neglected
    return min(rivals, key=lambda rival: rival.error) if current.spent > _FIRST_TURN else current
