"""CT under zingers, a scintillator's blur and holes."""

import warnings

import numpy as np
import pytest

from sfp.imaging import ParallelBeam, ct, line_integrals
from sfp.imaging.noise.views import zingers
from sfp.imaging.xray.phantom import scanned_head
from sfp.volumes import reconstruct
from sfp.volumes.identity import differences
from tests.imaging.cameras import grain
from tests.imaging.clean_cases import clean_scan
from tests.imaging.ellipses import PLATE, picture, scan

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BEAM, GEOMETRY = 20_000, ParallelBeam(np.arange(120) * 1.5, 96)
EXACT, TRUTH = scan(PLATE, GEOMETRY, 40) / 50, picture(PLATE, 96, 40) / 50
COUNTS = np.random.default_rng(0).poisson(BEAM * np.exp(-EXACT)).astype(float)
FLATS = np.random.default_rng(1).poisson(BEAM, (10, 96)).astype(float)
CLEAN = line_integrals(COUNTS, FLATS)


def error(image):
    return np.linalg.norm(image - TRUTH) / np.linalg.norm(TRUTH)


def hit(counts, share=0.003, width=1):
    rng = np.random.default_rng(2)
    spots = (rng.random(counts.shape) < share) * rng.uniform(0.5, 2, counts.shape) * BEAM
    spots = sum(np.roll(spots, k, axis=-1) for k in range(width))
    return counts + spots, np.count_nonzero(spots)


@pytest.mark.parametrize("method", ["auto", "fbp"])
@pytest.mark.parametrize("width", [1, 2])
def test_zingers_are_counted_and_left_out(method, width):
    counts, count = hit(COUNTS, width=width)
    sinogram = line_integrals(counts, FLATS)
    made, clean = (ct(each, GEOMETRY, method=method) for each in (sinogram, CLEAN))
    assert made.estimates["outliers"] == pytest.approx(count, rel=0.1)
    assert clean.estimates["outliers"] == 0
    assert error(made.image) < 1.1 * error(clean.image)


def test_views_may_come_in_any_order():
    order, (counts, _) = np.random.default_rng(0).permutation(120), hit(COUNTS)
    sinogram = line_integrals(counts, FLATS)
    marks, mended = zingers(sinogram, GEOMETRY.angles_deg)
    shuffled = zingers(sinogram[order], GEOMETRY.angles_deg[order])
    assert marks.any()
    assert np.array_equal(shuffled[0], marks[order])
    assert np.array_equal(shuffled[1], mended[order])


def test_dark_spikes_go_too():
    sinogram = CLEAN.copy()
    sinogram[[5, 40, 90], [20, 50, 70]] += 1.5
    assert np.argwhere(zingers(sinogram, GEOMETRY.angles_deg)[0])[:, 0].tolist() == [5, 40, 90]


def test_no_bead_pore_wire_or_crack_is_an_outlier():
    for seed in range(50):
        sinogram, geometry = clean_scan(seed)
        assert not zingers(sinogram, geometry.angles_deg)[0].any(), seed


@pytest.mark.parametrize("method", ["auto", "fbp"])
def test_a_cone_beam_loses_its_zingers(method):
    _, projections, cone = scanned_head(32, 30, 0.01)
    spots = np.random.default_rng(0).random(projections.shape) < 0.002
    made = ct(projections - spots * projections.max(), cone, method=method)
    clean = ct(projections, cone, method=method)
    assert (made.estimates["outliers"], clean.estimates["outliers"]) == (
        pytest.approx(spots.sum(), rel=0.15),
        0,
    )
    assert np.linalg.norm(made.image - clean.image) < 0.06 * np.linalg.norm(clean.image)


@pytest.mark.parametrize("frames", [1, 2, 10])
def test_hits_in_flats_and_darks_draw_no_rings_unless_they_are_kept(tmp_path, frames):
    gains = np.where(np.arange(96) == 30, 1.5, 1)  # A bin that is bright in every frame is no hit.
    flats, darks = (
        FLATS[:frames] * gains + 100,
        np.random.default_rng(0).normal(100, 3, (frames, 96)),
    )
    flats[0, 60] += 2 * BEAM
    darks[0, 40] += BEAM / 4
    for name, values in {"counts": COUNTS * gains + 100, "flats": flats, "darks": darks}.items():
        np.save(tmp_path / f"{name}.npy", values)
    given = {name: tmp_path / f"{name}.npy" for name in ("flats", "darks")} | {
        "angles": "0:180:120"
    }
    volume = reconstruct(tmp_path / "counts.npy", tmp_path / "mended.npy", **given)
    with warnings.catch_warnings(action="ignore"):  # The rings may be a pattern.
        given |= {"no_mend": "outliers", "method": "fbp"}
        kept = reconstruct(tmp_path / "counts.npy", tmp_path / "kept.npy", **given)
    assert (volume.estimates["outliers"], kept.estimates["outliers"]) == (2, 0)
    assert "2 outliers were left out" in volume.message
    control = ct(line_integrals(COUNTS, FLATS[:frames]), GEOMETRY)
    assert error(np.load(volume.path)) < 1.1 * error(control.image)
    assert error(np.load(kept.path)) > 1.2 * error(control.baseline())


@pytest.mark.parametrize("width", [0.8, 1.5, 2.5])
def test_a_scintillators_noise_is_measured_and_raises_no_alarm(width):
    found = ct(EXACT + 0.03 * grain(EXACT.shape, (0, width)), GEOMETRY).estimates
    assert found["noise"] == pytest.approx(0.03, rel=0.15)
    assert (found["center"], found["correlated_noise"], found["outliers"]) == (47.5, True, 0)


def test_a_jolting_stage_is_no_noise_and_its_pattern_is_sized():
    shifts = np.random.default_rng(0).normal(0, 1.5, 120)
    jolted = [
        np.interp(np.arange(96) + s, range(96), view) for s, view in zip(shifts, CLEAN, strict=True)
    ]
    with pytest.warns(UserWarning, match=r"moved, by about 1\.\d bins. Add --align"):
        found = ct(jolted, GEOMETRY).estimates
    assert found["pattern"] > 0.04
    assert not found["correlated_noise"]


def test_a_pattern_with_no_known_cause_is_sized():
    swelling = 1 + 0.3 * np.sin(np.arange(120) / 3)[:, None]
    with pytest.warns(UserWarning, match=r"a pattern of about \d+% of its contrast"):
        ct(CLEAN * swelling, GEOMETRY)


def test_a_wide_hole_has_no_weight():
    holed = CLEAN.copy()
    holed[20:50, 30:60] = np.nan
    assert error(ct(holed, GEOMETRY).image) < 1.3 * error(ct(CLEAN, GEOMETRY).image)


def test_a_run_from_before_outliers_were_mended_resumes_with_no_mends():
    once = "beam,frames,lean,half,starved"
    assert not differences({"no_mend": once}, {"no_mend": f"{once},outliers"})
    assert differences({"no_mend": "beam"}, {"no_mend": "beam,outliers"})


def test_the_neutron_scan_has_zingers_and_no_warning(real_data, tmp_path):
    volume = reconstruct(real_data / "ct" / "neutron.h5", tmp_path / "rods.npy", slices=[1], bin=4)
    assert volume.status == "solved"
    assert volume.estimates["outliers"] > 1500
