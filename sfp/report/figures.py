"""The convergence plot, and saving any figure without a display."""

import io
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from sfp.base import InputError
from sfp.io.atomic import PathLike, atomic_path, check_output
from sfp.solver.result import Result

FIGURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".svg", ".pdf", ".tif", ".tiff", ".webp")


def check_figure_path(path: PathLike) -> Path:
    """Refuse, before any work is done, a path to which no figure can be written."""
    if Path(path).suffix.lower() not in FIGURE_SUFFIXES:
        raise InputError(f"{path} is no name for a figure. End it in .png, .jpg, .svg or .pdf.")
    return check_output(path)


def save_figure(path: PathLike, figure: Figure, dpi: float = 110) -> None:
    with atomic_path(check_figure_path(path)) as temporary:
        figure.savefig(temporary, format=Path(path).suffix[1:].lower(), dpi=dpi)


def png_bytes(figure: Figure, dpi: float = 160) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=dpi, metadata={"Software": None})
    return stream.getvalue()


def plot_history(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the error and the residual of each iteration on a log scale."""
    if ax is None:
        from matplotlib import pyplot  # picks a backend, which a report has no need of

        ax = pyplot.figure(figsize=(6, 3.6), layout="constrained").add_subplot()
    history = result.history
    curves = {"relative error (compared with tol)": history.error}
    curves["distance from Ax to Q"] = history.residual
    marker = "." if len(history) < 40 else ""
    for label, values in curves.items():
        drawable = np.isfinite(values) & (values > 0)
        if drawable.any():
            shown = np.where(drawable, values, np.nan)
            ax.semilogy(history.iteration, shown, marker=marker, linewidth=1.3, label=label)
    if ax.lines:
        ax.legend(frameon=False, fontsize="small")
    else:
        ax.text(0.5, 0.5, "no error to plot", ha="center", va="center", transform=ax.transAxes)
    ax.set_xlabel("iteration")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.grid(alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def shift_figure(shifts: ArrayLike) -> Figure:
    """`shifts` has a number for each view, or a pair."""
    figure = Figure(figsize=(4, 3), layout="constrained")
    ax = figure.add_subplot(xlabel="view", ylabel="bins")
    for line, way in zip(np.atleast_2d(np.transpose(shifts)), ("across", "along"), strict=False):
        ax.plot(line, linewidth=1, marker=".", markersize=3, label=f"{way} the axis")
    figure.legend(frameon=False, fontsize="small", loc="outside upper center", ncols=2)
    ax.spines[["top", "right"]].set_visible(False)
    return figure
