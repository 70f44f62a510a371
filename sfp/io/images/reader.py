"""Reading images and masks at their full depth, the right way up: PNG, TIFF, JPEG and .npy."""

import warnings
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL import ExifTags, Image, UnidentifiedImageError

from sfp.base import Array, InputError
from sfp.io.arrays.numpy_files import npy_header, read_npy
from sfp.io.atomic import PathLike
from sfp.io.limits import describe_shape
from sfp.io.picture import MAX_PIXELS, Picture, check_pixels
from sfp.io.source import format_suffix, reading, split_spec
from sfp.io.tiff import is_tiff
from sfp.io.tiff.pictures import read_page

_PNG_DEPTH_AT = 24
_PILLOW_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")


def read_picture(path: PathLike) -> Picture:
    """An image with its alpha channel and colour profile."""
    return _read(path, is_mask=False)


def _read(spec: PathLike, is_mask: bool) -> Picture:
    path, name = split_spec(spec)
    with reading(path, "PNG, TIFF or JPEG image") as file:
        if is_tiff(file):
            return read_page(file, name, is_mask, _decode_with_pillow)
        if name is not None:
            raise InputError(f"{path} holds a single image. Leave out :{name}.")
        if format_suffix(path) != ".npy":
            return _decode_with_pillow(file)
    stored, _, dtype, _ = npy_header(path)
    shape = stored[:2] if stored[2:] == (1,) else stored
    if dtype.kind not in "biufc" or not is_image_shape(shape):
        raise InputError(
            f"{path} holds {describe_shape(shape)} of {dtype}. An image is numbers "
            "of shape (height, width) or (height, width, 3)."
        )
    check_pixels(shape, path)
    array = read_npy(path).reshape(shape)
    return Picture(array[..., :3], array[..., 3]) if array.shape[2:] == (4,) else Picture(array)


def read_image(path: PathLike) -> Array:
    """The pixels of an image in the file's own type and units: (h, w) or (h, w, 3), upright.

    FILE:NAME picks a position, a channel or a time of a TIFF file.
    """
    return read_picture(path).pixels


def read_mask(path: PathLike) -> Array:
    """True where an image is non-zero or NaN in any colour, and is not transparent."""
    picture = _read(path, is_mask=True)
    pixels = np.atleast_3d(picture.pixels)
    # JPEG leaves faint ripples around every edge, which are no marks.
    is_lossy = format_suffix(path) in (".jpg", ".jpeg")
    marked = (pixels > pixels.max() / 2 if is_lossy else pixels != 0).any(axis=-1)
    if picture.alpha is None or picture.alpha.all():
        return marked
    painted = picture.alpha != 0
    return marked & painted if (marked & painted).any() else painted


def is_image_shape(shape: tuple[int, ...]) -> bool:
    return 0 not in shape and len(shape) >= 2 and shape[2:] in ((), (3,), (4,))


def _decode_with_pillow(file: Path, page: int | None = None) -> Picture:
    """The only picture in a file, whose format is told by its content, or else one `page`."""
    # Given a path, Pillow maps a TIFF into memory and then scrambles a rotated one.
    with file.open("rb") as stream:
        start = stream.read(32)
        with _opened(stream, file) as image:
            image.seek(page or 0)
            check_pixels(image.size[::-1], file)
            # The further frames of a camera's JPEG are previews.
            frames = getattr(image, "n_frames", 1) if page is None and image.format != "MPO" else 1
            if frames > 1:
                raise InputError(f"{file} holds {frames} images. Save the one you want by itself.")
            profile = None if image.mode in ("CMYK", "LAB") else image.info.get("icc_profile")
            # Pillow would cut 16-bit colour down to 8 bits.
            is_deep = image.format == "PNG" and start[_PNG_DEPTH_AT] == 16
            samples = imagecodecs.png_decode(file.read_bytes()) if is_deep else _samples(image)
            return Picture.of(samples, image.getexif().get(ExifTags.Base.Orientation, 1), profile)


def _opened(stream: BinaryIO, file: Path) -> Image.Image:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        try:
            return Image.open(stream, formats=_PILLOW_FORMATS)
        except UnidentifiedImageError:
            raise ValueError("its content is none of these") from None
        except Image.DecompressionBombError:
            raise InputError(
                f"{file} is over the limit of {MAX_PIXELS:,} pixels. Crop or shrink it."
            ) from None


def _samples(image: Image.Image) -> Array:
    if image.mode[0] in "IF":
        return np.array(image)
    is_grey = image.mode in ("1", "L", "LA", "La")
    if image.mode in ("P", "PA"):
        is_grey = not np.ptp(np.asarray(image.convert("RGBA"))[..., :3], axis=-1).any()
    mode = ("L" if is_grey else "RGB") + ("A" if image.has_transparency_data else "")
    return np.array(image.convert(mode))
