from .engine.api import reconstruct
from .mri.api import mri
from .priors.patches.denoisers import denoise
from .reconstruction import Reconstruction
from .restoration.deblurring import deblur
from .restoration.inpainting import inpaint
from .tomography.api import ct
from .tomography.prepare.counts import line_integrals
from .tomography.radon import iradon
from .xray.backprojection import fbp
from .xray.cone import ConeBeam
from .xray.geometry import FanBeam, ParallelBeam
from .xray.transform import XRay

__all__ = [
    "ConeBeam",
    "FanBeam",
    "ParallelBeam",
    "Reconstruction",
    "XRay",
    "ct",
    "deblur",
    "denoise",
    "fbp",
    "inpaint",
    "iradon",
    "line_integrals",
    "mri",
    "reconstruct",
]
