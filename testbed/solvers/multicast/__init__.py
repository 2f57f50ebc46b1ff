"""Least-cost multicast trees for layered video."""

from dataclasses import replace

import numpy as np

from testbed.network.model import Network
from testbed.plan.model import Plan
from testbed.plan.predict import path_to
from testbed.solvers.arcs import shortest_tree_by
from testbed.solvers.budget import Budget
from testbed.solvers.multicast.check import check
from testbed.solvers.multicast.instance import Instance, adopt
from testbed.solvers.multicast.kernels.grow import grow
from testbed.solvers.multicast.model import Multicast
from testbed.solvers.registry import Algorithm, Family


def spt(problem: Multicast, network: Network, budget: Budget) -> Plan:
    i = Instance(problem, network)
    return i.plan([shortest_tree_by(i.arcs, i.cost, i.delay_ms, s.root) for s in i.steiners])


def unicast(problem: Multicast, network: Network, budget: Budget) -> Plan:
    plan = spt(problem, network, budget)
    routes = tuple(
        replace(route, receivers=(name,), links=path_to(route, name), multicast=False)
        for route in plan.routes
        for name in route.receivers
    )
    return replace(plan, routes=routes, objective=None)


def mtm(problem: Multicast, network: Network, budget: Budget) -> Plan:
    i = Instance(problem, network)
    rank = np.zeros(len(network.nodes))
    return i.plan([grow(s.arcs, s.cost, s.root, s.demand, s.terminals, rank) for s in i.steiners])


FAMILY = Family(
    "Least-cost multicast trees for layered video",
    Multicast,
    {
        "auto": Algorithm("The best tree found in the time limit", mtm),
        "unicast": Algorithm("A copy for each receiver, on its least-cost path", unicast),
        "spt": Algorithm("The tree of least-cost paths", spt),
        "mtm": Algorithm("Takahashi-Matsuyama, most demanding receivers first", mtm),
    },
    check,
    adopt,
)
