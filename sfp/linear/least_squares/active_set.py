"""Two active-set methods, compiled, on a QR factor that they update.

Lawson and Hanson's fits over a box (Solving Least Squares Problems, 1974, chapter 23). Matrices
are stored transposed, one unit column a row. The variables in the `basis` are free to move, and
their columns are QᵀU. The others stay where they are, which need not be on a bound.

Goldfarb and Idnani's finds the least point of a polyhedron (Mathematical Programming 27, 1983).
Its `basis` holds the inequalities that bind, whose normals are QᵀU.
"""

import math
from collections.abc import Generator

import numpy as np

from sfp.base import Array
from sfp.base.compiling import loop, piece, quickest

_EPS = 2.0**-52
_BUDGET = 30_000_000  # multiplications between pauses: about a hundredth of a second
_FIRST_BATCH, _MOST_ENTERING = 6, 32
_DEPENDENT, _ENDLESS = 1e-13, 1e300


def bounded_fits(
    matrices: Array, targets: Array, lower: Array, upper: Array, x: Array, cutoff: float
) -> Generator[None, None, Array]:
    """Move each row of x, within the box, to fit its row of `targets`. Pauses now and then.

    There is one matrix for all, or one for each. A column within `cutoff` of the span of others
    counts as dependent. Returns the size of each basis, or −1 where the method did not end.
    """
    _, n, p = matrices.shape
    most, sizes = min(n, p), np.full(len(x), -1)
    factors = np.empty((most, p)), np.empty((most, most)), np.empty(most, np.int64)
    scratch = np.empty((2, p)), np.empty((4, n)), np.array([0, 0, 0, 0, _FIRST_BATCH])
    problem = [np.require(a, float, ["C", "W"]) for a in (matrices, targets, lower, upper)]
    advance = quickest(_advance, len(x) * (p + 8) * (n + 8 * most) * (most + 3))
    while not advance(*problem, x, sizes, cutoff, *factors, *scratch):
        yield
    return sizes


def least_distances(G: Array, h: Array) -> Generator[None, None, tuple[Array, Array, Array]]:
    """For each row of h: the least t with Gt ≥ h, its multipliers, and whether it was found.

    The rows of G have length 1, or 0.
    """
    (rows, n), most = G.shape, min(G.shape) + 1
    t, y, is_found = np.zeros((len(h), n)), np.zeros(h.shape), np.full(len(h), not rows)
    factors = np.empty((most, n)), np.empty((most, most)), np.empty(most, np.int64)
    scratch = np.zeros((2, max(rows, most))), np.zeros(3, np.int64)
    G, h = (np.require(each, float, ["C", "W"]) for each in (G, h))
    approach = quickest(_approach, len(h) * (n + 8) * (rows + 8 * most) * (most + 3))
    while rows and not approach(G, h, t, y, is_found, *factors, *scratch):
        yield
    return t, y, is_found


@piece
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@piece
def _above_noise(a: Array, b: Array, sizes: Array) -> float:
    """⟨a, b⟩, or 0 if rounding in entries of these sizes could account for it."""
    total = noise = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
        noise += abs(a[i] * sizes[i])
    return total if abs(total) > 2 * _EPS * noise else 0.0


@piece
def _subtract(v: Array, factor: float, a: Array) -> None:
    for i in range(v.size):
        v[i] -= factor * a[i]


@piece
def _rotate(a: Array, b: Array, cos: float, sin: float) -> None:
    for i in range(a.size):
        a[i], b[i] = cos * a[i] + sin * b[i], cos * b[i] - sin * a[i]


@piece
def _back_substitute(U: Array, k: int, v: Array) -> None:
    for i in range(k - 1, -1, -1):
        v[i] = (v[i] - _dot(U[i, i + 1 : k], v[i + 1 : k])) / U[i, i]


@piece
def _append(Q: Array, U: Array, k: int, column: Array, h: Array, cutoff: float) -> bool:
    """Gram-Schmidt, repeated while it cancels. False if the column depends on the basis."""
    q, length = Q[k], 1.0
    for i in range(q.size):
        q[i] = column[i]
    for i in range(k):
        h[i] = 0.0
    for _ in range(3):
        for i in range(k):
            along = _dot(Q[i], q)
            _subtract(q, along, Q[i])
            h[i] += along
        before, length = length, math.sqrt(_dot(q, q))
        if length > 0.3 * before or length <= cutoff:
            break
    for i in range(k):
        U[i, k] = h[i]
    U[k, k] = length
    if length < 1e-3:  # A combination with large coefficients has as much more rounding.
        _back_substitute(U, k, h)
        if length <= cutoff * math.sqrt(1 + _dot(h[:k], h[:k])):
            return False
    for i in range(q.size):
        q[i] /= length
    return True


