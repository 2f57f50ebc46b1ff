"""A plan while it is being mended: its legs, who gets what, and each link's load."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from testbed.network.model import Network
from testbed.plan.model import Hop, Host, Plan
from testbed.solvers.repair.legs import ROUNDING, Leg, Need, Stripe, overlap


class Draft:
    """Legs whose sender has lost its own supply stay, and load their links, until removed."""

    def __init__(
        self, network: Network, plan: Plan, hosts: Iterable[Host], legs: Iterable[Leg]
    ) -> None:
        self.network, self.stream = network, plan.stream
        self.host = {host.name: host for host in hosts}
        self.legs: dict[Leg, None] = {}  # an ordered set, as are the next two
        self.sent_by: dict[str, dict[Leg, None]] = defaultdict(dict)
        self.sent_to: dict[str, dict[Leg, None]] = defaultdict(dict)
        self.load_kbit: dict[Hop, float] = defaultdict(float)
        self._sharers: Counter[tuple[str, str, int, Hop]] = Counter()
        for leg in legs:
            self.add(leg)

    def kbit(self, flow: Leg | Need) -> float:
        """Its rate on the wire; zero when the problem states none, and so limits none."""
        stream = self.stream[flow.stream]
        part_kbit = (stream.rate_kbit or 0) * stream.weights[flow.part] / sum(stream.weights)
        return part_kbit * (flow.stripe[1] - flow.stripe[0])

    def add(self, leg: Leg) -> None:
        self.legs[leg] = self.sent_by[leg.sender][leg] = self.sent_to[leg.receiver][leg] = None
        self._load(leg, 1)

    def remove(self, leg: Leg) -> None:
        del self.legs[leg], self.sent_by[leg.sender][leg], self.sent_to[leg.receiver][leg]
        self._load(leg, -1)

    def _load(self, leg: Leg, sign: int) -> None:
        if not (kbit := self.kbit(leg)):
            return
        for hop in leg.links:
            if leg.multicast:
                key = leg.sender, leg.stream, leg.part, hop
                self._sharers[key] += sign
                if self._sharers[key] != (sign > 0):  # neither the first to come nor last to go
                    continue
            self.load_kbit[hop] += sign * kbit

    def delay_ms(self, leg: Leg) -> float:
        return sum(self.network.link(*hop).delay_ms for hop in leg.links)

    def incoming(self, need: Need) -> Iterator[tuple[Leg, Stripe]]:
        """The legs that bring any of these packets, each with the stripe that it brings."""
        return _carrying(self.sent_to[need.host], need)

    def outgoing(self, need: Need) -> Iterator[tuple[Leg, Stripe]]:
        return _carrying(self.sent_by[need.host], need)

    def gaps(self, need: Need) -> list[Stripe]:
        """The stripes of `need` that the host neither holds nor has a leg for."""
        if need.stream in self.host[need.host].holds:
            return []
        gaps, (reached, end) = [], need.stripe
        for low, high in (*sorted(stripe for _, stripe in self.incoming(need)), (end, end)):
            if low - reached > ROUNDING:
                gaps.append((reached, low))
            reached = high
        return gaps

    def arrival_ms(self, need: Need) -> float | None:
        """The longest delay of the legs that it has; None if any leads back to no holder."""
        longest_ms = 0.0
        for leg, stripe in self.incoming(need):
            upstream = Need(leg.sender, need.stream, need.part, stripe)
            if self.gaps(upstream) or (before_ms := self.arrival_ms(upstream)) is None:
                return None
            longest_ms = max(longest_ms, before_ms + self.delay_ms(leg))
        return longest_ms

    def onward_ms(self, need: Need) -> float:
        """The longest delay from this host to those it relays these packets to, near and far."""
        return max(
            (
                self.delay_ms(leg) + self.onward_ms(leg.need._replace(stripe=stripe))
                for leg, stripe in self.outgoing(need)
            ),
            default=0.0,
        )

    def is_idle(self, leg: Leg) -> bool:
        """Whether its receiver neither watches nor relays what it brings."""
        watched = leg.stream in self.host[leg.receiver].watches
        return not watched and not any(self.outgoing(leg.need))

    def tree(self, sender: str, need: Need) -> dict[str, tuple[str, bool]]:
        """Each node's parent in the sender's tree, and whether that link carries this part yet.

        The other parts count too, so that the layers of one video stay on one tree.
        """
        legs = [leg for leg in self.sent_by[sender] if leg.multicast and leg.stream == need.stream]
        tree = {}
        for leg in sorted(legs, key=lambda leg: leg.part == need.part):
            tree.update({b: (a, leg.part == need.part) for a, b in leg.links})
        return tree


def _carrying(legs: Iterable[Leg], need: Need) -> Iterator[tuple[Leg, Stripe]]:
    for leg in legs:
        same_part = leg.stream == need.stream and leg.part == need.part
        if same_part and (stripe := overlap(leg.stripe, need.stripe)):
            yield leg, stripe
