"""Synthetic multicast traffic from many sources, day by day (section 6.4 of the paper).

Streams start as a Poisson process, two every ten minutes. Their length is normal, with a mean of
120 minutes and a standard deviation of 20. A source's share of the streams and a stream's number of
receivers follow power laws. A receiver's arrival time and length of stay are both uniform over the
stream's length. Each stream is sampled at one random instant, which is an unbiased estimate of its
average audience.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from testbed.network.arcs import Floats
from testbed.network.model import Network
from testbed.solvers.proxies.distances import SourceTree, source_tree
from testbed.solvers.proxies.model import Proxies
from testbed.solvers.proxies.routing.traffic import SourceTraffic

_STREAMS_PER_DAY = 288
_MINUTES = 120, 20
_GROUP_SIZES = 20, 2000  # the smallest audience, and the cap on the power law
_DAYS_PER_DRIFT = 30


class StreamWorkload:
    """Receivers appear at the problem's client nodes, in proportion to their counts.

    Every 30 days a share `drift` of the sources trade places in popularity, and the same share of
    the client nodes trade their counts. `exponent` is that of both power laws.
    """

    def __init__(
        self,
        problem: Proxies,
        network: Network,
        sources: int,
        drift: float,
        seed: int,
        exponent: float = 1.0,
    ) -> None:
        self._exponent = exponent
        self._random, self._drift = np.random.default_rng([seed, 1]), drift
        first, *others = source_tree(network, problem.source).order
        self.sources = [first, *self._random.permutation(others)[: sources - 1].tolist()]
        self._trees = [source_tree(network, network.nodes[node].name) for node in self.sources]
        self._above = [_ancestors(tree) for tree in self._trees]
        self._audience = np.array([problem.clients.get(n, 0) for n in network.index], dtype=float)
        self._audience /= self._audience.sum()
        self._popularity = 1 / np.arange(1, len(self.sources) + 1) ** exponent
        self._popularity /= self._popularity.sum()

    def periods(self, days: int) -> Iterator[list[SourceTraffic]]:
        """Yields, without end, each source's traffic in stream-minutes over `days` days.

        The sequence of days is the same whatever the length of the periods.
        """
        each_day = self._days()
        while True:
            total = sum((next(each_day) for _ in range(days)), start=np.zeros(1))
            yield [
                SourceTraffic(tree.order, tree.parent, tree.link_cost.tolist(), *traffic.tolist())
                for tree, traffic in zip(self._trees, total, strict=True)
            ]

    def _days(self) -> Iterator[Floats]:
        while True:
            for _ in range(_DAYS_PER_DRIFT):
                streams = self._random.poisson(_STREAMS_PER_DAY * self._popularity)
                yield np.array(list(map(self._watch, streams, self._above)))
            for shares in (self._popularity, self._audience):
                present = np.flatnonzero(shares)
                moved = self._random.permutation(present)[: round(self._drift * len(present))]
                shares[moved] = shares[np.roll(moved, 1)]

    def _watch(self, streams: int, above: csr_array) -> Floats:
        """Two rows by node: viewer-minutes, and stream-minutes with a viewer in its subtree."""
        random = self._random
        minutes = np.maximum(random.normal(*_MINUTES, streams), 0)
        smallest, largest = _GROUP_SIZES
        sizes = np.minimum(smallest * (1 + random.pareto(self._exponent, streams)), largest)
        instant = random.random(streams)
        present = random.binomial(sizes.astype(int), instant - instant**2 / 2)
        viewers = random.multinomial(present, self._audience)
        return np.array([minutes @ viewers, minutes @ (above @ viewers.T > 0).T])


def _ancestors(tree: SourceTree) -> csr_array:
    """A matrix with a 1 at (a, b) if a is b or an ancestor of b in the tree."""
    pairs = []
    for node in tree.order:
        above = node
        while above >= 0:
            pairs.append((above, node))
            above = tree.parent[above]
    return csr_array((np.ones(len(pairs)), tuple(np.transpose(pairs))), (len(tree.parent),) * 2)
