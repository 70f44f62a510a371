"""An order of elimination for [[I, Kᵀ], [K, −I]], and the pattern of its factor."""

import numpy as np
import qdldl

from sfp.auto.newton.compiled import Arrays, loop
from sfp.auto.newton.factorisations import upper_triangle
from sfp.auto.newton.matrix import Matrix
from sfp.base import Array

MOST_NODES = 20_000  # whose graph takes 50 MB as bits
_ONE = np.uint64(1)
_PAIRS, _FOURS, _EIGHTS, _BYTES = (np.uint64((2**64 - 1) // part) for part in (3, 5, 17, 255))


def ordered(K: Matrix) -> tuple[Array, Array, Array]:
    """The order, and the column starts and sorted row indices of L below its diagonal."""
    size = sum(K.shape)
    if size > MOST_NODES:  # QDLDL gives its order only with a whole factorisation.
        L, _, order = qdldl.Solver(upper_triangle(K.entries)[0], upper=True).factors()
        return order, L.indptr, L.indices
    graph = np.zeros((size + 2, (size + 63) // 64), np.uint64)
    order, degrees, waiting, words = lists = np.zeros((4, size), np.int64)
    waiting[:], graph[size] = np.arange(size), ~np.uint64(0)
    _minimum_degree(K.pattern, graph, tuple(lists))
    starts = np.concatenate(([0], np.cumsum(degrees[order])))
    words[order] = starts[:-1]
    _list_entries(graph, order, words, index := np.empty(starts[-1], np.uint32))
    return order, starts, index


@loop
def _ones(word: np.uint64) -> int:
    """The bits that are set. The compiler knows this idiom, and uses one instruction."""
    word -= (word >> _ONE) & _PAIRS
    word = (word & _FOURS) + ((word >> np.uint64(2)) & _FOURS)
    word = (word + (word >> np.uint64(4))) & _EIGHTS
    return np.int64((word * _BYTES) >> np.uint64(56))  # type: ignore[return-value]


@loop
def _minimum_degree(pattern: Arrays, graph: Array, lists: Arrays) -> None:
    """Eliminate nodes of least degree, in a graph held as a row of bits for each node.

    Its last two rows are the nodes that remain, and the pivot's neighbours among them.
    """
    (starts, index), (order, degrees, waiting, words) = pattern, lists
    size, m = order.size, starts.size - 1
    remaining, clique = graph[size], graph[size + 1]
    for node in range(size):
        graph[node, node >> 6] = _ONE << np.uint64(node & 63)
    for i in range(m):
        for p in range(starts[i], starts[i + 1]):
            a, b = size - m + i, np.int64(index[p])
            if not graph[a, b >> 6] >> np.uint64(b & 63) & _ONE:
                graph[a, b >> 6] |= _ONE << np.uint64(b & 63)
                graph[b, a >> 6] |= _ONE << np.uint64(a & 63)
                degrees[a] += 1
                degrees[b] += 1
    done, left, least = 0, size, 0
    while left:
        kept, next_least = 0, size
        for at in range(left):
            pivot = waiting[at]
            if not remaining[pivot >> 6] >> np.uint64(pivot & 63) & _ONE:
                continue
            if degrees[pivot] > least:
                waiting[kept], kept = pivot, kept + 1
                next_least = degrees[pivot] if degrees[pivot] < next_least else next_least
                continue
            fills = True
            while pivot >= 0:
                order[done], done, twin, count = pivot, done + 1, -1, 0
                remaining[pivot >> 6] ^= _ONE << np.uint64(pivot & 63)
                for w in range(clique.size):
                    if graph[pivot, w] & remaining[w]:
                        clique[count], words[count] = graph[pivot, w] & remaining[w], w
                        count += 1
                for c in range(count):
                    bits = clique[c]
                    while bits:
                        node = 64 * words[c] + _ones(~bits & (bits - _ONE))
                        bits &= bits - _ONE
                        degree = degrees[node] - 1
                        for d in range(count * fills):
                            word = np.uint64(words[d])
                            degree += _ones(clique[d] & ~graph[node, word])
                            graph[node, word] |= clique[d]
                        degrees[node] = degree
                        next_least = degree if degree < next_least else next_least
                        twin = node if degree < degrees[pivot] and twin < 0 else twin
                # A node with no other neighbours adds no fill, and continues the supernode.
                pivot, fills = twin, False
        left, least = kept, next_least


@loop
def _list_entries(graph: Array, order: Array, ends: Array, index: Array) -> None:
    """A node's row of L is its neighbours that went before it. `ends` is each column's start."""
    gone = graph[order.size]
    for w in range(gone.size):
        gone[w] = 0
    for row in range(order.size):
        node = order[row]
        for w in range(gone.size):
            bits = graph[node, w] & gone[w]
            while bits:
                column = 64 * w + _ones(~bits & (bits - _ONE))
                bits &= bits - _ONE
                index[ends[column]] = row
                ends[column] += 1
        gone[node >> 6] |= _ONE << np.uint64(node & 63)
