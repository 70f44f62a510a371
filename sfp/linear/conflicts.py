"""Why a linear system has no solution, in the names of its rows and variables."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import bmat, csr_array
from scipy.sparse.csgraph import connected_components

from sfp.base import Array, norm
from sfp.linear.system import LinearSystem

_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Conflict:
    """A constraint that the closest point breaks. It holds once `limit` is `limit + move`."""

    name: str
    kind: str
    """`equality`, `lower`, `upper`, `sum`, `within`, or `data` for an entry of a ball's centre."""
    limit: float | complex
    move: float | complex


@dataclass(frozen=True)
class HeldBound:
    """A bound that the closest point meets, and that keeps it from coming closer."""

    name: str
    kind: str
    limit: float


def find_conflicts(system: LinearSystem, x: Array) -> list[Conflict]:
    """The constraints that must move for `x` to be a solution, the largest move first."""
    image = system.matrix @ x
    rows = [*_bound_conflicts(system, x, image), *_data_conflicts(system, x, image)]
    if (further := system.constraints) is not None and further.row_lower.size:
        moves = _past_bounds(further, values := further.matrix @ x)
        if (abs(moves) > _NEGLIGIBLE * (abs(further.matrix) @ abs(x))).any():
            rows += _bound_conflicts(further, x, values)
    rows.sort(key=lambda conflict: -abs(conflict.move))
    others = []
    if system.rhs is not None and 0 < system.within < (distance := norm(image - system.rhs)):
        others.append(Conflict("within", "within", system.within, distance - system.within))
    if system.total is not None and (excess := _sum_excess(system, x)):
        others.append(Conflict("sum", "sum", system.total, excess))
    return others + rows


def find_held_bounds(system: LinearSystem, x: Array) -> list[HeldBound]:
    """The bounds on x that take part in the conflict, the one that presses hardest first."""
    image, x = system.matrix @ x, x.real
    excess = _past_bounds(system, image) + _past_data(system, image)
    slope = (system.matrix.T @ excess.conj()).real
    size = abs(system.matrix).T @ abs(excess)
    at_lower, at_upper = x <= system.lower, x >= system.upper
    if system.total is not None:
        pull = _sum_slope(system, x, slope, at_lower, at_upper)
        slope, size = slope + pull, size + abs(pull)
    pressed = abs(slope) > 1e-4 * size + _NEGLIGIBLE * abs(slope).max()
    held = np.flatnonzero(pressed & np.where(slope > 0, at_lower, at_upper))
    return [
        HeldBound(system.column_name(at), "lower" if slope[at] > 0 else "upper", float(x[at]))
        for at in held[np.argsort(-abs(slope[held]), kind="stable")]
    ] + ([] if system.constraints is None else _met_constraints(system.constraints, x))


def _met_constraints(rows: LinearSystem, x: Array) -> list[HeldBound]:
    image, near = rows.matrix @ x, _NEGLIGIBLE * (abs(rows.matrix) @ abs(x))
    return [
        HeldBound(rows.row_name(at), kind, float(limits[at]))
        for kind, limits in (("lower", rows.row_lower), ("upper", rows.row_upper))
        for at in np.flatnonzero(abs(image - limits) <= near).tolist()
    ]


def _past_bounds(system: LinearSystem, image: Array) -> Array:
    return image.real - image.real.clip(system.row_lower, system.row_upper)


def _past_data(system: LinearSystem, image: Array) -> Array:
    if system.rhs is None or (distance := norm(image - system.rhs)) <= system.within:
        return np.zeros(image.size)
    return (image - system.rhs) * (1 - system.within / distance)


def _sum_excess(system: LinearSystem, x: Array) -> float:
    excess = (x.sum() - system.total).item()
    return excess if abs(excess) > 1e-9 * abs(x).sum() else 0.0


def _sum_slope(
    system: LinearSystem, x: Array, slope: Array, at_lower: Array, at_upper: Array
) -> float:
    """The multiplier of the sum: it cancels the slope of every variable that is free to move."""
    free = ~(at_lower | at_upper)
    if free.any():
        return -slope[free].mean()
    if excess := _sum_excess(system, x):
        return excess.real
    can_rise = ~at_upper
    return -(slope[can_rise].min() if can_rise.any() else slope.max())


