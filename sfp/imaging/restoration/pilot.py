"""A first estimate where no Wiener filter serves: of photon counts, clipped highlights, stacks."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage

from sfp.base import Array, inner, norm
from sfp.base.deadline import is_over, paced, within_share
from sfp.imaging.priors.choice import objective
from sfp.imaging.restoration.blur import Blur
from sfp.imaging.restoration.photons import Noise
from sfp.problem import L1


class _Tuning(NamedTuple):
    """`bend` and `power` are the roughness's; `price` is a degree of freedom's, in the risk."""

    bend: float
    power: float
    price: float
    first_weight: float
    sparse_weight: float
    clear_gain: float  # by which points must win, for each of their degrees of freedom


# By the number of axes. Stein's price of 2 is for the blurred scene, and a stack's blur hides more
# of the error. Strong steering there would turn noise into specks.
_TUNINGS = {
    2: _Tuning(1.5, 0.35, 2.0, 0.4, 0.04, 0.1),
    3: _Tuning(3.0, 0.15, 3.5, 0.25, 0.025, 0.5),
}
_SAMPLES = {2: (160, 160), 3: (32, 72, 72)}  # about the sizes on which these were tuned
_HALVINGS = 7
_SPARSE_ROUNDS = 4
_STEPS = 25
_STRIDE = 3.0  # The longest step moves a pixel by about this many of the scene's deviations.
_NUDGE = 0.2  # of the noise


class Pilot(NamedTuple):
    """`evened` about minimises the misfit plus `weight` · `roughness`, whose multiplier is `dual`.

    `ahead` and `age` are the method's momentum.
    """

    evened: Array
    ahead: Array
    age: int = 0
    weight: float = 0.0
    roughness: L1 | None = None
    dual: Array | None = None


@dataclass(frozen=True)
class Likelihood:
    """A flat picture, of which the `clipped` entries are only lower bounds, and its model.

    The `missing` entries hold a guess, which does not count.
    """

    blur: Blur
    data: Array
    clipped: Array
    noise: Noise
    lowest: float
    missing: Array
    highest: float = math.inf  # in the evened variable

    @property
    def floor(self) -> float:
        return float(self.noise.evened(np.array(self.lowest))) if self.lowest > -np.inf else -np.inf

    def blurred(self, evened: Array) -> Array:
        return self.blur.matvec(self.noise.level(evened))

    def excess(self, blurred: Array) -> Array:
        excess = np.where(self.missing, 0, blurred - self.data)
        return np.where(self.clipped, np.minimum(excess, 0), excess)

    def smoothed(self) -> Array:
        data = self.data.reshape(self.blur.dimsd)
        return scipy.ndimage.gaussian_filter(data, 1.5, axes=tuple(range(1, data.ndim)))

    def sample(self, interest: Array) -> "Likelihood":
        """The part around the peak of `interest`; or all, if it is hardly larger than a part."""
        planes, *sides = self.blur.dimsd
        widths = np.minimum(
            np.maximum(_SAMPLES[len(sides)], 4 * np.array(self.blur.margins)), sides
        )
        if 3 * math.prod(widths) > math.prod(sides):
            return self
        interest = interest.reshape(self.blur.dimsd).sum(axis=0, dtype=np.float32)
        near = scipy.ndimage.uniform_filter(interest, widths // 2)
        firsts = (np.unravel_index(near.argmax(), sides) - widths // 2).clip(0, sides - widths)
        window: Any = (..., *map(slice, firsts, firsts + widths))
        data, clipped, missing = (
            values.reshape(self.blur.dimsd)[window].ravel()
            for values in (self.data, self.clipped, self.missing)
        )
        blur = self.blur.cropped((planes, *widths.tolist()))
        return replace(self, blur=blur, data=data, clipped=clipped, missing=missing)

    def start(self) -> Pilot:
        scene = self.smoothed().repeat(self.blur.step, -2).repeat(self.blur.step, -1)
        scene = np.pad(scene, [(0, 0), *((m, m) for m in self.blur.margins)], "edge").ravel()
        evened = self.noise.evened(np.maximum(scene, self.lowest + self.noise.least / 10))
        return Pilot(evened, evened)

    def descend(self, pilot: Pilot, weight: float, sparse: bool = False) -> Pilot:
        """A round of accelerated primal-dual steps (Chen, Lan and Ouyang, 2014), steered afresh.

        For counts, a gradient step in the evened variable is Richardson and Lucy's.
        """
        if is_over():
            return pilot
        u, ahead, age, _, _, dual = pilot
        blur, noise, floor = self.blur, self.noise, self.floor
        roughness = _roughness(u.reshape(blur.dims), sparse)
        W = roughness.transform
        assert W is not None
        dual = np.zeros(W.shape[0], np.float32) if dual is None else dual.copy()
        pulled, drag = W.rmatvec(dual), weight * W.norm_bound / _STRIDE / max(float(u.std()), 1)
        for k in paced(range(age, age + _STEPS)):
            share = 2 / (k + 2)
            tau = 1 / (share * blur.norm_bound**2 + drag)
            scene = noise.level(u + share * (ahead - u))
            blurred = blur.matvec(scene)
            slope = blur.rmatvec(self.excess(blurred) / noise.deviation(blurred) ** 2)
            target, reach = ahead - tau * noise.deviation(scene) * slope, tau * weight
            for _ in range(2):
                ahead = (target - reach * pulled).clip(floor, self.highest)
                dual, pulled = roughness._ascend(dual, ahead, 1 / (reach * W.norm_bound**2))
            ahead = (target - reach * pulled).clip(floor, self.highest)
            u = u + share * (ahead - u)
        # A new weight moves the minimum, so most of the momentum is then given up.
        age += _STEPS if weight == pilot.weight else _STEPS // 3
        return Pilot(u, ahead, age, weight, roughness, dual)


def _roughness(guide: Array, sparse: bool) -> L1:
    """Change costs less at the guide's edges; or, if `sparse`, wherever the guide is bright."""
    tuning = _TUNINGS[guide.ndim - 1]
    if sparse:
        light = scipy.ndimage.gaussian_filter(guide.max(axis=0), 0.7)
        usual = max(float(np.median(light)), 0) + 0.5
        region = usual / np.maximum(light + 0.5, usual)
        goal = objective("smooth", guide, bend=tuning.bend, power=0, region=region)
    else:
        goal = objective("smooth", guide, bend=tuning.bend, power=tuning.power)
    assert isinstance(goal, L1)
    return goal


