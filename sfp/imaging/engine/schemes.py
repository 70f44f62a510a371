"""A published scheme in place of the default method, on any task's problem of least norm."""

from collections.abc import Mapping
from typing import Any

from sfp.base import InputError
from sfp.methods import Mann, Regularized, TikhonovMann, Viscosity
from sfp.methods.names import as_method
from sfp.problem import Method, Nearest, Problem
from sfp.solver.loop import Limits
from sfp.solver.result import Result
from sfp.solver.schemes import run_scheme

_TOL = 1e-2
_MAX_ITER = 5000


def _fading(n: int) -> float:
    """An anchored scheme trails its limit by the size of its pull, and a data ball is so narrow
    that 1/n would keep it out for too long. So most of the pull comes early.
    """
    return 0.02 * 0.99**n + 0.01 / (n + 2)


def _nearly_one(n: int) -> float:
    return 1 - _fading(n)


_ON_IMAGES = {
    "regularized": Regularized(beta=_fading, normalized=True),
    "mann": Mann(beta=_fading, normalized=True),
    "tikhonov-mann": TikhonovMann(b=_nearly_one),
    **dict.fromkeys(("viscosity", "halpern"), Viscosity(alpha=_fading)),
}


def is_scheme(method: str | Method) -> bool:
    return not (isinstance(method, str) and method in ("auto", "fbp"))


def check_scheme(given: Mapping[str, Any]) -> None:
    """Refuse an unknown scheme among the `given` options, or a prior that it would ignore."""
    if not is_scheme(method := given.get("method", "auto")):
        return
    as_method(method)
    if given.get("prior", "min-norm") != "min-norm":
        raise InputError(
            "A published scheme seeks a solution, or the one of least norm, so it has no use for "
            "another prior. Leave out --prior, or leave out --method."
        )


def solve_by_scheme(
    method: str | Method, problem: Problem, tol: float | None, limits: Limits, progress: bool
) -> Result:
    """From the image nearest to the problem's anchor, which a scheme that has one takes too."""
    scheme = as_method(_ON_IMAGES.get(method, method) if isinstance(method, str) else method)
    assert isinstance(problem.objective, Nearest)
    problem = problem.nearest_to(problem.objective.anchor, _TOL if tol is None else tol)
    start = problem.origin
    if not getattr(scheme, "finds_nearest", False):
        problem = problem.nearest_to()
    return run_scheme(scheme, problem, start, limits.by_default(_MAX_ITER), None, progress)
