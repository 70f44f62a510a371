"""OME-Zarr: a group whose `multiscales` attribute gives the axes and scale of its arrays."""

from collections.abc import Mapping
from typing import Any

from sfp.io.stacks.base import Layout
from sfp.io.stacks.lengths import UNIT_NAMES, Length


def describe(layout: Layout, array: str) -> dict[str, Any]:
    """The attribute `ome`, in version 0.5, for a volume at the relative path `array`."""
    size, unit = layout.voxel
    named = {"unit": UNIT_NAMES[unit]} if unit in UNIT_NAMES else {}
    axes = [{"name": name, "type": "space", **named} for name in layout.axes]
    scale = {"type": "scale", "scale": list(size[-len(axes) :])}
    datasets = [{"path": array, "coordinateTransformations": [scale]}]
    return {"version": "0.5", "multiscales": [{"name": "sfp", "axes": axes, "datasets": datasets}]}


def finest_level(attributes: Mapping[str, Any]) -> tuple[str, list[Length | None]] | None:
    """The path of a group's full-size array, and the step along each of its axes."""
    images = attributes.get("ome", attributes).get("multiscales")  # Before 0.5, it is at the top.
    if not images:
        return None
    image = images[0]
    level = image["datasets"][0]
    # From 0.6, each change leads to one of several named systems, which have the axes.
    systems = {system["name"]: system["axes"] for system in image.get("coordinateSystems", ())}
    axes, system = image.get("axes", next(iter(systems.values()), ())), None
    sizes = [1.0] * len(axes)
    for part in (level, image):
        for change in part.get("coordinateTransformations", ()):
            source, target = (_system(change.get(end)) for end in ("input", "output"))
            is_next = part is level or not systems or (source == system and target in systems)
            if is_next and (factors := _factors(change)) is not None and (factors or part is level):
                axes, system = systems.get(target, axes), target
                for scale in factors:
                    sizes = [size * factor for size, factor in zip(sizes, scale, strict=True)]
    units = [axis.get("unit") if isinstance(axis, dict) else None for axis in axes]
    return level["path"], list(map(Length.of, sizes, units))


def _system(reference: Any) -> str | None:
    return reference.get("name") if isinstance(reference, dict) else reference


def _factors(change: Mapping[str, Any]) -> list[list[float]] | None:
    """The scales that a change applies. None unless it only scales and shifts."""
    if change.get("type") == "sequence":
        parts = [_factors(part) for part in change["transformations"]]
        return None if None in parts else [scale for part in parts for scale in part or ()]
    if "scale" in change:
        return [change["scale"]]
    return [] if change.get("type") in ("identity", "translation") else None
