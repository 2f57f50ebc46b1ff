"""The routing-aware placements of section 4.2, for one source's traffic or for many."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from testbed.solvers.proxies.distances import Floats


@dataclass(frozen=True)
class Flow:
    """One source's tree and what it carries. The lists have a value for each node."""

    order: list[int]  # the source, then children after their parents
    parent: list[int]
    length: list[float]  # the cost of reaching a node from its parent
    viewers: list[float]  # copies that end at the node
    feed: list[float]  # copies that a proxy on the node would draw

    def traffic(self, proxies: Collection[int]) -> Floats:
        """The copies that enter each node."""
        copies = list(self.viewers)
        for node in reversed(self.order[1:]):
            if node in proxies:
                copies[node] = self.feed[node]
            copies[self.parent[node]] += copies[node]
        copies[self.order[0]] = 0.0
        return np.array(copies)

    def distance(self, proxies: Collection[int]) -> Floats:
        """The cost of reaching each node from the nearest proxy above it, or from the source."""
        cost = [0.0] * len(self.parent)
        for node in self.order[1:]:
            parent = self.parent[node]
            cost[node] = self.length[node] + (0.0 if parent in proxies else cost[parent])
        return np.array(cost)

    def bandwidth(self, proxies: Collection[int]) -> float:
        return float(self.traffic(proxies) @ self.length)


def max_traffic(flows: Sequence[Flow], sites: Sequence[int], count: int) -> list[int]:
    """The sites that most copies would enter if there were no proxies."""
    traffic = np.sum([flow.traffic(()) for flow in flows], axis=0)
    return sorted(sites, key=lambda site: -traffic[site])[:count]


def max_traffic_distance(flows: Sequence[Flow], sites: Sequence[int], count: int) -> list[int]:
    """One at a time, the site with the largest product of traffic and distance from its parent."""
    placed: dict[int, None] = {}
    free = list(sites)
    for _ in range(count):
        product = np.sum([flow.traffic(placed) * flow.distance(placed) for flow in flows], axis=0)
        placed[free.pop(int(product[free].argmax()))] = None
    return list(placed)
