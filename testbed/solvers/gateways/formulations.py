"""The whole problem as one integer model: the paper's, and one with a far tighter relaxation."""

import numpy as np

from testbed.solvers.gateways.allocate import RateModel
from testbed.solvers.gateways.instance import Floats, Indices, Instance


class DeploymentModel(RateModel):
    """The paper's model: a gateway sends a subscriber at most its demand, and only if `chosen`."""

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance, instance.limit > 0)
        self._instance = instance
        self.chosen = self.variables(len(instance.candidates), cost=1, integer=True)
        self._tie(np.arange(len(self.sent)), self.sent, self.pairs[0], self._most_per_pair())

    def start(self, allocation: Floats) -> Floats:
        return np.append(allocation[self.pairs], allocation.any(axis=1))

    def _most_per_pair(self) -> Floats:
        return self._instance.demand[self.pairs[1]]

    def _tie(self, row: Indices, sent: Indices, gateways: Indices, most: Floats) -> None:
        """Each row's units add up to at most `most` if its gateway is chosen, else to nothing."""
        rows = np.append(row, np.arange(len(most)))
        variables = np.append(sent, self.chosen[gateways])
        self.rows(len(most), rows, variables, np.append(np.ones(len(sent)), -most), upper=0)


class TightModel(DeploymentModel):
    """Also grants a gateway that is chosen in part only that part of each link and capacity."""

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        gateways, most = self.pairs[0], self._most_per_pair()
        self._tie(gateways, self.sent, np.arange(len(self.chosen)), instance.capacity)
        pair, link = instance.crossings(*self.pairs)
        keys, group = np.unique(gateways[pair] * len(instance.room) + link, return_inverse=True)
        gateway, link = np.divmod(keys, len(instance.room))
        room = instance.room[link]
        binds = (np.bincount(group, most[pair]) > room) & (instance.capacity[gateway] > room)
        kept = binds[group]
        row = (np.cumsum(binds) - 1)[group[kept]]
        self._tie(row, self.sent[pair[kept]], gateway[binds], room[binds])

    def _most_per_pair(self) -> Floats:
        return self._instance.limit[self.pairs]
