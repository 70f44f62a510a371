"""Physical sizes: a length as a file states it, and the voxel of a volume."""

import math
from typing import NamedTuple

NO_UNIT = "pixel"
MICRONS = {"nm": 1e-3, "um": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}
UNIT_NAMES = {
    "nm": "nanometer",
    "um": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "m": "meter",
}
_SPELLINGS = {
    **{name: symbol for symbol, name in UNIT_NAMES.items()},
    **{name.replace("meter", "metre"): symbol for symbol, name in UNIT_NAMES.items()},
    **dict.fromkeys(("micron", "µm", "μm", "\\u00b5m"), "um"),  # The last is ImageJ's.
}
_ANGSTROMS = ("å", "angstrom", "\\u00c5")


class Length(NamedTuple):
    value: float
    unit: str

    @classmethod
    def of(cls, value: object, unit: object) -> "Length | None":
        """None unless the value is a positive number and the unit is one of length."""
        name = str(unit).strip().lower()
        symbol = _SPELLINGS.get(name.removesuffix("s"), name)
        if symbol.removesuffix("s") in _ANGSTROMS and isinstance(value, int | float):
            value, symbol = float(f"{value / 10:.12g}"), "nm"
        if symbol not in MICRONS or not isinstance(value, int | float) or not 0 < value < math.inf:
            return None
        # Viewers show a few decimals, which in metres would all be zero.
        return cls(value * MICRONS[symbol], "um") if symbol == "m" else cls(value, symbol)

    def to(self, unit: str) -> float:
        return self.value * (MICRONS[self.unit] / MICRONS[unit])


# The distance between neighbours along each of an array's three axes, where its file states one.
Steps = tuple[Length | None, ...]
NO_STEPS: Steps = (None, None, None)


class Voxel(NamedTuple):
    """`size` is (z, y, x). `unit` is "nm", "um", "mm" or "cm", or "pixel" if none is known.

    A depth of 0 is unknown.
    """

    size: tuple[float, float, float] = (1.0, 1.0, 1.0)
    unit: str = NO_UNIT

    @classmethod
    def of(cls, steps: Steps) -> "Voxel | None":
        depth, height, width = steps
        if width is None:
            return None
        unit = width.unit
        return cls((depth.to(unit) if depth else 0, (height or width).to(unit), width.value), unit)
