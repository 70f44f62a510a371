"""What must be the same for two runs to be parts of one reconstruction."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from sfp.imaging.tomography.settings import Settings
from sfp.io.scans.scan import Origin, Scan
from sfp.io.stacks.frames import flipped_axes

# Larger inputs are known by size and time of change, since reading them twice takes too long.
HASHED_BYTES = 2**28
# What "all" meant to the releases that did not mend outliers.
_ONCE_ALL = "beam,frames,lean,half,starved"


def identify(scan: Scan, origin: Origin, rows: Sequence[int], settings: Settings) -> dict[str, Any]:
    """Plain values, each named as the user would know it."""
    geometry = {field.name: getattr(scan.geometry, field.name) for field in fields(scan.geometry)}
    angles = geometry.pop("angles_deg")
    if (cone := scan.cone) is not None:
        geometry |= {"cone": True, "center_row": cone.center_row, "roll": cone.roll_deg}
    # Releases that ignored a detector's flips have stored mirrored slices.
    flips = {"flips": flipped} if (flipped := flipped_axes(scan.stacks["data"])) else {}
    return {
        "input": _digest_files(origin.files),
        "variable": origin.variables,
        "axes": {name: list(stack.axes) for name, stack in scan.stacks.items()},
        "transmission": scan.holds_counts,
        "angles": hashlib.sha256(angles.astype("<f8").tobytes()).hexdigest(),
        "slices": list(rows),
        **flips,
        **geometry,
        **settings.to_json(),
    }


def differences(stored: Mapping[str, Any], current: Mapping[str, Any]) -> list[str]:
    """What differs, in words. An option added by a later release counts only if it is used."""
    defaults = Settings().to_json()
    found = []
    for name in {**stored, **current}:
        before, now = stored.get(name, defaults.get(name)), current.get(name)
        if name == "no_mend" and before == _ONCE_ALL and now == f"{_ONCE_ALL},outliers":
            continue
        if before == now:
            continue
        if name in ("input", "variable"):
            found.append("the input")
        elif name == "angles" or any(isinstance(value, list | dict) for value in (before, now)):
            found.append(name)
        else:
            found.append(f"{name} (was {_shown(before)}, now {_shown(now)})")
    return list(dict.fromkeys(found))


def _shown(value: Any) -> str:
    return "not given" if value is None else str(value)


def _digest_files(files: Sequence[Path]) -> str:
    stats = [file.stat() for file in files]
    digest = hashlib.sha256()
    small = sum(stat.st_size for stat in stats) <= HASHED_BYTES
    for file, stat in zip(files, stats, strict=True):
        if small:
            with file.open("rb") as stream:
                digest.update(hashlib.file_digest(stream, "sha256").digest())
        else:
            digest.update(f"{stat.st_size} {stat.st_mtime_ns} ".encode())
    return digest.hexdigest()
