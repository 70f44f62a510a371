"""What every imaging task returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sfp.base import Array
from sfp.solver.result import Result, Status


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """An image, the solves that made it, and the values estimated on the way.

    `results` has one entry for each slice or channel that was solved by itself.
    `baseline()` computes the classical answer, such as filtered back-projection.
    """

    image: Array = field(repr=False)
    results: tuple[Result, ...]
    estimates: Mapping[str, Any]
    baseline: Callable[[], Array] = field(repr=False)

    @property
    def result(self) -> Result:
        """The least successful solve, so that `solved` speaks for the whole image."""
        return max(
            self.results,
            key=lambda r: (r.status != Status.SOLVED, r.status == Status.INCONSISTENT, r.residual),
        )

    @property
    def status(self) -> Status:
        return self.result.status

    def _repr_html_(self) -> str:
        from sfp.report.page import picture_html  # late, so that a plain run loads no plotting code

        return picture_html(self.result, self.image, self.estimates)


def stacked(parts: Sequence[Reconstruction]) -> Reconstruction:
    """Slices along a new first axis, with the estimates of the first."""
    baselines = [part.baseline for part in parts]
    return Reconstruction(
        np.stack([part.image for part in parts]),
        tuple(part.result for part in parts),
        parts[0].estimates,
        lambda: np.stack([baseline() for baseline in baselines]),
    )
