"""Anything linear as a PyLops operator, with counted products, a norm bound and a dot test."""

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pylops
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from sfp.base.arrays import Array, epsilon, inner, norm, numeric, random_vector
from sfp.base.deadline import need
from sfp.base.errors import InputError
from sfp.base.labels import Labels, matrix_labels, positions

_EXACT_NORM_WORK = 2e8  # about the flops of a singular value decomposition we are glad to pay
_NORM_MARGIN = 0.01
_NORM_RISK = 1e-9
_MOST_WRITTEN_OUT = 6_000_000  # entries
_UNTESTED = ", or pass check_adjoint=False to run without this test, and without a valid proof"


def as_operator(A: Any, name: str = "A") -> pylops.LinearOperator:
    """A PyLops operator for an array, a sparse matrix, or a SciPy or PyLops operator."""
    if isinstance(A, pylops.LinearOperator):
        if (matrix := _matrix_of(A)) is not None:
            _checked_matrix(matrix, name)
        operator = A
    elif isinstance(A, scipy.sparse.linalg.LinearOperator):
        operator = pylops.FunctionOperator(A.matvec, A.rmatvec, *A.shape, dtype=A.dtype)
    elif callable(A):
        raise InputError(
            f"{name} is a function, which has no adjoint. Wrap it as "
            "pylops.FunctionOperator(forward, adjoint, rows, columns)."
        )
    else:
        matrix = _checked_matrix(A, name)
        operator = pylops.MatrixMult(matrix, dtype=matrix.dtype)
        operator._labels = matrix_labels(A)
    if 0 in operator.shape:
        raise InputError(f"{name} has shape {operator.shape}. It needs a row and a column.")
    return _as_it_behaves(operator)


def empty_shape(A: Any) -> tuple[int, int] | None:
    """The shape of a matrix with no rows or no columns."""
    shape: Any = getattr(A, "shape", ())
    return shape if len(shape) == 2 and 0 in shape else None


def labels_of(operator: pylops.LinearOperator) -> tuple[Labels, Labels]:
    """Those of the rows and the columns, if the operator was made from a DataFrame."""
    return getattr(operator, "_labels", (None, None))


def with_columns_in_order(operator: Any, wanted: Labels, name: str) -> Any:
    rows, columns = labels_of(operator)
    if isinstance(order := positions(columns, wanted, name), slice):
        return operator
    operator = as_operator(operator.A[:, order])
    operator._labels = rows, wanted
    return operator


def _as_it_behaves(operator: pylops.LinearOperator) -> pylops.LinearOperator:
    """The operator, or a copy whose dtype and dims are those of its products.

    PyLops's default dtype is float64 whatever an operator holds, and some leave their dims stale.
    """
    facts: dict[str, Any] = {}
    for name, size in zip(("_dimsd", "_dims"), operator.shape, strict=True):
        sides = getattr(operator, name[1:])
        if not isinstance(sides, tuple) or math.prod(sides) != size:
            facts[name] = (size,)
    if np.dtype(operator.dtype).kind != "c" and _has_complex_products(operator):
        facts["dtype"] = np.result_type(operator.dtype, np.complex64)
    if facts:
        operator = copy.copy(operator)
    for name, value in facts.items():
        setattr(operator, name, value)
    return operator


def is_probed(A: Any) -> bool:
    """Whether `as_operator` spends a product on finding out if A is complex."""
    if not isinstance(A, pylops.LinearOperator | scipy.sparse.linalg.LinearOperator):
        return False
    is_known = _matrix_of(A) is not None or getattr(A, "owns_no_buffers", False)
    return not is_known and np.dtype(A.dtype).kind != "c"


def _has_complex_products(operator: pylops.LinearOperator) -> bool:
    if not is_probed(operator):
        return np.iscomplexobj(_matrix_of(operator))
    x = random_vector(operator.shape[1], np.result_type(operator.dtype, np.float32), seed=5)
    image = np.asarray(operator._matvec(x))
    if not np.iscomplexobj(image):
        return False
    # A real filter applied through the FFT leaves an imaginary part that is only rounding.
    is_rounding = norm(image.imag) <= 100 * epsilon(image.dtype) * norm(image)
    return not is_rounding or bool(np.mean(abs(image.imag) > 1e-2 * abs(image.real)) > 1e-3)