def _bound_conflicts(system: LinearSystem, x: Array, image: Array) -> Iterator[Conflict]:
    moves = _past_bounds(system, image)
    for row in _broken_rows(system, x, moves):
        lower, upper = system.row_lower[row].item(), system.row_upper[row].item()
        kind, limit = ("upper", upper) if moves[row] > 0 else ("lower", lower)
        kind = "equality" if lower == upper else kind
        yield Conflict(system.row_name(row), kind, limit, moves[row].item())


def _data_conflicts(system: LinearSystem, x: Array, image: Array) -> Iterator[Conflict]:
    if system.rhs is None:
        return
    moves, kind = _past_data(system, image), "data" if system.within else "equality"
    for row in _broken_rows(system, x, moves):
        yield Conflict(system.row_name(row), kind, system.rhs[row].item(), moves[row].item())


def _broken_rows(system: LinearSystem, x: Array, moves: Array) -> list[int]:
    """The rows whose move is more than the solver's own error.

    Each is judged on its own scale, so that a large row cannot hide a small one. Where large
    terms cancel that scale is too forgiving, so a move that matters beside the largest counts too.
    """
    sizes, magnitudes = abs(moves), csr_array(abs(system.matrix))
    links = bmat([[None, magnitudes], [magnitudes.T, None]])
    count, parts = connected_components(links > 0, directed=False)
    largest, longest = np.zeros((2, count))
    np.maximum.at(largest, parts[: sizes.size], sizes)
    np.maximum.at(longest, parts[sizes.size :], abs(x))
    largest = largest[parts[: sizes.size]]
    terms, reach = magnitudes @ abs(x), magnitudes @ longest[parts[sizes.size :]]
    noise = _NEGLIGIBLE * np.maximum(terms, np.minimum(reach, largest))
    # Rows that share no variable with the worst one may all hold, but for the solver's error.
    clear = sizes[sizes > np.maximum(1e-4 * reach, 1e-20 * sizes.max())]
    is_broken = np.isin(largest, [sizes.max(), *clear])
    return np.flatnonzero(is_broken & (sizes > np.minimum(noise, 1e-4 * largest))).tolist()


def describe(conflicts: list[Conflict], held: list[HeldBound], most: int = 25) -> str:
    """The two lists as text, each cut off after `most` entries."""
    width = max((len(printable(each.name)) for each in conflicts[:most]), default=0)
    lines = ["These constraints conflict. The closest point meets them if they move as follows:"]
    for each in conflicts[:most]:
        limit, moved = _distinct(each.limit, each.limit + each.move)
        lines.append(
            f"  {printable(each.name):{width}}  {_LIMITS[each.kind]} {limit} must move by "
            f"{each.move:+.6g} to {moved}"
        )
    if len(conflicts) > most:
        lines.append(f"  and {len(conflicts) - most:,} smaller ones, which --json lists")
    if {"within", "data"} <= {each.kind for each in conflicts}:
        lines.append("It is enough to move either the radius or the entries of b.")
    if held:
        signs = {"lower": ">=", "upper": "<="}
        bounds = [f"{printable(b.name)} {signs[b.kind]} {b.limit:.6g}" for b in held[:most]]
        more = f" and {len(held) - most:,} more" if len(held) > most else ""
        lines.append(f"These bounds are met, but take part: {', '.join(bounds)}{more}")
    return "\n".join(lines)


_LIMITS = {
    "equality": "right-hand side",
    "lower": "lower bound",
    "upper": "upper bound",
    "sum": "total",
    "within": "radius",
    "data": "entry of b",
}


def _distinct(first: float | complex, second: float | complex) -> tuple[str, str]:
    """Two numbers with enough digits to tell them apart."""
    digits = next((n for n in (6, 9, 12) if f"{first:.{n - 2}g}" != f"{second:.{n - 2}g}"), 16)
    return f"{first:.{digits}g}", f"{second:.{digits}g}"


def printable(name: str) -> str:
    return name if name.isprintable() else repr(name)
