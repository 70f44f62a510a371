"""OME-TIFF: XML in the first page's description, which says what each of the pages shows."""

import math
from collections.abc import Iterator, Sequence
from xml.etree import ElementTree

import numpy as np

from sfp.io.stacks.lengths import Length
from sfp.io.tiff.pages import Page
from sfp.io.tiff.series import Series


def ome_series(xml: str, pages: Sequence[Page]) -> list[Series]:
    """The images with planes in this file. There are none if the metadata are kept elsewhere."""
    if "<!DOCTYPE" in xml:  # Entities need one, so none can be expanded.
        raise ValueError("its OME-XML declares a document type")
    root, found = ElementTree.fromstring(xml), []
    files = {uuid.text for uuid in root.iterfind(".//{*}TiffData/{*}UUID")}
    for image in root.iterfind("{*}Image"):
        pixels = image.findall("{*}Pixels")[0]
        channels = pixels.findall("{*}Channel")
        axes = pixels.attrib["DimensionOrder"][:1:-1]
        sizes = {axis: int(pixels.attrib[f"Size{axis}"]) for axis in axes}
        sizes["C"] = max(sizes["C"] // int((channels or [pixels])[0].get("SamplesPerPixel", 1)), 1)
        blocks = [
            block
            for block in pixels.iterfind("{*}TiffData")
            if len(files) < 2 or _is_here(block, root, pages[0].path.name)
        ]
        planes = dict(plane for block in blocks for plane in _planes(block, sizes, pages))
        declared = math.prod(sizes.values())
        if blocks and len(files) < 2 and len(planes) < declared:
            raise ValueError(f"it is cut short: {len(planes)} of its {declared} planes are there")
        names = list(axes.lower())
        for along, axis in enumerate(axes):
            if (period := _modulo(root, image, axis)) > 1:
                names.append(f"m{axis.lower()}")
                planes = {
                    (*at[:along], at[along] // period, *at[along + 1 :], at[along] % period): page
                    for at, page in planes.items()
                }
        keys = [f"PhysicalSize{axis}" for axis in "ZYX"]
        steps = [Length.of(float(pixels.get(k, 0)), pixels.get(f"{k}Unit", "um")) for k in keys]
        titles = [channel.get("Name", "") for channel in channels]
        if planes:
            name = image.get("Name", "")
            found.append(Series(names, planes, tuple(steps), None, name, titles, is_ome=True))
    return found


def _is_here(block: ElementTree.Element, root: ElementTree.Element, name: str) -> bool:
    uuid = block.find("{*}UUID")
    return uuid is None or uuid.text == root.get("UUID") or uuid.get("FileName") == name


def _planes(
    block: ElementTree.Element, sizes: dict[str, int], pages: Sequence[Page]
) -> Iterator[tuple[tuple[int, ...], Page]]:
    """A TiffData element covers all the pages, or one if it names its first, unless it says."""
    sides, start = list(sizes.values()), int(block.get("IFD", 0))
    usual = 1 if "IFD" in block.attrib else len(pages)
    count = int(block.get("PlaneCount", block.get("NumPlanes", usual)))
    first = int(np.ravel_multi_index([int(block.get(f"First{a}", 0)) for a in sizes], sides))
    for index, page in zip(range(first, math.prod(sides)), pages[start:][:count], strict=False):
        yield tuple(map(int, np.unravel_index(index, sides))), page


def _modulo(root: ElementTree.Element, image: ElementTree.Element, axis: str) -> int:
    """How many angles, phases or the like an annotation folds into each step of an axis."""
    own = {reference.get("ID") for reference in image.iterfind(".//{*}AnnotationRef")}
    for note in root.iterfind(".//{*}XMLAnnotation") if own else ():
        along = note.find(f".//{{*}}ModuloAlong{axis}")
        if along is not None and note.get("ID") in own:
            start, end, step = (float(along.get(key, 1)) for key in ("Start", "End", "Step"))
            return len(along) or round((end - start) / step) + 1
    return 1