def _matrix_of(operator: pylops.LinearOperator) -> Any:
    if type(operator) is pylops.MatrixMult and not operator.reshape:
        return operator.A
    return None


def _checked_matrix(A: Any, name: str) -> Any:
    matrix = A if scipy.sparse.issparse(A) else numeric(A, name)
    if matrix.ndim != 2:
        raise InputError(f"{name} must be a matrix, but has shape {matrix.shape}. Make it 2-D.")
    if not scipy.sparse.issparse(matrix):
        return matrix
    matrix = scipy.sparse.csr_array(matrix)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()  # SciPy would otherwise sort the caller's arrays in place
        matrix.sum_duplicates()
    entries = numeric(matrix.data, f"The list of stored entries of {name}")
    return matrix.astype(entries.dtype, copy=False)


def vector_product(matrix: Any) -> Callable[[Array], Array]:
    """v ↦ matrix @ v. On a small sparse matrix, SciPy's dispatch costs more than the product."""
    return getattr(matrix, "_matmul_vector", matrix.dot)


class NormBounds(NamedTuple):
    lower: float
    upper: float


class Counted:
    """An operator on flat vectors of one dtype, which counts its products.

    `matrix` is the array or CSR matrix behind it, or None if it is matrix-free.
    """

    def __init__(self, operator: pylops.LinearOperator, dtype: Any, name: str = "A") -> None:
        self.operator = operator
        self.dtype = np.dtype(dtype)
        self.name = name
        self.shape: tuple[int, int] = (int(operator.shape[0]), int(operator.shape[1]))
        self.applications = 0
        matrix = _matrix_of(operator)
        if scipy.sparse.issparse(matrix) and not isinstance(matrix, scipy.sparse.csr_array):
            matrix = _checked_matrix(matrix, name)
        self.matrix: Any = np.asarray(matrix) if isinstance(matrix, np.matrix) else matrix
        self._times = operator.matvec if matrix is None else vector_product(self.matrix)
        self._transpose_times = None if matrix is None else vector_product(self.matrix.T)
        # Real operators may drop an imaginary part, so they get the two parts in turn.
        self._by_parts = self.dtype.kind == "c" and np.dtype(operator.dtype).kind != "c"

    def forward(self, x: Array) -> Array:
        return self._apply(self._times, x)

    def adjoint(self, y: Array) -> Array:
        if self._transpose_times is None:
            return self._apply(self.operator.rmatvec, y)
        return self._apply(self._transpose_times, y.conj()).conj()

    def _apply(self, product: Any, v: Array) -> Array:
        self.applications += 1
        if self._by_parts:
            return (product(v.real.copy()) + 1j * product(v.imag.copy())).astype(self.dtype)
        if self._transpose_times or getattr(self.operator, "owns_no_buffers", False):
            return np.asarray(product(v), self.dtype)
        # A stranger's operator may write to its argument or hand back a buffer that it reuses.
        image = product(v.copy())
        return np.array(image if self.dtype.kind == "c" else np.real(image), self.dtype)

    def write_out(self) -> bool:
        """Find `matrix` from a product for each row or column. False if it has too many entries."""
        by_rows = self.shape[0] <= self.shape[1]
        count, lines, stored = min(self.shape), [], 0
        for at in range(count):
            need()
            unit = (np.arange(count) == at).astype(self.dtype)
            line = self.adjoint(unit).conj() if by_rows else self.forward(unit)
            lines.append(scipy.sparse.csr_array(line[None]))
            stored += lines[-1].nnz
            if at >= 9 and stored * count > _MOST_WRITTEN_OUT * (at + 1):
                return False
        matrix = scipy.sparse.vstack(lines, format="csr")
        self.matrix = matrix if by_rows else matrix.T.tocsr()
        return True

    @cached_property
    def _probe(self) -> tuple[Array, Array]:
        y = random_vector(self.shape[0], self.dtype, seed=0)
        try:
            back = self.adjoint(y)
        except (NotImplementedError, ValueError) as error:
            raise InputError(
                f"The adjoint of {self.name} cannot be applied ({error}). Give the operator an "
                f"rmatvec from {self.shape[0]} to {self.shape[1]} entries."
            ) from error
        return y, numeric(back, f"A product with the adjoint of {self.name}")

    @cached_property
    def gain(self) -> float:
        """About the root mean square of the singular values; 1 for the zero operator."""
        is_ours = getattr(self.operator, "owns_no_buffers", False)
        if is_ours and (known := getattr(self.operator, "gain", None)):
            return float(known)
        if self.matrix is None:
            size = norm(self._probe[1]) / norm(self._probe[0]) * math.sqrt(self.shape[0])
        else:
            entries = self.matrix.data if scipy.sparse.issparse(self.matrix) else self.matrix
            size = norm(np.asarray(entries.ravel("K"), np.result_type(entries, np.float32)))
        return size / math.sqrt(min(self.shape)) or 1.0

    def check_adjoint(self, advice: str = _UNTESTED) -> None:
        """Compare ⟨Ax, y⟩ with ⟨x, Aᴴy⟩, at the cost of one product with each."""
        if self.matrix is not None:
            return
        y, back = self._probe
        x = random_vector(self.shape[1], self.dtype, seed=1)
        if not back.imag.any():
            x = x.real.astype(self.dtype)  # the operator may be defined on real vectors only
        if length := norm(back):
            x = x + back * (norm(x) / length)  # so that a wrong factor cannot hide in the noise
        image = numeric(self.forward(x), f"A product with {self.name}")
        wide = np.result_type(self.dtype, np.float64)
        left, right = inner(image.astype(wide), y), inner(x.astype(wide), back)
        allowed = 1e-4 if self.dtype.char in "fF" else 1e-6
        if abs(left - right) > allowed * max(abs(left), abs(right)):
            raise InputError(
                f"The adjoint of {self.name} is wrong: ⟨Ax, y⟩ = {left:.8g} but ⟨x, Aᴴy⟩ = "
                f"{right:.8g}. Make rmatvec the conjugate transpose of matvec{advice}."
            )

    @cached_property
    def norm_bounds(self) -> NormBounds:
        """Bounds on ‖A‖: equal for a small matrix, and otherwise 0.5% apart."""
        if self.matrix is not None and math.prod(self.shape) * min(self.shape) < _EXACT_NORM_WORK:
            dense = self.matrix.toarray() if scipy.sparse.issparse(self.matrix) else self.matrix
            exact = float(np.linalg.norm(dense.astype(np.result_type(dense, np.float64)), 2))
            return NormBounds(exact, exact)
        # Kuczyński and Woźniakowski (1992) bound the chance that Lanczos from a random start
        # misses by the margin. Their bound needs no gap between the singular values.
        odds = math.log(1.648 * math.sqrt(2 * self.shape[1]) / _NORM_RISK)
        lower = self.norm_estimate(math.ceil((odds / math.sqrt(_NORM_MARGIN) + 1) / 2))
        return NormBounds(lower, lower / math.sqrt(1 - _NORM_MARGIN))

    def norm_estimate(self, steps: int) -> float:
        """A lower bound on ‖A‖ from a few steps of Lanczos bidiagonalisation."""
        v = random_vector(self.shape[1], self.dtype, seed=2)
        v, u = v / norm(v), np.zeros(self.shape[0], self.dtype)
        lengths = [0.0]
        for _ in range(steps):
            need()
            u = self.forward(v) - lengths[-1] * u
            lengths.append(norm(u))
            if lengths[-1] <= 1e-7 * max(lengths):
                break
            u = u / lengths[-1]
            v = self.adjoint(u) - lengths[-1] * v
            lengths.append(norm(v))
            if lengths[-1] <= 1e-7 * max(lengths):
                break
            v = v / lengths[-1]
        unit = max(lengths) or 1.0
        beside = np.array(lengths[1:]) / unit
        return unit * float(scipy.linalg.eigvalsh_tridiagonal(np.zeros(len(lengths)), beside)[-1])
