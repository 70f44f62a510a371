"""How closely to fit the data, found from the operator and the data alone.

The fit that minimises ‖Ax − b‖² / 2λ + R(x) is followed down a ladder of weights λ. Beside it runs
a twin on slightly nudged data. The share of the nudge that the twin follows is the fit's degrees
of freedom d (Girard 1989; Ramani, Blu and Unser 2008), and the noise's variance is then
σ² = ‖Ax − b‖² / (m − d). Two rules say whether a lower λ is better:

- generalised cross-validation (Golub, Heath and Wahba 1979): if the squared misfit falls by more
  than 2σ² for each new degree of freedom;
- the evidence (MacKay 1992): if λR(x) is more than σ²d.

The first holds for any prior, but is nearly level where a fit has very few degrees of freedom or
very many. The second is steady, but takes the prior at its word. Their product decides.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sfp.auto.first_order import circulant
from sfp.auto.first_order.circulant import Splitting, State
from sfp.base import Array, inner, norm
from sfp.problem import Iterate, Problem, ratio

LEAST_MISFIT = 3e-5  # of the data; single precision cannot be trusted to fit more closely
_MOST_RUNGS = 16
# The rest were tuned on the `TUNING` operators and pictures of the benchmarks.
_NUDGE = 0.3  # of the noise
_BREAK_EVEN = 1.65  # the product of the two rules' ratios at the best weight
_CAUTION = 0.2  # the power of the freedom that is left, without which noise looks like detail
_LEAP, _LEAP_STEPS = 8, 5
_FEWEST_STEPS, _MOST_STEPS = 8, 40
_SETTLED = 0.5  # relative gap


class Rung(NamedTuple):
    """A fit at one weight. `freedom` is a share of the samples, and `noise` the noise's length.

    `likely` is the weight that the evidence asks for, to judge by this fit.
    """

    weight: float
    x: Array
    misfit: float
    freedom: float
    noise: float
    likely: float


class Penalised(NamedTuple):
    """The pilot of a known weight, from the multipliers of a like fit."""

    spectrum: Array
    weight: float
    y: Array | None = None
    q: Array | None = None

    def iterate(self, problem: Problem, x: Array) -> Iterator[Iterate]:
        steps = Splitting(problem, self.spectrum, self.weight)
        state = steps.start(x, self.y, self.q)
        while True:
            stepped = steps.step(state)
            yield replace(steps.reported(stepped), residual=norm(stepped.misfit))


class Ladder:
    """A method that ends by itself. Whenever it is stopped, `best` is its choice so far.

    `closest` is the fit of least misfit, and `coarse` one of a much higher weight.
    `stated` is the length of the noise, if the user gave it.
    """

    def __init__(self, problem: Problem, stated: float | None = None) -> None:
        self._problem, self.spectrum = problem, circulant.probed_spectrum(problem)
        self._steps = steps = Splitting(problem, self.spectrum, 1.0)
        self._exact, self._stated = LEAST_MISFIT * norm(steps.data), stated
        x, size = self._rough_inverse(steps.data), norm(steps.data)
        steps.weight = size**2 / (problem.objective.value(x) or 1.0) or 1.0
        self.best = self.closest = self.coarse = Rung(steps.weight, x, size, 0.0, size, 0.0)
        self._fit = steps.start(x)
        signs = np.random.default_rng(0).choice(np.array([-1, 1], "f4"), steps.data.nbytes // 4)
        self._signs, self._nudge = signs.view(x.dtype) / math.sqrt(signs.size), _NUDGE * size
        self._twin = State(*map(np.copy, self._fit))
        self._twin.misfit[:] -= self._nudge * self._signs

    def _rough_inverse(self, data: Array) -> Array:
        A, spectrum = self._problem.A, self.spectrum
        modes = circulant.cosines(A.adjoint(data), spectrum.shape)
        x = circulant.from_cosines(modes / (spectrum + 0.1 * spectrum.mean()))
        image = A.forward(x)
        return x * ratio(inner(image, data), inner(image, image))

    @property
    def response(self) -> Array:
        """What white noise in the data makes of the image."""
        return self._twin.x - self._fit.x

    @property
    def residuals(self) -> tuple[Array, Array, Array]:
        """The last fit's; the twin's nudge; and the part of that which the twin did not follow."""
        nudge = self._nudge * self._signs
        return self._fit.misfit, nudge, self._fit.misfit - self._twin.misfit

    def pilot(self, weight: float) -> Penalised:
        return Penalised(self.spectrum, weight, self._fit.y, self._fit.q)

    def iterate(self, problem: Problem, x: Array) -> Iterator[Iterate]:
        if not self._exact:  # The data are all 0.
            return
        weight = self.best.weight
        for _ in range(_MOST_RUNGS):  # Long, rough strides, which keep above the best weight.
            self.coarse = self.best if self.best.weight > 3 * weight else self.coarse
            self.best = yield from self._settle(weight, _LEAP_STEPS, _LEAP_STEPS)
            weight = min(max(3 * self.best.likely, weight / _LEAP), weight)
            if 2 * weight > self.best.weight or self.best.misfit < self._exact:
                break
        yield from self._bracket(weight)

    def _bracket(self, weight: float) -> Iterator[Iterate]:
        """Halve the weight while that pays. If it never does, double it while that does."""
        last = self.best = yield from self._settle(weight, _FEWEST_STEPS, _MOST_STEPS)
        factor, earlier = 0.5, None
        for _ in range(_MOST_RUNGS):
            if last.misfit < self._exact if factor < 1 else last.freedom * self._signs.size < 2:
                return
            rung = yield from self._settle(last.weight * factor, _FEWEST_STEPS, _MOST_STEPS)
            gain = _gain(last, rung) if factor < 1 else -_gain(rung, last)
            if gain > 0:
                last = self.best = rung
            elif earlier is None:
                factor, gain = 2.0, -gain
            else:  # A gain holds halfway between its rungs, and is 0 at the best weight.
                shift = ratio(earlier, earlier - gain) - 0.5
                self.best = last._replace(weight=last.weight * factor**shift)
                return
            earlier = gain

    def _settle(self, weight: float, fewest: int, most: int) -> Generator[Iterate, None, Rung]:
        steps, fit, twin, nudge = self._steps, self._fit, self._twin, _NUDGE * self.best.noise
        for ours, theirs in zip(fit, twin, strict=True):
            theirs[:] = ours + (theirs - ours) * (nudge / self._nudge)
        self._nudge = nudge
        steps.reweigh(weight, fit)
        for count in range(1, most + 1):
            stepped = steps.step(fit)
            nudged = steps.follow(twin).misfit
            report, misfit = steps.reported(stepped), norm(stepped.misfit)
            yield Iterate(report.x, misfit, report.error, is_provisional=True)
            if count >= fewest and report.error < _SETTLED:
                break
        followed = 1 + inner(nudged - stepped.misfit, self._signs) / nudge
        freedom = min(max(followed, 0.5 / self._signs.size), 0.999)
        noise = misfit / math.sqrt(1 - freedom)
        if self._stated is not None:
            # The less freedom is left, the less the estimate can overrule the user.
            noise = max(self._stated, noise * math.sqrt(1 - freedom**2))
        noise, penalty = max(noise, self._exact), self._problem.objective.value(report.x)
        rung = Rung(weight, report.x, misfit, freedom, noise, ratio(noise**2 * freedom, penalty))
        self.closest = min(self.closest, rung, key=lambda fit: fit.misfit)
        return rung


def _gain(upper: Rung, lower: Rung) -> float:
    """Above 0 if the lower weight is the better one."""
    price = 2 * upper.noise * lower.noise * max(lower.freedom - upper.freedom, 0.0)
    validation = ratio(max(upper.misfit**2 - lower.misfit**2, 0.0), price)
    evidence = math.sqrt(ratio(upper.weight * lower.weight, upper.likely * lower.likely))
    caution = ((1 - upper.freedom) * (1 - lower.freedom)) ** (_CAUTION / 2)
    product = min(max(validation, 0.1), 10) * min(max(evidence, 0.01), 100) * caution
    return math.log(product / _BREAK_EVEN)
