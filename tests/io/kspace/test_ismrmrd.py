import h5py
import numpy as np
import pytest

from sfp.base import InputError
from sfp.imaging import mri
from sfp.io import read_kspace
from tests.imaging.photographs import centred_fft, coil_maps, phantom, psnr
from tests.io.kspace.files import (
    IMAGES,
    KSPACE,
    LINES,
    MAPS,
    OVERSAMPLED,
    SHAPE,
    header,
    noise,
    readout,
    readouts,
    volume,
    write_ismrmrd,
)

XML, ONE, EVEN = header(SHAPE), KSPACE[0], range(0, 28, 2)


@pytest.fixture
def read(tmp_path):
    def written_and_read(xml, acquisitions, **options):
        path = tmp_path / "scan.mrd"
        path.unlink(missing_ok=True)
        return read_kspace(write_ismrmrd(path, xml, acquisitions), **options)

    return written_and_read


def test_a_file_that_the_package_wrote_whole(tmp_path):
    ismrmrd = pytest.importorskip("ismrmrd")
    conditions = "<experimentalConditions><H1resonanceFrequency_Hz>1</H1resonanceFrequency_Hz>"
    xml = header((64, 28), SHAPE).replace(
        "<encoding>", f"{conditions}</experimentalConditions><encoding>"
    )
    with ismrmrd.Dataset(tmp_path / "scan.h5") as file:
        file.write_xml_header(ismrmrd.xsd.ToXML(ismrmrd.xsd.CreateFromDocument(xml)))
        for acquisition in readouts(OVERSAMPLED[0], np.flatnonzero(LINES)):
            file.append_acquisition(acquisition)
        file.append_array("csm", MAPS.astype("c8"))
    made = mri(read_kspace(tmp_path / "scan.h5"), noise=1e-3)
    assert psnr(abs(made.image), IMAGES[0]) > 38


def test_what_is_no_line_of_the_image_is_left_out(read):
    kinds = ["NOISE_MEASUREMENT", "NAVIGATION_DATA", "PHASECORR_DATA", "DUMMYSCAN_DATA"]
    kinds += ["HPFEEDBACK_DATA", "RTFEEDBACK_DATA", "SURFACECOILCORRECTIONSCAN_DATA"]
    others = [readout(noise(4, 50), 14, [kind], slice=7) for kind in kinds]
    np.testing.assert_array_equal(read(XML, others + readouts(ONE)).kspace, [ONE])


def test_averages_are_taken_and_other_counters_make_a_stack(read):
    lines = [
        line
        for contrast, number, average in np.ndindex(2, 2, 2)
        for line in readouts(
            KSPACE[number] * (1 + contrast) * (0.5 + average),
            EVEN,
            slice=number,
            contrast=contrast,
            average=average,
        )
    ]
    scan = read(XML, lines[::-1], slices=[1, 2])
    assert scan.labels == [{"contrast": 0, "slice": 1}, {"contrast": 1, "slice": 0}]
    np.testing.assert_allclose(
        scan.kspace[..., ::2], [KSPACE[1, ..., ::2], 2 * ONE[..., ::2]], 1e-6
    )


def test_a_users_counter_makes_a_stack_unless_it_is_a_constant(read):
    lines = readouts(ONE) + readouts(KSPACE[1])
    for number, line in enumerate(lines):
        line.idx.user[2], line.idx.user[5] = number // 28, 14
    scan = read(XML, lines)
    assert scan.labels == [{"user_2": 0}, {"user_2": 1}]
    np.testing.assert_array_equal(scan.kspace, KSPACE[:2])


def test_a_centre_of_zero_is_frequency_zero_unless_it_was_left_unset(read):
    half = read(header(SHAPE, centre=(0, 13)), readouts(ONE[..., 14:], range(14)))
    np.testing.assert_array_equal(half.kspace, [ONE * (np.arange(28) >= 14)])
    for stored in (np.fft.ifftshift(ONE, -1), ONE):
        whole = read(header(SHAPE, centre=(0, 27)), readouts(stored))
        np.testing.assert_array_equal(whole.kspace, [ONE])


def test_a_table_that_is_mostly_unwritten_is_refused_at_once(tmp_path):
    path = write_ismrmrd(tmp_path / "scan.h5", XML, readouts(ONE))
    with h5py.File(path, "a") as root:
        root["dataset/data"].resize((10**7,))
    with pytest.raises(InputError, match="never written"):
        read_kspace(path)


def test_interleaved_slices_go_in_order_of_position(read):
    lines = [
        readout(ONE[..., 14], 14, slice=number, position=(0, 0, height), slice_dir=(0, 0, 1))
        for number, height in enumerate([0, 10, 5])
    ]
    assert [label["slice"] for label in read(XML, lines).labels] == [0, 2, 1]


def test_partial_fourier_and_a_partial_echo_go_to_their_places(read):
    lines = readouts(ONE[:, 6:, 5:], range(23), center_sample=10)
    expected = ONE.copy()
    expected[:, :6] = expected[..., :5] = 0
    np.testing.assert_array_equal(read(header(SHAPE, centre=(9, 22)), lines).kspace, [expected])


