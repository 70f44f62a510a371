"""What the user asked of one reconstruction: the prior, the method and the limits."""

from dataclasses import dataclass
from typing import Any

from sfp.base import InputError
from sfp.imaging.engine.schemes import check_scheme, is_scheme
from sfp.imaging.priors.choice import PRIORS
from sfp.imaging.priors.patches.denoisers import Denoiser
from sfp.problem import Method
from sfp.solver.api import checked_tol
from sfp.solver.loop import Limits


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keyword options of `reconstruct`, `deblur`, `inpaint` and `mri`.

    Attributes:
        prior: "smooth", "patches", "tv", "wavelet" or "min-norm"; or a denoiser, as a function of
            a picture and σ.
        method: "auto"; or a published scheme, by name or as an object, which takes "min-norm" as
            the prior.
        keep_outliers: whether to fit every sample, even one that no image could explain.
        tol, max_iter, time_limit, progress: as for `sfp.solve`; `tol` is 0.05 by default.
    """

    prior: str | Denoiser = "smooth"
    method: str | Method = "auto"
    noise: Any = None  # Each task says what it means.
    keep_outliers: bool = False
    tol: float | None = None
    max_iter: int | None = None
    time_limit: float | None = None
    progress: bool = False


@dataclass(frozen=True)
class Job:
    """Checked options. All the solves of a job share its time limit and Ctrl-C."""

    prior: str | Denoiser
    method: str | Method
    tol: float | None
    limits: Limits
    progress: bool
    mends_outliers: bool = True

    @classmethod
    def given(cls, **options: Any) -> "Job":
        chosen = Options(**options)
        if not callable(chosen.prior) and chosen.prior not in PRIORS:
            raise InputError(
                f"There is no prior {chosen.prior!r}. Choose from {', '.join(PRIORS)}."
            )
        if chosen.method == "fbp":
            raise InputError("The method fbp is for CT. Give auto, or a published scheme.")
        check_scheme(options)
        prior = "min-norm" if is_scheme(chosen.method) else chosen.prior
        limits = Limits.given(chosen.max_iter, chosen.time_limit)
        tol = checked_tol(chosen.tol)
        return cls(prior, chosen.method, tol, limits, chosen.progress, not chosen.keep_outliers)

    @property
    def prior_name(self) -> str:
        return "denoiser" if callable(self.prior) else str(self.prior)

    @property
    def is_anchored(self) -> bool:
        return self.prior_name in ("patches", "patches-3d", "denoiser")

    @property
    def convex_prior(self) -> str:
        """The prior of the first solve, from which a denoiser goes on."""
        return "smooth" if self.is_anchored else self.prior_name
