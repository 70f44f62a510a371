"""`sfp compile`: compile every kernel beforehand, by solving a small problem of each kind."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from typing import Any

from sfp.cli.options import Json
from sfp.cli.outcome import print_json, say


def command(as_json: Json = False) -> None:
    """Compile all kernels now, so that no later run waits for the compiler.

    Run it when you build a container image, or on each kind of processor in a cluster.
    """
    import numba

    from sfp.base import InputError
    from sfp.base.compiling import compilations
    from sfp.problem.compiled import forward

    if numba.config.DISABLE_JIT:
        raise InputError("NUMBA_DISABLE_JIT turns the compiler off. Unset that variable.")
    if not (folder := forward.stats.cache_path):  # type: ignore[attr-defined]
        raise InputError("No folder can hold the kernels. Set NUMBA_CACHE_DIR to a writable one.")
    seconds = {}
    with compilations.eagerly(), warnings.catch_warnings(action="ignore"):
        for name, work in _KINDS.items():
            began = time.perf_counter()
            work()
            seconds[name] = round(time.perf_counter() - began, 1)
            say(f"{name}: {seconds[name]} s")
    say(f"The kernels are kept in {folder} and the folders like it.")
    if as_json:
        print_json({"status": "compiled", "seconds": seconds})


def _systems() -> None:
    import numpy as np
    import pylops
    import scipy.sparse
    from scipy.optimize import LinearConstraint

    import sfp
    from sfp import methods, sets

    rng = np.random.default_rng(0)
    # The factor of this matrix fills up, which takes kernels of its own.
    A = scipy.sparse.csr_array(rng.random((400, 600)) * (rng.random((400, 600)) < 0.02))
    b = A @ rng.random(600)
    sfp.solve(A, (0, 1), b, tol=0, max_iter=250)
    sfp.solve(A[:30], (0, 1), sets.Ball(b[:30], 0.1))
    sfp.solve(pylops.Identity(600), (0, 1), sets.Ball(np.ones(600), 1))
    dense = rng.random((12, 4))
    sfp.least_squares(dense, b[:12], (0, 1))
    sfp.least_squares(dense, b[:12], LinearConstraint(dense[:3], 1, 2))
    for matrix in (A[:12], dense, A[:12].astype("f4"), dense.astype("f4")):
        for method in ("kaczmarz", methods.Kaczmarz(order="greedy")):
            sfp.solve(matrix, None, b[:12], method=method, max_iter=1)


def _pictures() -> None:
    import numpy as np
    import pylops

    import sfp
    from sfp import imaging, sets

    rng = np.random.default_rng(0)
    for prior in ("smooth", "patches"):
        imaging.deblur(rng.random((40, 40)), "gaussian:1", prior=prior, max_iter=5)
    imaging.deblur(rng.random((320, 320)), "gaussian:1", max_iter=5)
    imaging.deblur(rng.random((8, 8, 8)), "gaussian:1,1,1", max_iter=5)
    # Large enough for threads.
    for shape, weights in (((512, 512), None), ((512, 512), 0.5), ((64, 64, 64), None)):
        for dtype in ("f4", "f8"):
            data, goal = rng.random(512**2), sfp.TotalVariation(shape, weights)
            A = pylops.Identity(data.size, dtype=dtype)
            sfp.solve(A, None, sets.Ball(data, 1), objective=goal, max_iter=2)


def _scans() -> None:
    import numpy as np

    from sfp.imaging import ConeBeam, FanBeam, ParallelBeam, XRay, ct, fbp

    angles = np.arange(0, 360, 12)
    cones = (ConeBeam(angles, (32, 32), 2, 99, 200, roll_deg=roll) for roll in (0, 1))
    beams: list[Any] = [ParallelBeam(angles, 32), FanBeam(angles, 32, 2, 99, 200), *cones]
    for geometry in beams:
        for dtype in ("f8", "f4"):
            A = XRay(geometry, 32, dtype=dtype)
            scan = A @ np.pad(np.ones([side - 16 for side in A.dims], dtype), 8)
            A.H @ scan, fbp(A, scan)
    ct(XRay(ParallelBeam(angles, 64), 64) @ np.pad(np.ones((32, 32)), 16), ParallelBeam(angles, 64))


_KINDS: dict[str, Callable[[], None]] = {
    "linear systems and fits": _systems,
    "pictures and stacks": _pictures,
    "X-ray scans": _scans,
}
