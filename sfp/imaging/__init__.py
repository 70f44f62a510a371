"""Images from any operator, and CT, deblurring, inpainting and MRI, as split feasibility."""

import lazy_loader

# Python binds a subpackage to its name when it first loads it. Do that now and undo it, so that
# `sfp.imaging.mri` is always the function.
from sfp.imaging import mri

del mri

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
