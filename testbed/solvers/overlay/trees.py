"""Assignments to a tree under a delay bound: least delay, nearest contact, and greedy growth."""

from collections.abc import Iterator

import numpy as np

from testbed.solvers.budget import Budget
from testbed.solvers.overlay.measure import fewest_nodes, spread
from testbed.solvers.overlay.session import Assignment, Session


def least_delay(session: Session) -> Assignment:
    """SCAP-MD-A: the assignment whose longest delay is least. O(n²p)."""
    root = int(session.least_delay_by_root.argmin())
    return Assignment(session.delays_from(root).argmin(axis=1), root)


def nearest(session: Session) -> Assignment:
    """Every host takes its nearest service node. A server to be selected is placed at its best."""
    contacts = session.access_ms.argmin(axis=1)
    if session.has_peers:
        return Assignment(contacts)
    if session.server is not None:
        return Assignment(contacts, int(session.entry_ms.argmin()))
    choices = (Assignment(contacts, root) for root in range(session.overlay.size))
    return min(choices, key=lambda choice: spread(session, choice).longest_ms)


def grow(session: Session, root: int) -> Assignment | None:
    """Add the neighbour that serves most waiting clients; None once no neighbour serves any."""
    allowed = session.within_delay(session.delays_from(root))
    contacts = np.full(len(session.clients), root)
    waiting = np.flatnonzero(~allowed[:, root])
    neighbors = session.overlay.adjacent[root].copy()
    while len(waiting):
        gains = allowed[waiting].sum(axis=0) * neighbors
        node = int(gains.argmax())
        if not gains[node]:
            return None
        contacts[waiting] = node
        waiting = waiting[~allowed[waiting, node]]
        neighbors |= session.overlay.adjacent[node]
    return Assignment(contacts, root)


def grown_trees(session: Session, budget: Budget) -> Iterator[Assignment]:
    """The tree grown from each root where growth does not stall."""
    for root in session.roots:
        if (tree := grow(session, root)) is not None:
            yield tree
        if budget.expired:
            return


def greedy(session: Session, budget: Budget) -> Assignment | None:
    """SCAP-DMC-H and SPD-CS-H: the smallest grown tree. O(n³p)."""
    return fewest_nodes(session, grown_trees(session, budget))
