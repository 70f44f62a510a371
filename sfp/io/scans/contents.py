"""What one input file says about a scan, and which of its array's axes is which."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from pathlib import Path
from typing import Literal

from sfp.base import Array, InputError
from sfp.io.limits import describe_shape
from sfp.io.stacks.base import AXES, Shape, Stack, Store
from sfp.io.stacks.frames import Flipped, flipped_axes
from sfp.io.stacks.lengths import NO_STEPS, Steps

PROJECTIONS = ("views", "slices", "bins")
SINOGRAMS = AXES
_TRANSPOSED = ("slices", "bins", "views")
# A last axis shorter than this, and than the others, may well count slices.
_FEWEST_BINS = 16


@dataclass(frozen=True, eq=False)
class Contents:
    """`axes` names the axes of `data` if the format fixes them. `angles` are in degrees.

    `fan` holds `source_origin`, `source_detector` and `pitch`, if the file has them.
    `frame_axes` has the axes of "flats" and "darks", where the file names them.
    `implies_half_turn` says that the format takes a scan without angles to cover 0° to 180°.
    `steps` are the detector's own, or `steps_at_axis` if they allow for any magnification.
    `is_view` marks the frames that `data` was picked from, in a file that mixes them with others.
    A scanner's header `is_cone`, and its `direction` of turning is to be checked against the data.
    So is its `center_row`, if other conventions would give `rival_rows`.
    `notes` are clauses on what was settled from the data.
    """

    data: Store
    files: Sequence[Path]
    axes: Sequence[str] | None = None
    angles: Array | None = None
    flats: Store | None = None
    darks: Store | None = None
    fan: Mapping[str, float] = field(default_factory=dict)
    frame_axes: Mapping[str, Sequence[str] | None] = field(default_factory=dict)
    implies_half_turn: bool = False
    steps: Steps = NO_STEPS
    steps_at_axis: bool = False
    is_view: Array | None = None
    is_cone: bool = False
    center_row: float | None = None
    rival_rows: tuple[float, ...] = ()
    direction: Literal["documented", "unknown"] | None = None
    notes: tuple[str, ...] = ()

    def aspect(self, axes: Sequence[str]) -> float:
        """The height of the detector's pixel over its width: 1 unless the file states both."""
        width, height = (self.steps[axes.index(axis)] for axis in ("bins", "slices"))
        return height.to(width.unit) / width.value if width and height else 1.0


def parse_axes(axes: str | Sequence[str], shape: Shape) -> tuple[str, ...]:
    """Names such as "bins,views" or "views,slices,bins", checked against the stored shape."""
    names = re.findall(r"\w+", axes.lower()) if isinstance(axes, str) else list(axes)
    if len(names) == 2 and 1 in shape:
        names.insert(shape.index(1), "slices")
    if sorted(names) != sorted(AXES):
        wanted = "views and bins" if 1 in shape else "views, slices and bins"
        raise InputError(
            f"--axes must name {wanted} once each, in the file's order, as in "
            f"--axes {'views,bins' if 1 in shape else ','.join(PROJECTIONS)}; not {axes!r}."
        )
    return tuple(names)


def infer_axes(shape: Shape, views: int, source: object) -> tuple[str, ...]:
    """The one usual order in which the array has `views` views."""
    if 1 in shape:
        orders = [parse_axes(order, shape) for order in ("views,bins", "bins,views")]
    else:
        orders = [PROJECTIONS, SINOGRAMS, _TRANSPOSED]
    fitting = [order for order in orders if shape[order.index("views")] == views]
    if len(fitting) == 1 and shape[fitting[0].index("bins")] < min(_FEWEST_BINS, *shape[:2]):
        swapped = {"bins": "slices", "slices": "bins"}
        fitting.append(tuple(swapped.get(axis, axis) for axis in fitting[0]))
    if len(fitting) == 1:
        return fitting[0]
    described = f"{source} is {describe_shape([side for side in shape if side > 1])}"
    if not fitting:
        raise InputError(
            f"{described}, but there are {views} angles, and no axis has that length. "
            "Give one angle for each view; --angles START:STOP:COUNT leaves out STOP."
        )
    hidden = "slices" if 1 in shape else None
    options = (",".join(axis for axis in order if axis != hidden) for order in fitting)
    raise InputError(
        f"{described}, so its {views} angles do not settle which axis is which. "
        f"Say which order it has: --axes {' or --axes '.join(options)}."
    )


def match_frames(frames: Store, own_axes: Sequence[str] | None, data: Stack, name: str) -> Stack:
    """Flats or darks, in whichever order fits the detector: their own first, then the data's.

    They come from the same camera, and so are flipped as the data are unless they say otherwise.
    """
    detector = data.count("slices"), data.count("bins")
    for axes in (own_axes or data.axes, data.axes, PROJECTIONS, *permutations(AXES)):
        stack = Stack(frames, axes)
        if (stack.count("slices"), stack.count("bins")) == detector:
            backwards = [] if flipped_axes(stack) else flipped_axes(data)
            return Stack(Flipped.of(frames, [*map(axes.index, backwards)]), axes)
    raise InputError(
        f"The {name} are {describe_shape(frames.shape)}, but the detector is "
        f"{describe_shape(detector)} (slices × bins). Give {name} from the same scan."
    )
