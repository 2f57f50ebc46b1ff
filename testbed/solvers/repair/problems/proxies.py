"""Proxies: a client that loses its proxy moves to the nearest one with a copy to spare."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from testbed.network.model import Link
from testbed.plan.model import Hop, Host
from testbed.solvers.repair.draft import Draft
from testbed.solvers.repair.legs import Need
from testbed.solvers.repair.rules import BREACH, Breach, Rules

if TYPE_CHECKING:
    from testbed.solvers.proxies.model import Proxies


class ProxyRules(Rules):
    """The source copies too, so it counts as a proxy."""

    problem: "Proxies"

    def weight(self, link: Link) -> float:
        return link.cost if self.problem.routing == "mst" else link.delay_ms

    def sender_cost(self, draft: Draft, sender: Host, need: Need, links: tuple[Hop, ...]) -> float:
        return BREACH * bool(links and self._spare_copies(draft, sender, need.part) < 1)

    def _spare_copies(self, draft: Draft, host: Host, part: int) -> float:
        if (capacity := self.problem.capacity_of(host.node)) is None:
            return math.inf
        return capacity - sum(leg.part == part for leg in draft.sent_by[host.name] if leg.links)

    def breaches(self, draft: Draft) -> Iterator[Breach]:
        yield from super().breaches(draft)
        for name, host in draft.host.items():
            if (spare := self._spare_copies(draft, host, 0)) < 0:
                yield ("capacity", name), f'"{name}" sends {-spare:g} copies over its capacity'
