"""Fills the gaps that faults leave in a draft, moving as little as it can."""

from collections.abc import Iterable, Sequence

from testbed.solvers.repair.draft import Draft
from testbed.solvers.repair.faults import Faults
from testbed.solvers.repair.legs import Leg, Need
from testbed.solvers.repair.offers import Offers
from testbed.solvers.repair.rules import Rules

_HALVINGS = 4  # a gap is shared in at most 16 pieces, which bounds the time


class Mender:
    def __init__(self, rules: Rules, draft: Draft, faults: Faults, former: Sequence[Leg]) -> None:
        self._rules, self._draft = rules, draft
        self._offers = Offers(rules, draft, faults, former)
        self._kept = set(draft.legs)

    def feed_relays(self) -> None:
        """Give each relay that lost its supply a new one, so that those below it need not move.

        Where that would break a rule, its receivers are set free to find senders of their own.
        """
        draft = self._draft
        while orphans := self._orphans():
            if not [need for need in orphans if self._feed(need)]:
                for need in orphans:
                    for leg, _ in list(draft.outgoing(need)):
                        draft.remove(leg)

    def _orphans(self) -> list[Need]:
        draft = self._draft
        sent = dict.fromkeys(
            Need(leg.sender, leg.stream, leg.part, leg.stripe) for leg in draft.legs
        )
        lacking: dict[tuple[str, str, int], tuple[float, float]] = {}
        for need in sent:
            for low, high in draft.gaps(need):
                known = lacking.get(need[:3], (low, high))
                lacking[need[:3]] = min(low, known[0]), max(high, known[1])
        return [Need(*key, stripe) for key, stripe in lacking.items()]

    def _feed(self, need: Need) -> bool:
        if not self._draft.gaps(need):  # it was on the way to another
            return True
        offer = self._offers.best(need)
        if offer is None or offer.breaches:
            return False
        self._add(offer.legs)
        return True

    def serve(self, need: Need) -> bool:
        """Bring a host whatever it lacks of `need`. False if no holder can reach it."""
        gaps = self._draft.gaps(need)
        return all(self._fill(need._replace(stripe=gap), _HALVINGS) for gap in gaps)

    def _fill(self, need: Need, halvings: int) -> bool:
        if (offer := self._offers.best(need)) is None:
            return False
        unit_kbit = self._rules.unit_kbit
        units = round(self._draft.kbit(need) / unit_kbit) if unit_kbit else 1
        if offer.breaches and halvings and units > 1:
            low, high = need.stripe
            middle = low + (high - low) * (units // 2) / units
            halves = (low, middle), (middle, high)
            return all(self._fill(need._replace(stripe=half), halvings - 1) for half in halves)
        self._add(offer.legs)
        return True

    def _add(self, legs: Iterable[Leg]) -> None:
        """Add legs, joining each to a new one that brings the stripe just before it."""
        draft = self._draft
        for leg in legs:
            for other in draft.sent_to[leg.receiver]:
                adjoins = other.stripe[1] == leg.stripe[0] and other not in self._kept
                if adjoins and other._replace(stripe=leg.stripe) == leg:
                    draft.remove(other)
                    leg = leg._replace(stripe=(other.stripe[0], leg.stripe[1]))
                    break
            draft.add(leg)

    def prune(self, spared: set[Leg]) -> None:
        """Stop feeding relays that have nobody left to send to."""
        draft = self._draft
        while idle := [leg for leg in draft.legs if leg not in spared and draft.is_idle(leg)]:
            for leg in idle:
                draft.remove(leg)
