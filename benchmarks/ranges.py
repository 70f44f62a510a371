"""The range of every unknown in Netlib's smaller systems, beside a loop over SciPy's linprog."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import linprog

import sfp
from benchmarks.harness import Table, data_folder
from sfp import sets
from sfp.base import Array
from sfp.io.systems.models import read_model


def with_linprog(system: Any) -> Array:
    A = scipy.sparse.csr_array(system.A if hasattr(system, "A") else system.matrix)
    equal, limits = system.row_lower == system.row_upper, np.r_[system.row_upper, -system.row_lower]
    kept = np.isfinite(limits) & ~np.tile(equal, 2)
    rows = scipy.sparse.vstack([A, -A], format="csr")[kept], limits[kept]
    given = *rows, A[equal], system.row_lower[equal], np.c_[system.lower, system.upper]

    def least(cost: Array) -> float:
        found = linprog(cost, *given)
        if found.status not in (0, 3):  # Presolve cannot always tell unbounded from infeasible.
            found = linprog(cost, *given, options={"presolve": False})
        return {0: found.fun, 3: -np.inf}.get(found.status, np.nan)

    return np.array([[s * least(s * unit) for unit in np.eye(A.shape[1])] for s in (1, -1)])


def compared(name: str, model: Any) -> list[object]:
    C, Q = sets.Box(model.lower, model.upper), sets.Box(model.row_lower, model.row_upper)
    sfp.solve(model.matrix, C, Q)  # loads the compiled loops
    began = time.perf_counter()
    ours = np.array(sfp.ranges(model.matrix, C, Q))
    between = time.perf_counter()
    theirs = with_linprog(model)
    own, peer = between - began, time.perf_counter() - between
    both = np.isfinite(ours) & np.isfinite(theirs)
    difference = (abs(ours[both] - theirs[both]) / (1 + abs(theirs[both]))).max()
    unlike = int((ours != theirs)[~both].sum())
    return [name, model.lower.size, own, peer, peer / own, difference, unlike]


def run() -> Iterator[Table]:
    paths = sorted((data_folder() / "netlib" / "feasible").glob("*.mps*"))
    models = {path.name.split(".")[0]: read_model(path) for path in paths}
    rows = [compared(name, model) for name, model in models.items() if model.lower.size <= 500]
    titles = [
        "system",
        "columns",
        "sfp, s",
        "linprog, s",
        "speed",
        "difference",
        "unlike infinities",
    ]
    yield Table("Ranges of all unknowns", titles, rows)
