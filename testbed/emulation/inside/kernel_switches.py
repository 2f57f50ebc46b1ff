"""Switches whose packets the kernel forwards, with one private daemon for all of them."""

from testbed.emulation.inside.ovs import OpenVSwitch
from testbed.emulation.inside.switches import Switches


class KernelSwitches(Switches):
    """A kernel datapath belongs to its network namespace, so it meets no other on the machine."""

    own_namespaces = False

    def start(self) -> None:
        fabric, nodes = self.fabric, self.fabric.layout.switch
        daemon = OpenVSwitch("the daemon of the switches", fabric.scratch / "switches")
        bridges = [self.bridge(node, "127.0.0.1", "system") for node in nodes]
        daemon.start(fabric.processes, bridges, None)
        self.daemon = dict.fromkeys(nodes, daemon)
