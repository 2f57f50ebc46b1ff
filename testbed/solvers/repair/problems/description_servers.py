"""Description servers: a new path keeps apart from the client's others, within its bounds."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from testbed.network.model import Network
from testbed.plan.model import Hop, Host, Plan
from testbed.solvers.repair.draft import Draft
from testbed.solvers.repair.legs import Need
from testbed.solvers.repair.rules import BREACH, DISLIKE, SLACK, Breach, Rules
from testbed.solvers.repair.standby import spare_sites, unused_name

if TYPE_CHECKING:
    from testbed.solvers.description_servers.model import DescriptionServers


class DescriptionServerRules(Rules):
    """Under the one-path schemes every part just takes the quickest path from a server."""

    problem: "DescriptionServers"

    def __init__(self, problem: "DescriptionServers", network: Network, plan: Plan) -> None:
        super().__init__(problem, network, plan)
        self.keeps_rates = self.keeps_sender = problem.diverse

    def standby(self) -> tuple[Host, ...]:
        return tuple(
            Host(unused_name(self.plan, f"server@{node}"), node, holds=tuple(self.plan.stream))
            for node in spare_sites(self.network, self.plan.sites, self.problem.candidates)
        )

    def surcharges(self, draft: Draft, need: Need) -> Mapping[Hop, float]:
        if not self.problem.diverse:
            return {}
        uses = _uses(draft, need.host)
        room = self._room(uses)
        return {
            hop: BREACH if self._added(hop, count) > room + SLACK else 3 * DISLIKE
            for hop, count in uses.items()
        }

    def sender_cost(self, draft: Draft, sender: Host, need: Need, links: tuple[Hop, ...]) -> float:
        if not self.problem.diverse:
            return 0.0
        parts = sum(leg.sender == sender.name for leg in draft.sent_to[need.host])
        uses = _uses(draft, need.host)
        too_shared = sum(self._added(hop, uses[hop]) for hop in links) > self._room(uses) + SLACK
        return BREACH * ((parts >= self.problem.per_server) + too_shared)

    def _added(self, hop: Hop, others: int) -> float:
        """Unreliability counts ordered pairs, so one more path on a link adds two for each."""
        return 2 * others * self.network.link(*hop).mean_loss

    def _room(self, uses: Counter[Hop]) -> float:
        bound = self.problem.max_unreliability
        used = sum(n * (n - 1) * self.network.link(*hop).mean_loss for hop, n in uses.items())
        return float("inf") if bound is None else bound - used

    def breaches(self, draft: Draft) -> Iterator[Breach]:
        yield from super().breaches(draft)
        for client, legs in list(draft.sent_to.items()) if self.problem.diverse else ():
            if (room := self._room(_uses(draft, client))) < -SLACK:
                note = f'the paths of "{client}" exceed max_unreliability by {-room:g}'
                yield ("unreliability", client, round(room, 9)), note
            for server, count in Counter(leg.sender for leg in legs).items():
                if count > self.problem.per_server:
                    note = f'"{client}" gets {count} parts from "{server}", more than per_server'
                    yield ("per_server", client, server), note


def _uses(draft: Draft, client: str) -> Counter[Hop]:
    return Counter(hop for leg in draft.sent_to[client] for hop in leg.links)