@piece
def _remove(Q: Array, U: Array, k: int, basis: Array, y: Array, at: int) -> None:
    """Take out a column, and make U triangular again by Givens rotations."""
    for i in range(k):
        row = U[i, max(at, i - 1) : k]
        for j in range(row.size - 1):
            row[j] = row[j + 1]
    for i in range(at, k - 1):
        basis[i] = basis[i + 1]
        length = math.sqrt(U[i, i] * U[i, i] + U[i + 1, i] * U[i + 1, i])
        cos, sin = U[i, i] / length, U[i + 1, i] / length
        _rotate(U[i, i : k - 1], U[i + 1, i : k - 1], cos, sin)
        _rotate(Q[i], Q[i + 1], cos, sin)
        y[i], y[i + 1] = cos * y[i] + sin * y[i + 1], cos * y[i + 1] - sin * y[i]


@piece
def _descend(
    Q: Array, U: Array, k: int, basis: Array, y: Array, d: Array, x: Array, low: Array, high: Array
) -> int:
    """Go to the best point for the basis, which loses each variable that meets a bound."""
    while True:
        for i in range(k):
            d[i] = y[i]
        _back_substitute(U, k, d)
        step, blocked = 1.0, -1
        for i in range(k):
            room = (high[basis[i]] if d[i] > 0 else low[basis[i]]) - x[basis[i]]
            if abs(room) < step * abs(d[i]):
                step, blocked = room / d[i], i
        for i in range(k):
            j = basis[i]
            x[j] = min(max(x[j] + step * d[i], low[j]), high[j])
            y[i] *= 1 - step
        if blocked < 0:
            return k
        j = basis[blocked]
        x[j] = high[j] if d[blocked] > 0 else low[j]
        _remove(Q, U, k, basis, y, blocked)
        k -= 1


@loop
def _advance(
    matrices: Array,
    targets: Array,
    lower: Array,
    upper: Array,
    points: Array,
    sizes: Array,
    cutoff: float,
    Q: Array,
    U: Array,
    basis: Array,
    long: Array,
    short: Array,
    state: Array,
) -> bool:
    """Work through the budget from where `state` says, and tell whether all fits are done."""
    r, terms, y, d, slope, tried = long[0], long[1], short[0], short[1], short[2], short[3]
    fit, k, rounds, seen, batch = state[0], state[1], state[2], state[3], state[4]
    n, p, work = lower.size, r.size, 0
    while fit < len(points) and work < _BUDGET:
        M, x = matrices[fit % len(matrices)], points[fit]
        for i in range(p):
            r[i], terms[i] = targets[fit, i], abs(targets[fit, i])
        for j in range(n):
            value = x[j]
            if value != 0:
                for i in range(p):
                    r[i] -= value * M[j, i]
                    terms[i] += abs(value * M[j, i])
            slope[j] = tried[j] = 0.0
        # Without its part along the basis, r gives slopes that survive bad conditioning.
        for i in range(k):
            y[i], tried[basis[i]] = _dot(Q[i], r), 1.0
            _subtract(r, y[i], Q[i])
        first, tries = k, 0
        while seen < n and tries < _MOST_ENTERING:  # The start's inner variables come first.
            if x[seen] != 0 and x[seen] > lower[seen] and x[seen] < upper[seen] and k < len(Q):
                tries += 1
                if _append(Q, U, k, M[seen], d, cutoff):
                    y[k], basis[k] = _dot(Q[k], r), seen
                    _subtract(r, y[k], Q[k])
                    k += 1
            seen += 1
        is_starting = tries > 0 or (rounds == 0 and k > 0)
        if not is_starting and k < len(Q):
            for j in range(n):
                if not tried[j]:
                    g = _above_noise(M[j], r, r)
                    slope[j] = g if (x[j] < upper[j] if g > 0 else x[j] > lower[j]) else 0.0
            while k < len(Q) and (k == first or tries <= batch + 1):
                best = 0
                for j in range(n):
                    best = j if abs(slope[j]) > abs(slope[best]) else best
                if not slope[best]:
                    break
                tries += 1
                if _append(Q, U, k, M[best], d, cutoff):
                    y[k], basis[k] = _above_noise(Q[k], r, terms), best
                    if y[k] != 0 and (y[k] > 0) == (slope[best] > 0):
                        _subtract(r, y[k], Q[k])
                        k += 1
                slope[best] = 0.0
        grown = k
        if seen == n:
            k = _descend(Q, U, k, basis, y, d, x, lower, upper)
            rounds += 1
        # More may enter at once while few have to leave again.
        batch = min(2 * batch + 1, _MOST_ENTERING) if 2 * (grown - k) < tries else batch // 2
        work += 100 + (p + 8) * (n + 3 * grown * (1 + tries + grown - k))
        is_optimal = grown == first and not is_starting
        if is_optimal or rounds > 100 + 20 * n:
            sizes[fit] = k if is_optimal else -1
            fit, k, rounds, seen, batch = fit + 1, 0, 0, 0, _FIRST_BATCH
    state[0], state[1], state[2], state[3], state[4] = fit, k, rounds, seen, batch
    return fit == len(points)


