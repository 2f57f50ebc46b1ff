"""Turns the emulator's status into what the dashboard shows."""

import math
from collections import deque

from testbed.emulation.job import Job, Status
from testbed.emulation.record import Epoch, Incident
from testbed.results.verdict import TAIL_MS
from testbed.web.headlines import event_words
from testbed.web.maps import Json, link_states
from testbed.web.wording import counted, listed

_RATE_WINDOW_S = 1.0
_WARNING_S = 5.0  # how long a moment of lateness stays on the page
_PICTURES_BEHIND_S = 1.0
_LOG_LINES = 30


class Monitor:
    """Remembers just enough of earlier statuses to give rates and recent lateness."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._readings: deque[Status] = deque()
        self._notes: deque[tuple[float, str]] = deque(maxlen=_LOG_LINES)
        self._late: tuple[float, float] = (-math.inf, 0.0)  # when last, and by how many ms

    def note(self, time_s: float, words: str) -> None:
        """Log something that is not an event of the emulator's."""
        self._notes.append((time_s, words))

    def describe(self, status: Status, tiles_behind_s: float) -> Json:
        network = Epoch(0, status.plan, status.changed_links).network(self._job.network)
        senders = (route.sender for route in status.plan.routes)
        return {
            "time_s": max(0.0, status.time_s),
            "repair": status.repair,
            "links": link_states(network, status.links_down),
            "changed": {
                position: round(now.loss, 9)
                for position, now in enumerate(network.links)
                if abs(now.loss - self._job.network.links[position].loss) > 1e-12
            },
            "traffic": self._traffic(status),
            "senders": sorted({*senders, *status.hosts_down}),
            "hosts_down": status.hosts_down,
            "troubles": self._troubles(status, tiles_behind_s),
            "log": sorted([*_log(status), *self._notes], reverse=True)[:_LOG_LINES],
        }

    def _traffic(self, status: Status) -> list[list[float]] | None:
        """Each link's kbit/s in both directions, or None while the counters cannot be read."""
        readings = self._readings
        if not status.traffic:
            readings.clear()
            return None
        readings.append(status)
        while len(readings) > 2 and status.time_s - readings[1].time_s >= _RATE_WINDOW_S:
            readings.popleft()
        earlier = readings[0]
        if status.time_s <= earlier.time_s:
            return None

        def kbit(a: str, b: str) -> float:
            if (a, b) not in status.traffic or (a, b) not in earlier.traffic:
                return 0
            octets = status.traffic[a, b][1] - earlier.traffic[a, b][1]
            return round(octets * 8 / 1000 / (status.time_s - earlier.time_s), 1)

        return [[kbit(link.a, link.b), kbit(link.b, link.a)] for link in self._job.network.links]

    def _troubles(self, status: Status, tiles_behind_s: float) -> list[str]:
        if status.late_ms > TAIL_MS:
            self._late = status.time_s, status.late_ms
        troubles = [f"The emulator has a fault: {failure}." for failure in status.failures]
        if (status.time_s - self._late[0]) * self._job.dilation < _WARNING_S:
            slower = 2 * math.ceil(self._job.dilation)
            troubles.append(
                f"This machine cannot keep up: packets left {self._late[1]:.0f} ms late. Close "
                f"other programs, or start again with --dilation {slower}."
            )
        if tiles_behind_s > _PICTURES_BEHIND_S:
            troubles.append(
                f"This machine cannot keep up: the pictures are {tiles_behind_s:.1f} s behind."
            )
        return troubles


def _log(status: Status) -> list[tuple[float, str]]:
    lines = [(event.at_s, event_words(event)) for event in status.events[-_LOG_LINES:]]
    lines += [
        (incident.detected_s, _incident_words(incident))
        for incident in status.incidents[-_LOG_LINES:]
        if incident.affected
    ]
    return lines


def _incident_words(incident: Incident) -> str:
    if incident.installed_s is None:
        return f"Not repaired: {listed(incident.affected)} affected"
    saved = set(incident.affected) - set(incident.unserved)
    took_ms = (incident.installed_s - incident.detected_s) * 1000
    words = [f"Rerouted {counted(len(saved), 'receiver')} in {took_ms:.0f} ms"] if saved else []
    words += [f"No way is left to {listed(incident.unserved)}"] if incident.unserved else []
    return ". ".join(words)
