"""The usual mistakes in describing a scan, each tested by how well the slice fits without it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sfp.base import Array, InputError
from sfp.imaging.tomography.align.alignment import flattened
from sfp.imaging.tomography.coarse import CoarseScan, Leftover, is_far_better
from sfp.imaging.tomography.prepare.angles import angles_advice
from sfp.imaging.tomography.prepare.counts import fill_gaps, line_integrals
from sfp.imaging.tomography.prepare.sinogram import prepare
from sfp.imaging.tomography.review.trial import Trial, comparison
from sfp.imaging.tomography.slices import SlicesInMemory
from sfp.imaging.xray.geometry import FanBeam

_OTHER_WAY = "the stage turned in the other direction"
_TAKE_LOG = "Give --flats, or --transmission; in Python, use sfp.imaging.line_integrals."
# In bins. A centre that is nearer than this does the picture little harm.
_CENTER_SLACK = 0.4


class Rival(NamedTuple):
    """The fit if `condition` holds, and what the user should then do."""

    fit: Leftover
    condition: str
    advice: str


def likely_mistake(trial: Trial) -> str | None:
    """A warning, if one change to the angles, the readings or the centre fits far better."""
    accounts = (_other_angles, _other_readings, _other_detector) if trial.is_suspect else ()
    rivals = [rival for account in accounts for rival in account(trial)]
    rivals = [rival for rival in rivals if is_far_better(rival.fit, trial.declared)]
    if not rivals:
        return wrong_center(trial)
    least = min(rival.fit for rival in rivals)
    # Of those that fit alike, the first is the simplest.
    best = next(rival for rival in rivals if not is_far_better(least, rival.fit))
    if trial.geometry.center is not None and not is_far_better(best.fit, _recentered(trial)):
        return wrong_center(trial) or _worded(trial.declared, best)
    return _worded(trial.declared, best)


def wrong_center(trial: Trial) -> str | None:
    """A few bins spoil a large picture and hardly show on the coarsest grid, so it is refined."""
    if (declared := trial.geometry.center) is None:
        return None
    given = replace(trial.coarse, detail=int(np.clip(trial.geometry.detectors // 90, 1, 3)))
    found = replace(given, geometry=replace(given.geometry, center=None)).centered()
    if abs(found.geometry.axis - declared) < _CENTER_SLACK:
        return None
    before, after = trial.fit(given), trial.fit(found)
    if not is_far_better(after, before):
        return None
    center = f"{found.geometry.axis:.1f}"
    condition = f"if the centre is at bin {center} and not {declared:g}"
    return _worded(before, Rival(after, condition, f"Use --center {center}, or leave it out."))


def lost_logarithm(trial: Trial) -> str | None:
    """For a poor solve that no rival accounts for: with no air in view, intensities fit as well
    as line integrals, given room for a dense shell outside the detector.
    """
    profile = trial.unlevelled.values.mean(axis=0)
    if profile.min() <= 0 or min(profile[0], profile[-1]) <= profile.mean():
        return None
    return (
        "The best image leaves much of the data unexplained, and the readings are highest at both "
        f"ends of the detector, so they may be intensities that lack their logarithm. {_TAKE_LOG}"
    )


def _worded(declared: Leftover, rival: Rival) -> str:
    return f"{comparison(declared, rival.fit, rival.condition)} {rival.advice}"


def _recentered(trial: Trial) -> Leftover:
    return trial.fit(CoarseScan(trial.coarse.values, replace(trial.mended.geometry, center=None)))


def _other_angles(trial: Trial) -> Iterator[Rival]:
    angles, count = trial.geometry.angles_deg, trial.geometry.views
    arc, turned = np.ptp(angles) * count / (count - 1), angles - angles[0]
    accounts: list[tuple[Array, list[str]]] = [(angles, [])]
    if 150 <= arc <= 210:
        accounts.append((angles[0] + 2 * turned, ["the views span 360° and not 180°"]))
    if 300 <= arc <= 420:
        accounts.append((angles[0] + turned / 2, ["the views span 180° and not 360°"]))
    if arc <= 20 * np.pi:
        accounts.append((np.degrees(angles), ["the angles are in radians"]))
    # In a parallel beam the other direction fits just as well, with the picture mirrored.
    if isinstance(trial.geometry, FanBeam):
        accounts += [(2 * each[0] - each, [*words, _OTHER_WAY]) for each, words in accounts]
    fits = [trial.fit_angles(each) if words else trial.declared for each, words in accounts]
    # Ranges leave out STOP and many scanners do not, which moves the last view by a step.
    nearest, words = accounts[fits.index(min(fits))]
    for stretch, when in ((count / (count - 1), "later"), ((count - 1) / count, "sooner")):
        if arc >= 150 and count > 8:
            stretched = nearest[0] + (nearest - nearest[0]) * stretch
            if is_far_better(fit := trial.fit_angles(stretched), min(fits)):
                accounts.append((stretched, [*words, f"the last view was taken a step {when}"]))
                fits.append(fit)
    for (each, words), fit in zip(accounts[1:], fits[1:], strict=True):
        yield Rival(fit, f"if {' and '.join(words)}", angles_advice(each))


def _other_readings(trial: Trial) -> Iterator[Rival]:
    values, geometry = trial.unlevelled.values, trial.unlevelled.geometry
    if not trial.shows_object:  # Noise fits better on any pedestal.
        return

    def fit(readings: Array) -> Leftover:
        return trial.fit(CoarseScan(fill_gaps(readings), geometry))

    ends = np.median(values[:, [0, -1]], axis=0)
    darkest, brightest = np.percentile(values, [1, 99])
    if values.mean() < 0 or ends.max() > values.mean():
        air = max(ends.max(), 0.0)
        less = f"Subtract them from {air:.3g}" if air > 0.05 * (air - darkest) else "Negate them"
        yield Rival(
            fit(air - values),
            "if the line integrals have the wrong sign",
            f"{less}: they should be −log(counts / flat), which is positive in the object.",
        )
    may_be_counts = ends.max() > values.mean() and darkest > -0.05 * brightest
    if may_be_counts and np.isfinite(logged := line_integrals(values)).all():
        yield Rival(fit(logged), "if these are intensities that lack their logarithm", _TAKE_LOG)
    if ends.min() < values.mean() and 0.3 < brightest < 1.05 and np.mean(values >= 1) < 0.02:
        yield Rival(
            fit(-np.log(np.where(values < 1, 1 - values, np.nan))),
            "if these are the shares of the beam that were absorbed, with no logarithm taken",
            "Give −log(1 − data), or give 1 − data with --transmission.",
        )
    if trial.geometry.views == trial.geometry.detectors:
        try:
            turned = prepare(trial.raw.T, trial.geometry, trial.settings)
        except InputError:
            return
        yield Rival(
            trial.fit(CoarseScan(turned.values, turned.geometry)),
            "if views and bins are swapped, as when the rotation axis is horizontal",
            "Transpose the sinogram, or swap the two in --axes, as in --axes bins,views.",
        )


def _other_detector(trial: Trial) -> Iterator[Rival]:
    values, geometry = trial.solved[:2]
    if trial.settings.curved or not isinstance(geometry, FanBeam):
        return
    with suppress(InputError):
        flat = flattened(SlicesInMemory(values[None], geometry), geometry.axis)
        if isinstance(rebinned := next(flat.sinograms([0])), np.ndarray):
            fit = trial.fit(CoarseScan(fill_gaps(rebinned), flat.geometry))
            yield Rival(fit, "if the detector is an arc about the source", "Add --curved.")
