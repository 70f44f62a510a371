"""The user's choices for a CT reconstruction, checked once."""

import hashlib
import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sfp.base import Array, InputError, numeric, positive_number, real_number, whole_number
from sfp.imaging.engine.schemes import check_scheme, is_scheme
from sfp.problem import Method
from sfp.solver.api import checked_tol
from sfp.solver.loop import Limits

PRIORS = ("tv", "tv-3d", "patches", "patches-3d", "min-norm")
MENDS = ("beam", "frames", "lean", "half", "starved", "outliers")
FITTED_SUPPORTS = ("hull", "disc")
_CHECKS = {"bin": whole_number, "size": whole_number, "pixel_size": positive_number}


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    """The keyword options of `sfp.imaging.ct`.

    Attributes:
        views: the views to use, as a slice or as indices.
        bin: how many detector bins to merge into one; in a cone beam, as many rows too.
        size: pixels across; by default, enough to span the detector.
        pixel_size: in the geometry's unit; by default, one binned pitch at the axis.
        prior: "tv", "patches", "min-norm", or a denoiser, as a function of a slice and σ.
            "tv-3d" and "patches-3d" solve the slices of a stack together. For a cone beam, "tv"
            and "patches" are in three dimensions too.
        noise: the standard deviation of one unbinned line integral. If given, the image must
            fit the data to just that. By default the tolerance is estimated, and allows for the
            misfit of the model as well.
        lower, upper: bounds on the attenuation per unit length; None for no bound.
        support: where the object can be: "hull" or "disc", which are fitted to the shadows, or
            a (size, size) mask that is non-zero inside.
        single_material: whether the object is one material with voids. Its attenuation and
            beam hardening are then estimated, and the image is driven towards two levels.
        segment: whether to return 1 for material and 0 for air, as uint8.
        counts: the photons of one ray in the open beam, as a number or one for each bin. Rays
            are then weighted by their Poisson noise.
        suppress_rings: whether to remove the stripes that uneven bins leave.
        align: whether to find and undo a shift of each view, across the axis and along it, and
            the axis's lean.
        curved: whether the detector is an arc about the source. Its pitch is measured along it.
        hardening: "auto" to find and undo beam hardening, for any number of materials; or a
            number C, for which a line integral b becomes b + Cb².
        no_mend: the faults to leave as they are, of "beam" (its level), "frames" (bad ones),
            "lean" (of the axis), "half" (acquisition), "starved" (rays) and "outliers" (such as
            zingers); or "all".
        method: "auto"; "fbp" for a quick look by filtered back-projection; or a published scheme,
            by name or as an object, which takes "min-norm" as the prior.
        tol: the relative accuracy of the constraints and the objective.
        max_iter, time_limit: the most iterations, and the most seconds, for each slice or slab.
    """

    views: slice | ArrayLike | None = None
    bin: int = 1
    size: int | None = None
    pixel_size: float | None = None
    prior: str | Callable[[Array, float], Array] = "tv"
    noise: float | None = None
    lower: float | None = 0.0
    upper: float | None = None
    support: str | ArrayLike | None = None
    single_material: bool = False
    segment: bool = False
    counts: ArrayLike | None = None
    suppress_rings: bool = False
    align: bool = False
    curved: bool = False
    hardening: str | float | None = None
    no_mend: str | Collection[str] = ()
    method: str | Method = "auto"
    tol: float | None = None
    max_iter: int | None = None
    time_limit: float | None = None

    def __post_init__(self) -> None:
        for name, check in _CHECKS.items():
            if getattr(self, name) is not None or name == "bin":
                object.__setattr__(self, name, check(getattr(self, name), name))
        object.__setattr__(self, "no_mend", _named_mends(self.no_mend))
        if is_scheme(self.method):
            check_scheme({"method": self.method})
            object.__setattr__(self, "prior", "min-norm")
        Limits.given(self.max_iter, self.time_limit)
        checked_tol(self.tol)
        if self.single_material and (self.is_anchored or not self.is_tv):
            raise InputError(
                "single_material builds on total variation. Use it with prior tv and method auto."
            )
        if self.hardening is not None and self.hardening != "auto":
            object.__setattr__(self, "hardening", _hardening(self.hardening, self.single_material))
        if self.noise is not None and real_number(self.noise, "noise") < 0:
            raise InputError(f"noise is a standard deviation and cannot be {self.noise}.")
        if self.counts is not None and not np.all(numeric(self.counts, "counts") > 0):
            raise InputError("counts, the photons of one ray in the open beam, must be positive.")
        if not callable(self.prior) and self.prior not in PRIORS:
            raise InputError(
                "prior must be tv or min-norm, or else patches, tv-3d or patches-3d, "
                f"not {self.prior!r}."
            )
        if isinstance(self.support, str) and self.support not in FITTED_SUPPORTS:
            raise InputError(f"support must be hull, disc or a mask, not {self.support!r}.")
        lower, upper = self.bounds
        if lower >= upper:
            raise InputError(f"lower ({lower:g}) must be less than upper ({upper:g}).")

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and greatest attenuation, infinite where there is no bound."""
        lower = -math.inf if self.lower is None else self.lower
        upper = math.inf if self.upper is None else self.upper
        return (
            real_number(lower, "lower", allow_infinite=True),
            real_number(upper, "upper", allow_infinite=True),
        )

    @property
    def is_tv(self) -> bool:
        """Whether the image of least total variation is found, if only to start from."""
        return self.prior != "min-norm"

    @property
    def is_anchored(self) -> bool:
        return callable(self.prior) or self.prior in ("patches", "patches-3d")

    @property
    def limits(self) -> Limits:
        """Limits whose clock starts now."""
        return Limits.given(self.max_iter, self.time_limit)

    def mends(self, fault: str) -> bool:
        return fault not in str(self.no_mend).split(",")

    def chosen_views(self, count: int) -> Array:
        """The indices of the views to use, out of `count`."""
        views = slice(None) if self.views is None else self.views
        try:
            chosen = np.arange(count)[views if isinstance(views, slice) else np.asarray(views)]
        except (IndexError, TypeError, ValueError) as error:
            raise InputError(
                f"views must be a slice or indices into the scan's {count} views ({error})."
            ) from None
        if chosen.ndim != 1 or chosen.size < 2:
            raise InputError(
                f"views selects {chosen.size} of the scan's {count} views. Select two or more."
            )
        return chosen

    def to_json(self) -> dict[str, Any]:
        """Plain values that differ whenever the settings do; an array appears as its digest."""
        return {field.name: _plain(getattr(self, field.name)) for field in fields(self)}


def _hardening(given: Any, is_single_material: bool) -> float:
    try:
        number = float(given)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 <= number < math.inf:
        raise InputError(f"hardening is auto or a number from 0 up, not {given!r}.")
    if is_single_material:
        raise InputError(
            "single_material finds the beam's hardening itself. Give only one of them."
        )
    return number


def _named_mends(given: str | Collection[str]) -> str:
    """The names in their usual order, parted by commas."""
    names = set(re.findall(r"[^,\s]+", given) if isinstance(given, str) else given or ())
    for name in names - {*MENDS, "all"}:
        raise InputError(f"no_mend takes {', '.join(MENDS)} or all, not {name!r}.")
    return ",".join(name for name in MENDS if names & {name, "all"})


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, slice):
        return [_plain(part) for part in (value.start, value.stop, value.step)]
    if isinstance(value, Method):
        return repr(value)
    if callable(value):  # A denoiser is known by what it does.
        value = np.round(value(np.random.default_rng(0).random((64, 64)), 0.1), 2) + 0.0
    array = np.asarray(value)
    if array.ndim == 0:
        return array.item() if np.isfinite(array) else str(array.item())
    digest = hashlib.sha256(array.astype("<f8").tobytes()).hexdigest()
    return {"shape": list(array.shape), "sha256": digest}
