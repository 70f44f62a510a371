"""A helical scan, which `sfp ct` does not know, through RTK's projector (`pip install itk-rtk`)."""

import itk
import numpy as np
import pylops
from itk import RTK

from sfp.imaging import reconstruct
from sfp.report import save_panels

IMAGE = itk.Image[itk.F, 3]
SIDE, VIEWS, ROWS, BINS = 48, 72, 16, 48
VOXELS, PIXELS = ((SIDE, SIDE, SIDE), 1.0), ((VIEWS, ROWS, BINS), 2.0)

geometry = RTK.ThreeDCircularProjectionGeometry.New()
for view in range(VIEWS):  # The source climbs past the whole volume in five turns.
    height = (view / (VIEWS - 1) - 0.5) * SIDE
    geometry.AddProjection(150, 300, 360 * 5 * view / VIEWS, 0, height, 0, 0, 0, height)


def centred(values, shape, spacing):
    image = itk.image_from_array(np.reshape(values, shape).astype("f"))
    image.SetSpacing([spacing] * 3)
    image.SetOrigin([-spacing * (side - 1) / 2 for side in shape[::-1]])
    return image


def product(kind, source, target):
    def apply(values):
        step = kind[IMAGE, IMAGE].New(Geometry=geometry)
        step.SetInput(0, centred(np.zeros(target[0]), *target))
        step.SetInput(1, centred(values, *source))
        step.Update()
        return itk.array_from_image(step.GetOutput()).ravel()

    return apply


forward = product(RTK.JosephForwardProjectionImageFilter, VOXELS, PIXELS)
adjoint = product(RTK.JosephBackProjectionImageFilter, PIXELS, VOXELS)
A = pylops.FunctionOperator(forward, adjoint, VIEWS * ROWS * BINS, SIDE**3, dtype="float32")

# A drill core with grains and pores, along the second axis, about which RTK turns.
rng, place = np.random.default_rng(0), np.indices(VOXELS[0]).T - (SIDE - 1) / 2
truth = 0.5 * np.clip(19 - np.hypot(place[..., 0], place[..., 2]), 0, 1)
for centre, radius in zip(rng.uniform(-20, 20, (60, 3)), rng.uniform(2, 6, 60), strict=True):
    ball = np.clip(radius - np.linalg.norm(place - centre, axis=-1), 0, 1) * (truth > 0)
    truth += ball * (rng.choice([0.1, 1]) - truth)
clean = A @ truth.ravel()
projections = clean + rng.normal(0, 0.02 * clean.mean(), clean.size)

made = reconstruct(A, projections, truth.shape, bounds=(0, None))

panels = {}
for name, volume in {"damped least squares": made.baseline(), "sfp": made.image}.items():
    psnr = 10 * np.log10(truth.max() ** 2 / np.mean((volume - truth) ** 2))
    panels[f"{name}, {psnr:.1f} dB"] = volume
print(made.status, *panels, sep="; ")
for name, volume in (panels | {"truth": truth}).items():
    panels[name] = np.vstack([volume[:, SIDE // 2], volume[SIDE // 2]])
save_panels("helical_ct.png", panels)
