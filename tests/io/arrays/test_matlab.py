import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from sfp.base.errors import InputError
from sfp.io.arrays.matlab import read_mat, read_variables
from sfp.io.tables.reader import read_matrix, read_vector

A = np.array([[1.5, 0, 3], [0, -2, 0]])
VARIABLES = {
    "A": A,
    "S": scipy.sparse.csc_array(A),
    "Z": A * (1 + 2j),
    "b": np.array([[5], [6]], np.int16),
    "Problem": {"A": A, "about": {"title": "café", "pitch": np.array([[0.2]])}},
}


def store(group, name, value):
    """One variable, laid out as MATLAB's `save -v7.3` does."""
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for key, item in value.items():
            store(node, key, item)
    elif scipy.sparse.issparse(value):
        node, kind = group.create_group(name), "double"
        node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        node["data"], node["ir"] = value.data, value.indices.astype("u8")
        node["jc"] = value.indptr.astype("u8")
    elif isinstance(value, str):
        node, kind = group.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2"), "char"
    else:
        data = np.ascontiguousarray(value.T)
        data = data.view([("real", "f8"), ("imag", "f8")]) if np.iscomplexobj(data) else data
        node, kind = group.create_dataset(name, data=data), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)


def save_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.fixture(params=["v5", "v7", "v7.3"])
def path(request, tmp_path):
    path = tmp_path / "data.MAT"
    if request.param == "v7.3":
        save_v73(path, VARIABLES)
    else:
        with path.open("wb") as file:
            scipy.io.savemat(file, VARIABLES, do_compression=request.param == "v7")
    return path


def test_every_version_gives_the_same_arrays(path):
    assert np.array_equal(read_matrix(f"{path}:A"), A)
    assert np.array_equal(read_matrix(f"{path}:S").toarray(), A)
    assert np.array_equal(read_matrix(f"{path}:Z"), A * (1 + 2j))
    assert np.array_equal(read_matrix(f"{path}:Problem.A"), A)
    assert read_vector(f"{path}:b").tolist() == [5, 6]


def test_structs_are_dicts(path):
    about = read_variables(path)["Problem"]["about"]
    assert (about["title"], about["pitch"].tolist()) == ("café", [[0.2]])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("", "more than one variable. Pick one of .*'S'"),
        (":absent", "no variable 'absent'"),
        (":Problem", r"is a struct.*data\.MAT:Problem\.A"),
        (":Problem.x", "no field 'Problem.x'"),
        (":A.x", "not a struct"),
        (":Problem.about.title", "not an array of numbers"),
    ],
)
def test_a_wrong_name_lists_the_right_ones(path, name, message):
    with pytest.raises(InputError, match=message):
        read_matrix(f"{path}{name}")


def test_a_file_cut_short(path):
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="not a readable MATLAB file"):
        read_variables(path)


@pytest.mark.parametrize(("offset", "byte"), [(176, 99), (176, 14), (145, 8)])
def test_tags_that_would_crash_scipy(tmp_path, offset, byte):
    scipy.io.savemat(tmp_path / "a.mat", {"A": A, "b": A})
    data = bytearray((tmp_path / "a.mat").read_bytes())
    data[offset] = byte  # The type of A's numbers, or the flag that calls it complex.
    (tmp_path / "a.mat").write_bytes(data)
    with pytest.raises(InputError, match="not a readable MATLAB file"):
        read_mat(tmp_path / "a.mat", "A")


