import numpy as np
import pytest

from sfp import InputError
from sfp.imaging import ParallelBeam, ct
from tests.imaging.tomography.hardened import ANGLES, BINS, OBJECTS, departure, scans_of

GEOMETRY = ParallelBeam(ANGLES, BINS)


@pytest.mark.parametrize("name", OBJECTS)
def test_hardening_is_undone_in_any_number_of_materials(name):
    hardened, linear = scans_of(OBJECTS[name])
    mended = ct(hardened, GEOMETRY, hardening="auto")
    assert mended.status == "solved" and departure(mended.image, ct(linear, GEOMETRY).image) < 0.02


@pytest.mark.parametrize("name", ["disc", "pins"])
def test_cupping_and_dark_bands_are_named(name):
    with pytest.warns(UserWarning, match="--hardening auto"):
        ct(scans_of(OBJECTS[name])[0], GEOMETRY)


def test_a_beam_of_one_energy_is_left_alone():
    linear = scans_of(OBJECTS["inclusions"])[1]
    assert (
        departure(ct(linear, GEOMETRY, hardening="auto").image, ct(linear, GEOMETRY).image) < 0.005
    )


def test_a_number_is_the_share_of_the_square():
    linear = scans_of(OBJECTS["disc"])[1]
    found = ct((np.sqrt(1 + 0.8 * linear) - 1) / 0.4, GEOMETRY, hardening=0.2, method="fbp")
    assert found.image == pytest.approx(ct(linear, GEOMETRY, method="fbp").image, abs=1e-3)
    with pytest.raises(InputError, match="hardening"):
        ct(linear, GEOMETRY, hardening="some")


def test_a_short_arc_cannot_show_its_hardening():
    with pytest.warns(UserWarning, match="cannot show its beam hardening"):
        ct(scans_of(OBJECTS["disc"])[1], GEOMETRY, hardening="auto", views=slice(60))
