"""What has gone wrong, as far as the controller knows."""

from dataclasses import dataclass

from testbed.plan.model import Hop
from testbed.solvers.repair.legs import Leg


@dataclass(frozen=True)
class Faults:
    """A dead host's switch still forwards. `lossy` pairs are (sender, receiver), both hosts."""

    dead_links: frozenset[frozenset[str]] = frozenset()
    dead_hosts: frozenset[str] = frozenset()
    lossy: frozenset[tuple[str, str]] = frozenset()

    def cuts(self, hop: Hop) -> bool:
        return frozenset(hop) in self.dead_links

    def stops(self, leg: Leg) -> bool:
        ends_dead = leg.sender in self.dead_hosts or leg.receiver in self.dead_hosts
        return ends_dead or any(map(self.cuts, leg.links))

    def harms(self, leg: Leg) -> bool:
        return (leg.sender, leg.receiver) in self.lossy or self.stops(leg)