class _Trial(NamedTuple):
    """A pilot, and its twin on nudged data, which shows how much of the noise it follows."""

    pilot: Pilot
    twin: Pilot
    blurred: Array
    freedom: float
    rounds: list[tuple[float, bool]]


def best_pilot(model: Likelihood) -> Pilot:
    """The rounds are chosen on a bright sample, and then taken on the whole."""
    if (sample := model.sample(model.data)) is model:
        pilot, rounds = _search(model)
        return model.descend(pilot, *rounds[-1])
    with within_share(0.5):
        rounds = _search(sample)[1]
    pilot = model.start()
    for weight, sparse in (*rounds, rounds[-1]):
        pilot = model.descend(pilot, weight, sparse)
    return pilot


def _search(model: Likelihood) -> tuple[Pilot, list[tuple[float, bool]]]:
    """The weight is halved while Stein's estimate of the risk falls. Then points are tried.

    Gives the best pilot, and the weight and the sparseness of each round that led to it.
    """
    tuning = _TUNINGS[len(model.blur.margins)]
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), model.data.size)
    nudge = _NUDGE * signs * model.noise.deviation(model.smoothed().ravel())
    nudged = replace(model, data=model.data + nudge)

    def tried(last: _Trial, weight: float, sparse: bool = False) -> _Trial:
        pilot = model.descend(last.pilot, weight, sparse)
        twin = nudged.descend(last.twin, weight, sparse)
        blurred = model.blurred(pilot.evened)
        followed = (model.blurred(twin.evened) - blurred) * (model.excess(blurred) != 0)
        return _Trial(
            pilot, twin, blurred, inner(followed, 1 / nudge), [*last.rounds, (weight, sparse)]
        )

    def gain(old: _Trial, new: _Trial, price: float = 2.0) -> float:
        deviation = model.noise.deviation((old.blurred + new.blurred) / 2)
        before, after = (norm(model.excess(t.blurred) / deviation) ** 2 for t in (old, new))
        # A misfit beyond the noise is the model's error, and counts as noise.
        fall = (before - after) / max(after / nudge.size, 1)
        return fall - price * (new.freedom - old.freedom)

    start = model.start()
    best = trial = tried(_Trial(start, start, model.data, math.nan, []), tuning.first_weight)
    for _ in paced(range(_HALVINGS)):
        if gain(best, trial := tried(best, best.rounds[-1][0] / 2), tuning.price) <= 0:
            break
        best = trial
    rivals = best, trial
    for _ in paced(range(_SPARSE_ROUNDS)):
        trial = tried(trial, tuning.sparse_weight, sparse=True)
    if min(gain(rival, trial) for rival in rivals) > tuning.clear_gain * trial.freedom:
        best = trial
    return best.pilot, best.rounds
