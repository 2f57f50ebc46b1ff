"""Picks the classes for the job's kinds of switch and link."""

from testbed.emulation.inside.delay_line_links import DelayLineLinks
from testbed.emulation.inside.fabric import Fabric
from testbed.emulation.inside.links import Links
from testbed.emulation.inside.switches import Switches, UserspaceSwitches


def make_switches(fabric: Fabric) -> Switches:
    return UserspaceSwitches(fabric)


def make_links(fabric: Fabric) -> list[Links]:
    return [DelayLineLinks(fabric, fabric.job.network.links)]
