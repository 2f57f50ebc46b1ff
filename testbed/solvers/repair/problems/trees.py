"""Trees: whoever is cut off is grafted on at the nearest branch that has room."""

from testbed.network.model import Link
from testbed.solvers.repair.rules import Rules


class MulticastRules(Rules):
    def weight(self, link: Link) -> float:
        return link.cost


class ForestRules(Rules):
    """The branch may belong to any source of the stream."""

    directions_share_rate = True
    keeps_sender = False

    def weight(self, link: Link) -> float:
        return 1.0  # every link taken loses the stream's rate, whatever its length
