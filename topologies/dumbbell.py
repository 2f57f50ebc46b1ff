"""A dumbbell for stock Mininet, which the testbed also takes from Python.

sudo mn --custom topologies/dumbbell.py --topo dumbbell,3 --link tc
"""

from mininet.topo import Topo


class Dumbbell(Topo):
    """Senders on one switch, receivers on another, and a slow link between the two."""

    def build(self, pairs: int = 2) -> None:
        left, right = self.addSwitch("s1"), self.addSwitch("s2")
        self.addLink(left, right, bw=5, delay="20ms", loss=1, max_queue_size=50)
        for number in range(1, pairs + 1):
            self.addLink(self.addHost(f"tx{number}"), left, bw=100, delay="1ms")
            self.addLink(self.addHost(f"rx{number}"), right, bw=100, delay="1ms")


topos = {"dumbbell": Dumbbell}