@piece
def _bind(
    G: Array,
    row: int,
    miss: float,
    t: Array,
    y: Array,
    Q: Array,
    U: Array,
    k: int,
    basis: Array,
    d: Array,
) -> int:
    """Raise a row's multiplier until it holds, dropping each row whose own falls to 0.

    Returns the new size of the basis, or −1 if the row cannot hold.
    """
    while True:
        can_move = _append(Q, U, k, G[row], d, _DEPENDENT) and k < t.size
        for i in range(k):
            d[i] = U[i, k]
        _back_substitute(U, k, d)
        length, blocked = U[k, k] if can_move else 0.0, -1
        step = miss / length**2 if can_move else _ENDLESS
        for i in range(k):
            if d[i] > _DEPENDENT and y[basis[i]] < step * d[i]:
                step, blocked = y[basis[i]] / d[i], i
        if not can_move and blocked < 0:
            return -1
        for i in range(k):
            y[basis[i]] = max(y[basis[i]] - step * d[i], 0.0)
        _subtract(t, -step * length, Q[k])
        y[row], miss = y[row] + step, miss - step * length**2
        if blocked < 0:
            basis[k] = row
            return k + 1
        y[basis[blocked]] = 0.0
        _remove(Q, U, k, basis, d, blocked)
        k -= 1


@loop
def _approach(
    G: Array,
    limits: Array,
    points: Array,
    multipliers: Array,
    is_found: Array,
    Q: Array,
    U: Array,
    basis: Array,
    scratch: Array,
    state: Array,
) -> bool:
    """Work through the budget from where `state` says, and tell whether all points are done."""
    (m, n), misses, d = G.shape, scratch[0], scratch[1]
    fit, k, rounds, work = state[0], state[1], state[2], 0
    while fit < len(points) and work < _BUDGET:
        h, t, y, tries, bound = limits[fit], points[fit], multipliers[fit], 0, 0
        for i in range(m):
            misses[i] = 0.0 if y[i] > 0 else h[i] - _dot(G[i], t)
        # One look at all the rows serves for several, as long as they stay badly broken.
        least = 0.0
        while k >= 0 and bound <= m // 50:
            row = 0
            for i in range(m):
                row = i if misses[i] > misses[row] else row
            if not misses[row] > least:
                break
            miss, terms = h[row], abs(h[row])
            for j in range(n):
                miss, terms = miss - G[row, j] * t[j], terms + abs(G[row, j] * t[j])
            if miss > max(4 * _EPS * terms, least):
                k, bound = _bind(G, row, miss, t, y, Q, U, k, basis, d), bound + 1
                least = max(least, miss / 2)
            misses[row], tries = 0.0, tries + 1
        work, rounds = work + 100 + (n + 8) * (m + 4 * bound * abs(k)) + m * tries, rounds + 1
        if k < 0 or not bound or rounds > 100 + 10 * (m + n):
            is_found[fit] = k >= 0 and not bound
            fit, k, rounds = fit + 1, 0, 0
    state[0], state[1], state[2] = fit, k, rounds
    return fit == len(points)
