"""One page as a picture, with its colours, its alpha and its orientation."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from sfp.base import Array, InputError
from sfp.io.limits import check_shape
from sfp.io.picture import Picture, check_pixels
from sfp.io.tiff.choice import choose_frames
from sfp.io.tiff.pages import opened

_KINDS = tifffile.PHOTOMETRIC
_GREY_OR_RGB = (_KINDS.MINISWHITE, _KINDS.MINISBLACK, _KINDS.RGB)


def read_page(
    file: Path, name: str | None, is_mask: bool, convert: Callable[[Path, int], Picture]
) -> Picture:
    """`convert` reads the page of some number, if it has a palette, inks or few bits."""
    first, *others = choose_frames(file, name).pages
    if others or first.layers:
        count = first.shape[0] if first.layers else 1 + len(others)
        raise InputError(f"{file} holds {count} images. Save the one you want by itself.")
    with opened(file) as tiff:
        page = first.tagged(tiff)
        check_pixels((page.imagelength, page.imagewidth), file)
        check_shape(page.shape, page.dtype, file)
        kind, depth = _photometric(page, tiff.pages.first, is_mask), page.bitspersample
        if depth < 8 and kind != page.photometric:
            picture = _arranged(np.uint8(255 // (2**depth - 1)) * first.read(), page, kind, file)
        elif depth < 8 or (depth == 8 and kind not in _GREY_OR_RGB):
            picture = convert(file, first.number)
        else:
            picture = _arranged(np.array(first.read()), page, kind, file)
    if is_mask and kind == _KINDS.MINISWHITE and np.mean(picture.pixels != 0) > 0.5:
        warnings.warn(
            f"{file} stores white as 0, and is mostly white. What it shows as white is taken as "
            "marked. If black was meant, invert it.",
            stacklevel=2,
        )
    return picture


def _photometric(page: Any, first: Any, is_mask: bool) -> Any:
    """How to take the samples. tifffile and ImageJ store an array's own values, however shown.

    tifffile shows True as black, and ImageJ's masks often have an inverting colour table.
    """
    holds_values = first.is_imagej or page.is_shaped or first.software.startswith("tifffile")
    is_recoloured = page.photometric == _KINDS.MINISWHITE or (
        is_mask and page.photometric == _KINDS.PALETTE
    )
    if holds_values and is_recoloured and (is_mask or page.bitspersample == 1):
        return _KINDS.MINISBLACK
    return page.photometric


def _arranged(samples: Array, page: Any, kind: Any, file: Path) -> Picture:
    """A TIFF's samples as a picture, with a last channel taken for what its tag says."""
    if kind not in _GREY_OR_RGB:
        raise InputError(f"{file} is neither grey nor RGB. Convert it to one of them.")
    channels, roles = page.samplesperpixel, tifffile.EXTRASAMPLE
    # Some writers leave the alpha of RGBA untagged.
    extras = page.extrasamples or [roles.UNASSALPHA if channels == 4 else roles.UNSPECIFIED]
    if channels > 4 or any(extras if channels == 3 else extras[:-1]):
        raise InputError(f"{file} has {channels} channels. Save it as grey or RGB.")
    if page.axes.startswith("S"):
        samples = np.moveaxis(samples, 0, -1)
    picture = Picture.of(samples, page.tags.valueof("Orientation", 1), page.iccprofile)
    if kind == _KINDS.MINISWHITE and samples.dtype.kind == "u":
        picture = replace(picture, pixels=2**page.bitspersample - 1 - picture.pixels)
    if extras[-1] == roles.UNSPECIFIED:
        return replace(picture, alpha=None, extra=picture.alpha)
    return replace(picture, premultiplied=extras[-1] == roles.ASSOCALPHA)


def write_page(file: Path, samples: Array, like: Picture) -> None:
    """A second or fourth channel has the role that it had in `like`. The name may ask for OME."""
    channels = np.atleast_3d(samples).shape[-1]
    alpha = "assocalpha" if like.premultiplied else "unassalpha"
    role = alpha if like.extra is None else "unspecified"
    tifffile.imwrite(
        file,
        samples,
        photometric="rgb" if channels > 2 else "minisblack",
        extrasamples=[role] if channels in (2, 4) else None,
        iccprofile=like.colour_profile,
    )