def test_an_impossible_shape_is_refused_unread(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file.create_dataset("A", (10**6, 10**6), "f8", chunks=(10, 10))
    with pytest.raises(InputError, match="1000000 × 1000000"):
        read_mat(tmp_path / "a.mat")


def test_indices_outside_a_sparse_matrix(tmp_path):
    broken = scipy.sparse.csc_array(A)
    broken.indices[0] = 99
    save_v73(tmp_path / "a.mat", {"S": broken})
    with pytest.raises(InputError, match="not a readable"):
        read_matrix(tmp_path / "a.mat")


@pytest.mark.parametrize("chunks", [None, (1, 2)])
def test_storage_that_was_never_written(tmp_path, chunks):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file.create_dataset("A", (3, 2), "f8", chunks=chunks)
        file.create_dataset("zeros", (3, 2), "f8", chunks=chunks, fillvalue=0)
        file.create_dataset("grown", (3, 2), "f8", chunks=(1, 1), maxshape=(None, None))[2, 1] = 7
        if chunks:
            file["A"][0] = file["zeros"][0] = 0
    with pytest.raises(InputError, match=r"a\.mat:A was never written"):
        read_mat(tmp_path / "a.mat", "A")
    assert read_mat(tmp_path / "a.mat", "zeros").tolist() == [[0, 0, 0], [0, 0, 0]]
    assert read_mat(tmp_path / "a.mat", "grown").tolist() == [[0, 0, 0], [0, 0, 7]]


@pytest.mark.parametrize("name", ["linked", "virtual"])
def test_a_variable_in_another_file(tmp_path, name):
    layout = h5py.VirtualLayout(A.T.shape, "f8")
    layout[:] = h5py.VirtualSource("other.mat", "A", A.T.shape)
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file["linked"] = h5py.ExternalLink("other.mat", "A")
        file.create_virtual_dataset("virtual", layout)
    with pytest.raises(InputError, match=r"other\.mat, which"):
        read_mat(tmp_path / "a.mat", name)
    save_v73(tmp_path / "other.mat", {"A": A})
    assert np.array_equal(read_mat(tmp_path / "a.mat", name), A)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("in_cell", [False, True])
@pytest.mark.parametrize("count", [1, 3])
def test_a_complex_array_whose_real_part_is_stored_as_integers(
    tmp_path, order, compressed, in_cell, count
):
    def element(kind, data):
        if 0 < len(data) <= 4:
            return struct.pack(f"{order}I", len(data) << 16 | kind) + data.ljust(4, b"\0")
        return struct.pack(f"{order}II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(flags, columns, name, data):
        head = element(6, struct.pack(f"{order}II", flags, 0))
        head += element(5, struct.pack(f"{order}ii", 1, columns)) + element(1, name)
        return element(14, head + data)

    z = 2**24 + 1 + np.arange(count) + 0.1j
    parts = element(5, z.real.astype(f"{order}i4").tobytes())
    parts += element(9, z.imag.astype(f"{order}f8").tobytes())
    variable = matrix(0x806, count, b"" if in_cell else b"z", parts)
    variable = matrix(1, 1, b"z", variable) if in_cell else variable
    if compressed:
        packed = zlib.compress(variable)
        variable = struct.pack(f"{order}II", 15, len(packed)) + packed
    header = b"MATLAB 5.0 MAT-file".ljust(124) + struct.pack(f"{order}HH", 0x100, 0x4D49)
    (tmp_path / "a.mat").write_bytes(header + matrix(0x806, count, b"before", parts) + variable)
    assert np.ravel(read_mat(tmp_path / "a.mat", "z")).tolist() == z.tolist()


def test_single_precision_stays_single(tmp_path):
    z = np.array([[0.1 + 0.2j]], np.complex64)
    scipy.io.savemat(tmp_path / "a.mat", {"s": {"z": z, "note": "text", "none": []}})
    np.testing.assert_array_equal(read_mat(tmp_path / "a.mat", "s.z"), z, strict=True)


def test_save_ascii_and_version_4(tmp_path):
    np.savetxt(tmp_path / "text.mat", A)
    scipy.io.savemat(tmp_path / "old.mat", {"A": A}, format="4")
    assert np.array_equal(read_matrix(tmp_path / "text.mat"), A)
    assert np.array_equal(read_matrix(tmp_path / "old.mat"), A)


def test_a_helsinki_scan(real_data):
    scan = read_mat(real_data / "ct" / "htc2022_ta_full.mat")
    assert scan["sinogram"].shape == (721, 560)
    assert scan["parameters"]["distanceUnit"] == "mm"