@pytest.mark.parametrize("centre", [0, 16, 19])
def test_reversed_lines_and_samples_to_discard(read, centre):
    marks = {"discard_pre": 3, "discard_post": 3, "center_sample": centre}
    padded = np.pad(ONE, [(0, 0), (3, 3), (0, 0)], constant_values=9)
    lines = readouts(padded, EVEN, **marks)
    lines += readouts(padded[:, ::-1], range(1, 28, 2), flags=["REVERSE"], **marks)
    np.testing.assert_array_equal(read(XML, lines).kspace, [ONE])


def test_calibration_lines_within_the_scan_are_samples(read):
    lines = readouts(ONE, EVEN) + readouts(ONE, range(9, 20, 2), flags=["PARALLEL_CALIBRATION"])
    np.testing.assert_array_equal(read(XML, lines).kspace, [ONE * LINES])


@pytest.mark.parametrize(("mode", "first"), [("separate", 0), ("separate", 6), (None, 6)])
def test_a_separate_calibration_gives_only_the_maps(read, mode, first):
    other_contrast = np.pad(np.sqrt(IMAGES[0]) * MAPS, [(0, 0), (16, 16), (0, 0)])
    centre = 5 * centred_fft(other_contrast)[:, 12:-12, 6:22]
    lines = [readout(centre[..., n], first + n, ["PARALLEL_CALIBRATION"]) for n in range(16)]
    scan = read(header((64, 28), SHAPE, mode=mode), lines + readouts(OVERSAMPLED[0], EVEN))
    made = mri(scan, noise=1e-3)
    assert made.estimates["undersampling"] == 2
    assert psnr(abs(made.image), IMAGES[0]) > 33


def test_repetitions_that_take_turns_share_their_centre(read):
    lines = readouts(ONE, EVEN) + readouts(ONE, range(1, 28, 2), repetition=1)
    made = mri(read(XML, lines, slices=1), noise=1e-3)
    assert made.estimates["undersampling"] == 2
    assert psnr(abs(made.image), IMAGES[0]) > 33


def test_measured_noise_is_whitened_and_the_brightness_is_kept(read):
    mixing = 0.01 * np.diag([1, 1, 1, 12]) @ (np.eye(4) + 0.3j)
    lines = readouts(ONE + np.tensordot(mixing, noise(4, *SHAPE), 1))
    quiet = readout(mixing @ noise(4, 512, seed=1), flags=["NOISE_MEASUREMENT"])
    plain, whitened = (abs(mri(read(XML, scan)).image) for scan in (lines, [quiet, *lines]))
    assert psnr(whitened, IMAGES[0]) > psnr(plain, IMAGES[0]) + 3


def test_a_low_phase_resolution_is_interpolated_to_square_pixels(read):
    truth = phantom((32, 40))
    kspace = centred_fft(truth * coil_maps(4, truth.shape))
    xml = header(SHAPE, (32, 32), views=[(32, 40), (32, 32)])
    made = mri(read(xml, readouts(kspace[..., 6:-6])), noise=1e-3)
    assert psnr(abs(made.image) * np.sqrt(28 / 40), truth[:, 4:-4]) > 27


def test_a_volume_is_cut_along_the_readout(read):
    images, kspace = volume()
    lines = [readout(kspace[..., y, z], y, kspace_encode_step_2=z) for y, z in np.ndindex(10, 8)]
    scan = read(header((12, 10, 8), (6, 10, 8)), lines)
    np.testing.assert_allclose(scan.kspace, centred_fft(images.swapaxes(0, 1)[3:9]), atol=1e-5)


def line_of_points(angle):
    return np.outer(np.arange(-16, 16) / 32, [np.cos(angle), np.sin(angle)]).astype("f4")


def test_stored_coordinates_must_lie_along_the_readout(read):
    on_grid = readouts(ONE, trajectory=line_of_points(0) + np.float32([0, 0.25]))
    np.testing.assert_array_equal(read(XML, on_grid).kspace, [ONE])
    with pytest.raises(InputError, match="non-Cartesian"):
        read(XML, readouts(ONE, trajectory=line_of_points(0.3)))


@pytest.mark.parametrize(
    ("xml", "fields", "words"),
    [
        (header(SHAPE, trajectory="spiral"), {}, "non-Cartesian.*spiral"),
        (header(SHAPE, trajectory="goldenangle"), {}, "non-Cartesian.*goldenangle"),
        (header(SHAPE, trajectory="epi"), {}, "EPI"),
        (XML, {"flags": ["NOISE_MEASUREMENT"]}, "only noise"),
        (XML, {"encoding_space_ref": 1}, "header lacks"),
        (XML, {"kspace_encode_step_1": 900}, "step 900"),
        (XML, {"discard_pre": 40}, "no samples"),
        (XML.replace(">32<", ">2000000000<"), {}, "over the limit"),
        (header((16000, 7000)), {}, "over the limit for the samples"),
    ],
)
def test_bad_files_are_named(read, xml, fields, words):
    with pytest.raises(InputError, match=words):
        read(xml, readouts(ONE, [14], **fields))


def test_names_in_any_code_page_and_a_choice_of_scans(tmp_path):
    xml = XML.replace("<encoding>", "<institution>Zürich</institution><encoding>").encode("cp1252")
    path = write_ismrmrd(tmp_path / "scan.h5", xml, readouts(ONE), "first")
    write_ismrmrd(path, XML, readouts(KSPACE[1]), "second")
    np.testing.assert_array_equal(read_kspace(f"{path}:first").kspace, [ONE])
    with pytest.raises(InputError, match="more than one scan"):
        read_kspace(path)
