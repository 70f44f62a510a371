"""Writing images: PNG, TIFF, JPEG and .npy."""

import warnings
from pathlib import Path

import imagecodecs
import numpy as np
from numpy.typing import ArrayLike
from PIL import Image

from sfp.base import Array, InputError
from sfp.io.atomic import PathLike, atomic_path, check_output
from sfp.io.images.reader import is_image_shape
from sfp.io.limits import describe_shape
from sfp.io.picture import Picture
from sfp.io.tiff import SUFFIXES
from sfp.io.tiff.pictures import write_page

IMAGE_SUFFIXES = (".png", *SUFFIXES, ".jpg", ".jpeg", ".npy")


def check_image_output(path: PathLike, inputs: tuple[PathLike | None, ...] = ()) -> Path:
    """Refuse, before any work is done, a path to which no image can be written."""
    if Path(path).suffix.lower() not in IMAGE_SUFFIXES:
        raise InputError(f"{path} is no name for an image. End it in .png, .tif, .jpg or .npy.")
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    return check_output(path, inputs)


def write_image(path: PathLike, image: ArrayLike, *, like: Picture | None = None) -> None:
    """Write an image in the format that the extension names.

    With `like`, the picture it was made from, the file gets that picture's depth, alpha and
    colour profile, except that .npy keeps the array as it is. PNG and JPEG hold only whole
    numbers: values within 0 to 1 fill their range, and any others are stretched to it.
    Outside .npy, a complex image is stored as its magnitude.
    """
    suffix, values = check_image_output(path).suffix.lower(), np.asarray(image)
    if not is_image_shape(values.shape):
        raise InputError(f"An array of {describe_shape(values.shape)} is not an image.")
    with atomic_path(path) as temporary:
        if suffix == ".npy":
            with temporary.open("wb") as stream:
                np.save(stream, values)
            return
        values = abs(values) if np.iscomplexobj(values) else values
        like = like or Picture(values)
        if like.pixels.dtype.kind in "iu":
            values = _rounded(values, like.pixels.dtype)
        elif values.dtype.kind == "f":
            values = values.astype(like.pixels.real.dtype if like.pixels.itemsize > 1 else "f4")
        if suffix in SUFFIXES:
            write_page(temporary, _with_extra(values, like), like)
            return
        if like.extra is not None:
            warnings.warn(
                f"{path} has no place for the channel that is neither colour nor alpha. "
                "Write a .tif to keep it.",
                stacklevel=2,
            )
        values = _displayable(_unmultiplied(values, like), like)
        if suffix == ".png":
            _write_png(temporary, _with_alpha(values, like), like)
        else:
            _write_jpeg(temporary, values, like.colour_profile)


def _rounded(values: Array, dtype: np.dtype) -> Array:
    if values.dtype == dtype:
        return values
    bounds = np.iinfo(dtype)
    return np.rint(np.nan_to_num(values), dtype=float).clip(bounds.min, bounds.max).astype(dtype)


def _white(dtype: np.dtype) -> int:
    return int(np.iinfo(dtype).max) if dtype.kind in "iu" else 1


def _displayable(values: Array, like: Picture) -> Array:
    """8 or 16 bits: unchanged if they are that already, else scaled as the source would be."""
    if values.dtype in (np.uint8, np.uint16):
        return values
    known = like.pixels[np.isfinite(like.pixels)] if like.pixels.dtype.kind != "c" else values
    low, high = float(known.min(initial=0)), float(known.max(initial=0))
    if low >= -0.25 and 0.25 < high <= 1.25:  # 0 to 1, give or take noise
        low, high = 0.0, 1.0
    elif low >= -64 and 64 < high <= 255:
        return _rounded(values, np.dtype(np.uint8))
    return _rounded((values - low) * (65535 / (high - low or 1)), np.dtype(np.uint16))


def _resized(channel: Array, shape: tuple[int, ...]) -> Array:
    if channel.shape == shape[:2]:
        return channel
    image = Image.fromarray(channel.astype("f4"))
    return np.asarray(image.resize((shape[1], shape[0]), Image.Resampling.BILINEAR))


def _cast(values: Array, dtype: np.dtype) -> Array:
    return _rounded(values, dtype) if dtype.kind in "iu" else values.astype(dtype)


def _unmultiplied(values: Array, like: Picture) -> Array:
    """The colours themselves, for formats that know no premultiplied alpha."""
    if like.alpha is None or not like.premultiplied:
        return values
    opacity = _resized(like.alpha, values.shape) / _white(like.alpha.dtype)
    return _cast((values.T / np.where(opacity > 0, opacity, 1).T).T, values.dtype)


def _with_alpha(values: Array, like: Picture) -> Array:
    if like.alpha is None:
        return values
    alpha = _resized(like.alpha, values.shape) * (_white(values.dtype) / _white(like.alpha.dtype))
    return np.dstack([values, _cast(alpha, values.dtype)])


def _with_extra(values: Array, like: Picture) -> Array:
    if like.extra is None:
        return _with_alpha(values, like)
    return np.dstack([values, _cast(_resized(like.extra, values.shape), values.dtype)])


def _write_png(file: Path, samples: Array, like: Picture) -> None:
    if samples.dtype == np.uint16 and samples.ndim == 3:  # which Pillow cannot write
        file.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(samples)))
    else:
        Image.fromarray(samples).save(file, "PNG", icc_profile=like.colour_profile)


def _write_jpeg(file: Path, samples: Array, profile: bytes | None) -> None:
    if samples.dtype == np.uint16:
        samples = _rounded(samples / 257, np.dtype(np.uint8))
    image = Image.fromarray(samples[..., :3] if samples.ndim == 3 else samples)
    image.save(file, "JPEG", quality=95, subsampling=0, icc_profile=profile)
