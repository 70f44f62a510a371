from . import distributed, experiments, imaging, io, methods, report, sets, volumes
from ._version import __version__
from .base.errors import InputError
from .io.results import load_result
from .linear.least_squares.api import least_squares
from .linear.ranges import ranges
from .problem.objectives import L1, Nearest, TotalVariation
from .solver.api import solve
from .solver.minimization import minimize
from .solver.result import Result, Status
from .solver.weighted import solve_weighted

__all__ = [
    "L1",
    "InputError",
    "Nearest",
    "Result",
    "Status",
    "TotalVariation",
    "__version__",
    "distributed",
    "experiments",
    "imaging",
    "io",
    "least_squares",
    "load_result",
    "methods",
    "minimize",
    "ranges",
    "report",
    "sets",
    "solve",
    "solve_weighted",
    "volumes",
]
