"""Every task on a large input under a time limit: when it returns, and what it leaves running."""

import os
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pylops
import scipy.sparse
from scipy.optimize import LinearConstraint
from skimage import data, transform

import sfp
from benchmarks.full_size import mosaic, photograph, stack
from benchmarks.harness import Table, data_folder
from benchmarks.image_quality import ring_of_coils
from benchmarks.linear_systems import large_system
from sfp import imaging, sets
from sfp.cli import main
from sfp.imaging.xray.phantom import scanned_head
from sfp.io.systems.models import read_model

LIMITS = (1, 3, 10)
Task = Callable[..., Any]


def netlib() -> Task:
    model = read_model(data_folder() / "netlib" / "hard" / "dfl001.mps.gz")
    C, Q = sets.Box(model.lower, model.upper), sets.Box(model.row_lower, model.row_upper)
    return partial(sfp.solve, model.matrix, C, Q)


def sparse_system() -> Task:
    A, b = large_system(1_000_000)
    return partial(sfp.solve, A, sets.NonNegative(), b)


def ill_conditioned(rows: int, columns: int) -> tuple[Any, Any]:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, columns)) * np.logspace(0, -4, columns)
    return A, A @ rng.random(columns)


def dense_system() -> Task:
    A, b = ill_conditioned(4000, 6000)
    return partial(sfp.solve, A, sets.NonNegative(), b)


def tall_system() -> Task:
    A, b = ill_conditioned(20_000, 3000)
    return partial(sfp.solve, A, sets.NonNegative(), sets.Box(b - 0.01, b + 0.01))


def scheme() -> Task:
    A, b = large_system(300_000)
    return partial(sfp.solve, A, sets.NonNegative(), b, method="mann")


def bounded_fit() -> Task:
    A, b = ill_conditioned(8000, 4000)
    return partial(sfp.least_squares, A, b + np.cos(np.arange(b.size)), (0, 1))


def constrained_fit() -> Task:
    (A, b), rng = ill_conditioned(5000, 2500), np.random.default_rng(1)
    limits = LinearConstraint(rng.standard_normal((2500, 2500)), -np.inf, 1)
    return partial(sfp.least_squares, A, b, limits)


def sparse_fit() -> Task:
    line = scipy.sparse.diags_array([1.0, 2, 1], offsets=[-1, 0, 1], shape=(500, 500))
    b = np.random.default_rng(0).standard_normal(500**2)
    return partial(sfp.least_squares, scipy.sparse.kron(line, line, "csr"), b, (0, None))


def blurred_photograph() -> Task:
    _, kernel, seen = photograph((3000, 4000))
    return partial(imaging.deblur, seen, kernel)


def microscope_stack() -> Task:
    _, kernel, counts = stack("points")
    return partial(imaging.deblur, counts, kernel)


def holed_photograph() -> Task:
    missing = np.random.default_rng(0).random((2000, 3000)) < 0.5
    return partial(imaging.inpaint, mosaic(missing.shape, 0), missing)


def own_operator() -> Task:
    truth = mosaic((1500, 1500), 0).mean(axis=-1) / 255
    A = pylops.Smoothing2D((9, 9), truth.shape, dtype="f4")
    noisy = A @ truth + np.random.default_rng(0).normal(0, 0.01, truth.shape)
    return partial(imaging.reconstruct, A, noisy, bounds=(0, 1))


def kspace() -> Task:
    rng, side = np.random.default_rng(0), 512
    maps = np.array([transform.resize(abs(coil), (side, side)) for coil in ring_of_coils(8)])
    spectra = np.fft.fft2(maps * transform.resize(data.camera(), (side, side)), norm="ortho")
    kept = (rng.random(side) < 0.3) | (abs(np.fft.fftfreq(side, 1 / side)) < 16)
    slices = (spectra + 0.002 * rng.standard_normal((8, *spectra.shape))) * kept[:, None]
    return partial(imaging.mri, slices.astype("c8"), centered=False)


def ct_slice() -> Task:
    geometry = imaging.ParallelBeam(np.linspace(0, 180, 900, endpoint=False), 2048)
    clean = imaging.XRay(geometry, 2048) @ transform.resize(data.shepp_logan_phantom(), (2048,) * 2)
    noisy = clean + np.random.default_rng(0).normal(0, 0.01 * clean.std(), clean.shape)
    return partial(imaging.ct, noisy, geometry)


def cone_scan() -> Task:
    _, projections, geometry = scanned_head(192, 60, 0.01)
    return partial(imaging.ct, projections, geometry)


TASKS: dict[str, Callable[[], Task]] = {
    "Netlib's dfl001": netlib,
    "a sparse system, 10 million entries": sparse_system,
    "a dense system, 4000 × 6000": dense_system,
    "a tall system, 20,000 × 3000": tall_system,
    "Mann's scheme, 3 million entries": scheme,
    "a fit in a box, 8000 × 4000": bounded_fit,
    "a fit of 5000 × 2500 with 2500 limits": constrained_fit,
    "a sparse fit, 250,000 unknowns": sparse_fit,
    "deblur, 12 megapixels": blurred_photograph,
    "deblur, 64 × 256 × 256": microscope_stack,
    "inpaint, 6 megapixels": holed_photograph,
    "reconstruct, 1500²": own_operator,
    "mri, 8 slices of 512² from 8 coils": kspace,
    "ct, 2048² from 900 views": ct_slice,
    "ct, 192³ from 60 cone-beam views": cone_scan,
}


def busy_share() -> float:
    """Of one core, over a fifth of a second. BLAS's threads spin for a moment after a product."""
    time.sleep(0.2)
    before = time.process_time()
    time.sleep(0.2)
    return (time.process_time() - before) / 0.2


def can_fork() -> bool:
    if not (child := os.fork()):
        os._exit(not sfp.solve(scipy.sparse.eye_array(300), None, np.ones(300)).success)
    return not os.waitpid(child, 0)[1]


def row(name: str) -> list[object]:
    task, cells, busiest = TASKS[name](), [], 0.0
    for limit in LIMITS:
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            status = task(time_limit=limit).status
        cells.append(f"{(time.perf_counter() - began) / limit:.2f} {status}")
        busiest = max(busiest, busy_share())
    return [name, *cells, f"{busiest:.0%}", can_fork()]


def run() -> list[Table]:
    main(["compile"])  # which cannot be cut short
    columns = ["task", *(f"{limit} s" for limit in LIMITS), "busy afterwards", "a fork works"]
    return [Table("The time taken, over the limit", columns, [*map(row, TASKS)])]
