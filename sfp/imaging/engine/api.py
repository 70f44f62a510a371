"""`reconstruct`: the engine's door for a user's own operator."""

import math
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sfp.base import Array, norm
from sfp.base.signatures import options_of
from sfp.imaging.engine.anchor import Denoising
from sfp.imaging.engine.job import Job, Options
from sfp.imaging.engine.measurement import Measurement
from sfp.imaging.engine.risk import LEAST_MISFIT
from sfp.imaging.engine.sizing import Model, sized
from sfp.imaging.engine.solve import check_noise, solve
from sfp.imaging.noise.model import noise_facts
from sfp.imaging.priors.planes import Units
from sfp.imaging.reconstruction import Reconstruction
from sfp.sets import Box


@options_of(Options)
def reconstruct(
    A: Any,
    data: ArrayLike,
    shape: int | tuple[int, ...] | None = None,
    *,
    bounds: Any = None,
    background: ArrayLike | None = None,
    **options: Any,
) -> Reconstruction:
    """Find the signal, image or volume, best by the prior, whose measurements fit the data.

    Args:
        A: a PyLops or SciPy operator, a sparse matrix or an array, real or complex.
        data: what was measured of Ax. NaN or a masked entry is a missing sample.
        shape: that of x, with one to three axes; `A.dims` by default. (rows, columns, 3) is a
            colour picture.
        bounds: `(lower, upper)`, or any set from `sfp.sets`. Real bounds give a real image.
        background: a number or an image, for what A cannot see. The prior measures x less it.
        noise: the standard deviation of the samples, or of each one; estimated by default. For
            complex data, it is the root mean square of a sample's complex noise.
        **options

    Returns:
        A `Reconstruction`, whose `baseline()` is damped least squares.

    Raises:
        InputError: if shapes disagree, or the adjoint of A is wrong.

    Examples:
        >>> import pylops
        >>> A = pylops.CausalIntegration((32, 32), axis=1)
        >>> square = np.pad(np.ones((16, 16)), 8)
        >>> data = A @ square + np.random.default_rng(0).normal(0, 0.2, (32, 32))
        >>> made = sfp.imaging.reconstruct(A, data, bounds=(0, 1))
        >>> made.status, round(made.estimates["noise"], 1)
        ('solved', 0.2)
    """
    job = Job.given(**options)
    measured = Measurement.given(A, data, shape, bounds, options.get("noise"), background)
    if background is None and not measured.sees_level:
        warnings.warn(
            "A hardly sees the image's mean, so the data leave its level open, and it was kept "
            "near 0. Give background, as a number or a smooth image of what you expect.",
            stacklevel=2,
        )
    model = model_of(measured, background is not None)
    layout, per_sample = measured.A.layout, measured.unit / math.sqrt(measured.count)
    offset = layout.as_planes(measured.offset).reshape(layout.planes)
    posed, fit, deviation, outliers, is_correlated = sized(model, job)
    denoising = Denoising(
        scale=measured.scale,
        offset=offset,
        is_volume=len(layout.planes) == 4,
        noise_length=fit.noise,
        given_back=1.0,
        weighing=fit.noise / math.sqrt(posed.A.shape[0]),
        spectrum=getattr(posed.pilot, "spectrum", None),
    )
    answer = solve(replace(posed, denoising=denoising), job)
    noise, allowed = deviation * math.sqrt(model.data.size) * per_sample, answer.radius * per_sample
    negligible = 30 * LEAST_MISFIT * norm(model.data) * per_sample
    check_noise(measured.noise, answer.first_radius * per_sample, negligible, model.data.size)
    x = measured.vector(answer.result.x)
    if isinstance(measured.bounds, Box):  # to the last bit, which single precision would lose
        x = measured.bounds.project(x)
    result = Units(0.0, measured.scale).result(answer.result, answer.goal, measured.unit)
    estimates = {
        "prior": job.prior_name,
        "noise": noise if measured.noise is None else measured.noise,
        "allowed_misfit": allowed,
        "degrees_of_freedom": round(fit.freedom * model.data.size),
        **noise_facts(np.size(data) - measured.count, outliers, is_correlated),
    }
    result = replace(result, x=x, applications=measured.A.counted.applications)
    baseline = partial(_damped_least_squares, measured, replace(model, C=None))
    return Reconstruction(x.reshape(layout.shape).copy(), (result,), estimates, baseline)


def model_of(measured: Measurement, has_background: bool) -> Model:
    noise, data = measured.noise, measured.data
    return Model(
        A=measured.A,
        data=data,
        C=measured.C,
        grid=measured.grid,
        noise=noise and noise / measured.unit * math.sqrt(measured.count / data.size),
        zero=0.0 if has_background else measured.planes(0.0),
        is_tethered=has_background or not measured.sees_level,
    )


def _damped_least_squares(measured: Measurement, model: Model) -> Array:
    job = Job.given(prior="min-norm")
    found = solve(sized(model, job).posed, job).result
    return measured.vector(found.x).reshape(measured.A.layout.shape)
