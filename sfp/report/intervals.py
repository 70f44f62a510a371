"""Values within their ranges, one bar for each."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from sfp.base import Array

_MOST_NAMED = 40
_UNLIKE = 1e3  # a ratio of sizes that calls for a logarithmic axis


def interval_figure(names: Sequence[str], values: Array, least: Array, greatest: Array) -> Figure:
    """An arrow at the edge stands for a range that has no end."""
    is_named, at = len(names) <= _MOST_NAMED, np.arange(1, len(names) + 1)
    figure = Figure(figsize=(5.2, 1 + 0.22 * min(len(names), _MOST_NAMED)), layout="constrained")
    ax, ends = figure.add_subplot(), np.concatenate([values, least, greatest])
    sizes = abs(ends[np.isfinite(ends) & (abs(ends) > 1e-9 * abs(values).max())])
    if sizes.size and sizes.max() > _UNLIKE * (small := np.percentile(sizes, 10)):
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(small)))
        ax.locator_params(axis="x", numticks=8)
    ax.update_datalim([(end, 1) for end in ends[np.isfinite(ends)]])
    ax.plot(values, at, "o", color="#1f2328", markersize=4 if is_named else 1.5, zorder=3)
    left, right = ax.get_xlim()
    width = 5 if is_named else max(400 / len(names), 0.3)
    ax.hlines(at, least.clip(left), greatest.clip(max=right), color="#6cb0e8", linewidth=width)
    for is_open, edge, arrow in ((least == -np.inf, left, "<"), (greatest == np.inf, right, ">")):
        marks = np.full(is_open.sum(), edge), at[is_open], arrow
        ax.plot(*marks, color="#0969da", markersize=max(1.6 * width, 2), clip_on=False)
    ax.set(xlim=(left, right), ylim=(len(names) + 0.7, 0.3))
    if is_named:
        shown = [name if len(name) <= 24 else name[:23] + "…" for name in names]
        ax.set_yticks(at, shown, parse_math=False, fontsize="small")
    else:
        ax.set_ylabel("variable")
    ax.grid(axis="x", alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)
    return figure
