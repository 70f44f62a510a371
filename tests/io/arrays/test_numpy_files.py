import numpy as np
import pytest
import scipy.sparse

from sfp.base.errors import InputError
from sfp.io.arrays.numpy_files import read_npy
from sfp.io.tables.reader import read_matrix, read_vector

A = np.array([[1, 0, 3], [0, 2, 0]])


@pytest.mark.parametrize("dtype", ["u1", ">i4", "f2", "f4", ">f8", "c8"])
def test_any_number_type_becomes_double(tmp_path, dtype):
    np.save(tmp_path / "a.npy", np.asfortranarray(A.astype(dtype)))
    values = read_matrix(tmp_path / "a.npy")
    assert np.array_equal(values, A) and values.dtype in (float, complex)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_scipy_sparse_files(tmp_path, layout):
    scipy.sparse.save_npz(tmp_path / "a.npz", scipy.sparse.coo_array(A).asformat(layout))
    assert np.array_equal(read_matrix(tmp_path / "a.npz").toarray(), A)


def test_arrays_are_picked_by_name(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", A=A, b=[5, 6])
    assert read_vector(f"{tmp_path}/a.npz:b").tolist() == [5, 6]
    with pytest.raises(InputError, match="Pick one of 'A', 'b'"):
        read_matrix(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{}]), "pickled"),
        (np.array(["1"]), "not an array of numbers"),
        (np.zeros((2, 2, 2)), "neither a matrix nor a vector"),
        (np.zeros((0, 2)), "neither a matrix nor a vector"),
        (np.array([[1, 2], [np.nan, 4]]), "row 2, column 1: the entry is NaN"),
    ],
)
def test_what_is_not_a_matrix(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=message):
        read_matrix(tmp_path / "a.npy")


def test_indices_outside_a_sparse_matrix(tmp_path):
    parts = {"data": [1.0], "indices": [99], "indptr": [0, 1]}
    np.savez(tmp_path / "a.npz", format="csr", shape=[1, 2], **parts)
    with pytest.raises(InputError, match="not a readable"):
        read_matrix(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("shape", "kind"), [((10**5,) * 3, "<f4"), ((10**12, 0), "<f4"), ((10**10, 5), "|S0")]
)
def test_huge_declared_sizes_are_refused_from_the_header(tmp_path, shape, kind):
    with (tmp_path / "a.npy").open("wb") as stream:
        header = {"descr": kind, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(stream, header)
    with pytest.raises(InputError, match="declares an"):
        read_npy(tmp_path / "a.npy")
    (tmp_path / "a.npy").write_bytes(b"\x93NUMPY\x02\x00\xff\xff\xff\xff{")
    with pytest.raises(InputError, match="header is too long"):
        read_npy(tmp_path / "a.npy")
