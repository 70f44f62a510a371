"""Choosing one position, channel and time of a TIFF file, as in FILE:p1,DAPI,t0."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from string import digits
from typing import NamedTuple

from sfp.base import InputError
from sfp.io.limits import check_shape, describe_shape
from sfp.io.source import listing
from sfp.io.stacks.base import LoadedStore, Store, three_axes
from sfp.io.stacks.lengths import Steps
from sfp.io.tiff.ome import ome_series
from sfp.io.tiff.pages import Page, TiffStore, list_pages, opened
from sfp.io.tiff.series import Series, plain_series

_PREVIEW = re.compile(r"thumbnail|preview|(label|macro)( image)?", re.I)


class Frames(NamedTuple):
    """The pages along one `axis`. Each label is an index on another, and its name: (c1, DAPI)."""

    pages: list[Page]
    series: Series
    axis: str
    labels: list[tuple[str, str]]

    @property
    def steps(self) -> Steps:
        return self.series.steps if self.axis in ("z", "") else (None, *self.series.steps[1:])

    def answers_to(self, word: str) -> bool:
        return word in (self.axis, *(text.casefold() for label in self.labels for text in label))


def choose_frames(path: Path, name: str | None, *, is_scan: bool = False) -> Frames:
    """One picture or one stack. That runs along z, or the axis that `name` gives without an index.

    The views of a scan may run along any axis, except for channels that have names.
    """
    with opened(path) as tiff:
        pages, first = list_pages(tiff, path), tiff.pages.first
        found = ome_series(first.description, pages) if first.is_ome else []
        found = found or plain_series(tiff, pages)
    words = [word.strip().casefold() for word in (name or "").split(",") if word.strip()]
    every: list[Frames] = []
    for position, series in enumerate(found):
        axis = _stack_axis(series, words, is_scan)
        every += _along(series, axis, (f"p{position}", series.name))
    matching = [frames for frames in every if all(map(frames.answers_to, words))]
    previews = _previews(found)
    chosen = [frames for frames in matching if frames.series not in previews] or matching
    if len(chosen) == 1:
        return chosen[0]
    if len(every) == 1:
        raise InputError(f"{path} holds a single image. Leave out :{name}.")
    names = _names(chosen or every, every)
    problem = f"holds {len(chosen)} positions, channels or times" if chosen else f"has no {name!r}"
    advice = f"Pick one of {listing(names)}, as in {path}:{names[0]}."
    if len(long := (chosen or every)[0].series.long_axes) == 1 and long != ["z"]:
        advice += f" If they are really the slices of one stack, give {path}:{long[0]}."
    raise InputError(f"{path} {problem}. {advice}")


def open_store(paths: Sequence[Path], name: str | None = None) -> tuple[Store, Steps]:
    """The frames of a scan in all the files, in order, and the steps that the first states."""
    first = choose_frames(paths[0], name, is_scan=True)
    pages = list(first.pages)
    for path in paths[1:]:
        with opened(path) as tiff:
            own = list_pages(tiff, path)
        # A lone page leaves no choice, and its OME-XML may list thousands of other files.
        pages += (
            own if len(own) == 1 and not name else choose_frames(path, name, is_scan=True).pages
        )
    return store_of(pages), first.steps


def store_of(pages: Sequence[Page]) -> Store:
    first = pages[0]
    if len(pages) == 1 and (first.layers or first.may_be_layers):
        check_shape(first.shape, first.dtype, first.path)
        return LoadedStore.of(first.read(), first.path)
    for page in pages:
        if len(page.shape) != 2:
            raise InputError(f"{page.path} is in colour. Save the measurements as grey levels.")
        if page.shape != first.shape:
            raise InputError(
                f"{page.path} has an image of {describe_shape(page.shape)}, but {first.path} "
                f"starts with one of {describe_shape(first.shape)}. Remove the odd one out."
            )
    three_axes((len(pages), *first.shape), first.dtype, first.path)
    return TiffStore(tuple(pages))


def _stack_axis(series: Series, words: Sequence[str], is_scan: bool) -> str:
    """None of those on which `words` choose an index. It is empty for a single picture."""
    fixed = {word.rstrip(digits) for word in words if word[-1:].isdigit()}
    fixed |= {"c"} if any(series.channels) and "c" not in words else set()
    free = [axis for axis in series.long_axes if axis not in fixed]
    # Channels are never views while another axis could be.
    others = ["t", *(a for a in free if a != "c" or series.long_axes == ["c"])] if is_scan else []
    return next((axis for axis in (*words, "z", *others) if axis in free), "")


def _along(series: Series, axis: str, position: tuple[str, str]) -> Iterator[Frames]:
    titles = {f"c{index}": title for index, title in enumerate(series.channels)}
    stacks: dict[tuple[str, ...], list[Page]] = {}
    for place, page in sorted(series.planes.items()):
        codes = tuple(f"{a}{at}" for a, at in zip(series.axes, place, strict=True) if a != axis)
        stacks.setdefault(codes, []).append(page)
    for codes, pages in stacks.items():
        yield Frames(pages, series, axis, [position, *((c, titles.get(c, "")) for c in codes)])


def _previews(found: Sequence[Series]) -> set[Series]:
    """Those marked or named so, and lone planes with under half the pixels of another image."""
    areas = {series: math.prod(sorted(series.first.shape)[-2:]) for series in found}
    half = max(areas.values()) / 2
    return {
        series
        for series, area in areas.items()
        if series.first.is_reduced
        or _PREVIEW.fullmatch(series.name)
        or (len(series.planes) == 1 and area < half)
    }


def _names(listed: Sequence[Frames], every: Sequence[Frames]) -> list[str]:
    """The labels that tell each apart: by name, where that can be typed and is unique."""
    codes: dict[str, set[str]] = {}
    for code, title in {label for frames in every for label in frames.labels}:
        codes.setdefault(title.casefold(), set()).add(code)
    positions = {frames.series for frames in every}
    long = {series: [*series.long_axes, *["p"] * (len(positions) > 1)] for series in positions}
    return [
        ",".join(
            title
            if re.fullmatch(r"[\w.+-]+", title) and len(codes[title.casefold()]) == 1
            else code
            for code, title in frames.labels
            if code.rstrip(digits) in long[frames.series]
        )
        for frames in listed
    ]
