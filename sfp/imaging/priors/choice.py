"""The convex priors, by name."""

from sfp.base import Array
from sfp.imaging.priors.derivatives import Derivatives, Roughness, Steering
from sfp.imaging.priors.stack_derivatives import StackDerivatives, StackRoughness
from sfp.imaging.priors.wavelets import HaarDetails
from sfp.problem import L1, Nearest, Objective, TotalVariation

PRIORS = ("smooth", "patches", "tv", "wavelet", "min-norm")


def objective(
    prior: str,
    guide: Array,
    *,
    bend: float,
    power: float = 0.5,
    zero: float | Array = 0.0,
    region: Array | None = None,
    steps: tuple[float, float] = (1.0, 1.0),
) -> Objective:
    """The named prior for planes like `guide`, a rough answer whose edges `smooth` follows.

    `bend` weighs second derivatives against first, and `power` is how far an edge lowers the
    weights. `zero` is the value of black. Derivatives are counted only in `region`. For `steps`,
    see `Steering`.
    """
    planes, *shape = guide.shape
    if prior == "min-norm":
        return Nearest(zero)
    if prior == "wavelet":
        return L1(HaarDetails(guide.shape, guide.dtype))
    if prior == "tv" and planes == 1 and (guide.dtype.kind == "f" or len(shape) == 3):
        return TotalVariation(tuple(shape), region)
    if len(shape) == 3:
        return StackRoughness(StackDerivatives(guide[0], bend, power, region))
    steering = Steering.uniform(tuple(shape)) if prior == "tv" else Steering.of(guide, power, steps)
    steering = steering if region is None else steering.within(region)
    return Roughness(Derivatives(planes, steering, bend if prior == "smooth" else 0, guide.dtype))
