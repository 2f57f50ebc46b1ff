"""Shortest paths on arrays, for code that networkx would make slow."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from testbed.network.model import Link, Network


def weight_matrix(network: Network, weight: Callable[[Link], float | None]) -> csr_array:
    """Symmetric weights, numbered as `network.index`. Zero is a link; None leaves the link out."""
    index = network.index
    kept = [(index[k.a], index[k.b], w) for k in network.links if (w := weight(k)) is not None]
    table = np.array(kept, dtype=float).reshape(-1, 3)
    a, b = table[:, 0].astype(np.int32), table[:, 1].astype(np.int32)
    entries = np.tile(table[:, 2], 2), (np.concatenate([a, b]), np.concatenate([b, a]))
    return csr_array(entries, shape=(len(index), len(index)))


class ShortestPaths:
    """Shortest paths from some sources: one row of `distance` each, infinite where unreachable."""

    def __init__(
        self, network: Network, sources: Sequence[str], weight: Callable[[Link], float | None]
    ) -> None:
        self._network = network
        self.row = {source: row for row, source in enumerate(sources)}
        indices = [network.index[source] for source in sources]
        self.distance: NDArray[np.float64]
        self.distance, self._parent = dijkstra(
            weight_matrix(network, weight), indices=indices, return_predecessors=True
        )

    def length(self, source: str, target: str) -> float:
        return float(self.distance[self.row[source], self._network.index[target]])

    def links(self, source: str, target: str) -> tuple[tuple[str, str], ...]:
        """The links from `source` to a `target` that it reaches, in order."""
        if np.isinf(self.length(source, target)):
            raise ValueError(f"no path from {source!r} to {target!r}")
        parent, node = self._parent[self.row[source]], self._network.index[target]
        names = [target]
        while (node := parent[node]) >= 0:
            names.append(self._network.nodes[node].name)
        return tuple(pairwise(reversed(names)))
