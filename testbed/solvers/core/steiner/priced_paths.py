"""A shortest path for each receiver, under arc weights of its own that are mostly zero."""

import numpy as np

from testbed.network.arcs import NONE, Arcs, Flags, Floats, Ints

_NODE_BITS = 32  # an entry of a heap is its place in the order of arrival, and then its node


def priced_paths(
    arcs: Arcs, own: Floats, shared: Floats, root: int, demand: Floats, terminals: Ints, stop: Flags
) -> tuple[Ints, Ints]:
    """The arcs of all paths from the root, as two columns: a position in `terminals`, and an arc.

    For receiver k, the weights are `own[k]` times its demand, plus `shared`. Every receiver must
    be reachable. Once `stop` is set, the remaining ones are left out.
    """
    distance, via = np.empty((2, len(demand))), np.full((2, len(demand)), NONE)
    # Two binary heaps. This is most of the Lagrangian heuristic's time, and heapq is slower.
    keys, entries = np.empty((2, len(shared) + 2)), np.empty((2, len(shared) + 2), dtype=np.int64)
    rows, used = [0][:0], [0][:0]
    for row, receiver in enumerate(terminals):
        if stop[0]:
            break
        scale = demand[receiver]
        middle = _meet(arcs, own[row], scale, shared, root, receiver, distance, via, keys, entries)
        for side in range(2):
            node = middle
            while via[side, node] != NONE:
                rows.append(row)
                used.append(via[side, node])
                node = arcs.head[used[-1]] if side else arcs.tail[used[-1]]
    return np.array(rows, dtype=np.int64), np.array(used, dtype=np.int64)


def _meet(
    arcs: Arcs,
    own: Floats,
    scale: float,
    shared: Floats,
    root: int,
    receiver: int,
    distance: Floats,
    via: Ints,
    keys: Floats,
    entries: Ints,
) -> int:
    """Dijkstra's search from both ends. Returns the node where the two halves meet.

    Row 0 of each table is for the search from the root, and row 1 for the other. Equally near nodes
    are taken in the order they were reached, so in a region of zero weights the two searches meet
    after a small part of it.
    """
    distance[:] = np.inf
    distance[0, root] = distance[1, receiver] = keys[0, 0] = keys[1, 0] = 0.0
    via[0, root] = via[1, receiver] = NONE
    entries[0, 0], entries[1, 0] = root, receiver
    forward = backward = 1  # the sizes of the heaps
    best, middle, reached = np.inf, NONE, 0
    while forward and backward and keys[0, 0] + keys[1, 0] < best:
        side = int(backward < forward)
        size, least_beyond = (backward if side else forward) - 1, keys[1 - side, 0]
        reach, node = keys[side, 0], entries[side, 0] % (1 << _NODE_BITS)
        _drop_first(keys, entries, side, size)
        if reach <= distance[side, node]:
            for leaving in range(arcs.start[node], arcs.start[node + 1]):
                other, arc = arcs.head[leaving], arcs.twin[leaving] if side else leaving
                further = reach + (own[arc] * scale + shared[arc])
                if further < distance[side, other]:
                    distance[side, other], via[side, other] = further, arc
                    if further + distance[1 - side, other] < best:
                        best, middle = further + distance[1 - side, other], other
                    if further + least_beyond < best:
                        reached += 1
                        _add(keys, entries, side, size, further, reached << _NODE_BITS | other)
                        size += 1
        forward, backward = (forward, size) if side else (size, backward)
    return middle


def _add(keys: Floats, entries: Ints, side: int, at: int, key: float, entry: int) -> None:
    """Add to a binary heap of `at` items. The entry must be above all earlier ones."""
    while at and key < keys[side, (at - 1) >> 1]:
        parent = (at - 1) >> 1
        keys[side, at], entries[side, at], at = keys[side, parent], entries[side, parent], parent
    keys[side, at], entries[side, at] = key, entry


def _drop_first(keys: Floats, entries: Ints, side: int, left: int) -> None:
    """Take the least item from a binary heap, which leaves `left` items."""
    key, entry, at = keys[side, left], entries[side, left], 0
    while 2 * at + 1 < left:
        child = 2 * at + 1  # its sibling may be the last item itself, which ends the loop
        one, other = keys[side, child], keys[side, child + 1]
        earlier = entries[side, child + 1] < entries[side, child]
        child += int((other < one) | ((other == one) & earlier))
        if (key, entry) <= (keys[side, child], entries[side, child]):
            break
        keys[side, at], entries[side, at], at = keys[side, child], entries[side, child], child
    keys[side, at], entries[side, at] = key, entry
