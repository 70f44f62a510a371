"""What a run tells its user: the centre, the misfit beside the noise, the mends, the warnings."""

import math
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from sfp.imaging.tomography.review.fit import USUAL, Fit


def findings(fits: Iterable[Fit | None], warned: Iterable[str], outliers: int) -> dict[str, Any]:
    """What joins the estimates once the work is done. The misfit is the worst slice's."""
    known = [fit for fit in fits if fit is not None and math.isfinite(fit.misfit)]
    patterns = [fit.pattern for fit in known if math.isfinite(fit.pattern)]
    worst = max(known, key=lambda fit: fit.misfit, default=None)
    return {
        "misfit": None if worst is None else float(worst.misfit),
        "misfit_noise": None if worst is None else float(worst.noise),
        "pattern": float(np.median(patterns)) if patterns else None,
        "outliers": int(outliers),
        "warnings": tuple(dict.fromkeys(warned)),
    }


def in_words(estimates: Mapping[str, Any]) -> str:
    """One sentence on estimates that include the `findings`."""
    clauses = [f"The centre is at bin {estimates['center']:.2f}"]
    if lean := estimates.get("lean"):
        clauses[0] += f" in the middle slice, and leans by {lean:.3g} bins a slice"
    if (misfit := estimates["misfit"]) is not None:
        noise = estimates["misfit_noise"]
        clauses.append(f"the misfit is {misfit:.3g} beside noise of {noise:.3g}")
    if (pattern := estimates["pattern"] or 0.0) > 2 * USUAL:
        clauses.append(f"a pattern of {pattern:.1%} of the picture's contrast is left")
    if count := estimates["outliers"]:
        clauses.append(
            f"{count:,} outliers were left out" if count > 1 else "1 outlier was left out"
        )
    if count := len(estimates["mended"]):
        clauses.append(f"{count} faults were mended" if count > 1 else "1 fault was mended")
    if count := len(estimates["warnings"]):
        clauses.append(f"there were {count} warnings" if count > 1 else "there was 1 warning")
    return f"{'; '.join(clauses)}."


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """List the warnings as they come, even those that the caller's filters hide.

    Each is also passed on at once, the first time. The filters are the whole process's, so
    only the main thread touches them, and in another the list stays empty.
    """
    noted: list[str] = []
    if threading.current_thread() is not threading.main_thread():
        yield noted
        return
    filters, show = list(warnings.filters), warnings.showwarning

    def note(
        message: Warning | str, category: Any, filename: str, lineno: int, *_: Any, **__: Any
    ) -> None:
        if str(message) in noted:
            return
        noted.append(str(message))
        with warnings.catch_warnings():
            warnings.filters, warnings.showwarning = list(filters), show
            warnings.warn_explicit(message, category, filename, lineno)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = note
        yield noted
