"""`reconstruct` on measured data, scored on the samples that were left out."""

import numpy as np
import pylops
import scipy.sparse.linalg

from benchmarks.any_operator import climbed
from benchmarks.harness import Table, data_folder
from examples import spiral_mri
from sfp.base import Array
from sfp.imaging import reconstruct

Split = tuple[pylops.LinearOperator, Array]


def errors(title: str, kept: Split, left_out: Split, shape: tuple[int, ...]) -> list[object]:
    (A, data), (B, others) = kept, left_out

    def error(x: Array) -> float:
        return float(np.linalg.norm(B @ x.ravel() - others) / np.linalg.norm(others))

    def damped(damping: float) -> float:  # in dB, as `climbed` expects
        return -20 * np.log10(error(scipy.sparse.linalg.lsqr(A, data, damping, iter_lim=100)[0]))

    best = 10 ** (-climbed(damped, 0.1 * np.linalg.norm(A.H @ data) / np.linalg.norm(data))[0] / 20)
    made = [reconstruct(A, data, shape, prior=prior) for prior in ("smooth", "patches")]
    return [title, best, *(f"{error(each.image):.3f}, {each.status}" for each in made)]


def gather() -> list[object]:
    traces = np.load(data_folder() / "seismic" / "gather.npy").astype(float)
    is_kept = np.random.default_rng(0).permutation(len(traces)) % 2 == 0
    kept, left_out = (
        (pylops.Restriction(traces.shape, np.flatnonzero(part), axis=0), traces[part].ravel())
        for part in (is_kept, ~is_kept)
    )
    return errors("a marine gather, from half of its traces", kept, left_out, traces.shape)


def spiral() -> list[object]:
    k, samples, w, shape = spiral_mri.measured(data_folder() / "mri" / "spiral.mat", 260, 360)
    is_kept = np.arange(k.shape[1]) % 3 == 0
    maps = spiral_mri.coil_maps(k[:, is_kept], samples[..., is_kept], w[:, is_kept], shape)
    kept, left_out = (
        (spiral_mri.sampling(k[:, part], maps), samples[..., part].ravel())
        for part in (is_kept, ~is_kept)
    )
    return errors("spiral MRI, from every third arm", kept, left_out, shape)


def run() -> list[Table]:
    columns = ["", "damped least squares at its best", "sfp", "sfp, `patches`"]
    return [Table("Relative error on the samples left out", columns, [gather(), spiral()])]
