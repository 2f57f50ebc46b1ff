"""The hosts' agents: what each is to send, relay and record under the plan in force."""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from controller_apps.compiler import HEARTBEAT_UDP_PORT, RTCP_SOURCE_PORT
from controller_apps.membership import Member
from testbed.emulation.channel import PATIENCE_S, Channel, ChannelClosed, Message
from testbed.emulation.fabric import system
from testbed.emulation.fabric.network import Fabric
from testbed.emulation.fabric.processes import BACKGROUND, CONTROL, FORWARDING, Process
from testbed.experiment.addressing import GATEWAY, Part
from testbed.experiment.control_plane import Update
from testbed.experiment.routes import Stripes, stripes_watched
from testbed.experiment.schedule import HEARTBEAT_US, Schedule
from testbed.experiment.spans import within
from testbed.plan.model import WHOLE
from testbed.video.packets import rtp

_BATCH_PACKETS = 40  # what a socket's smallest buffer holds with room to spare


@dataclass
class Duty:
    """One host's work on one part."""

    outputs: list[tuple[str, int, int, int]] = field(default_factory=list)
    held: bool = False
    listen: bool = False
    record: bool = False
    group: str | None = None
    stripes: Stripes = ()
    patience_us: int = 0


Duties = dict[str, dict[Part, Duty]]


@dataclass
class HostTotals:
    sent: int = 0
    received: int = 0
    lateness: Counter[int] = field(default_factory=Counter)


class Hosts:
    def __init__(self, fabric: Fabric, on_loss: Callable[[str, str, int], None]) -> None:
        self._fabric, self._addressing, self._on_loss = fabric, fabric.addressing, on_loss
        job = self._job = fabric.job
        self.totals = {host.name: HostTotals() for host in job.hosts}
        self.groups: dict[str, set[str]] = defaultdict(set)  # those that each is in as a member
        self._agents: dict[str, tuple[Process, Channel]] = {}
        self._duties: Duties = defaultdict(dict)
        self._rtcp: dict[str, tuple[str, int]] = {}  # each stream's CNAME and first RTP timestamp

    def launch(self) -> None:
        """Start the agents, which take a while and need no interface yet."""
        for name in self._addressing.host:

            def hear(event: Message, name: str = name) -> None:
                self._on_loss(event["sender"], name, event["at_us"])

            self._agents[name] = self._fabric.processes.start_agent(
                f'the agent of "{name}"',
                "host",
                self._priority(name),
                self._fabric.host_namespace(name),
                hear,
            )

    def set_up(self) -> None:
        job, setups = self._job, []
        tracks = {part: rtp.Track.load(path) for part, path in job.tracks.items()}
        per_second = max((len(one.packets) / one.period_s for one in tracks.values()), default=1)
        for number, stream in enumerate(job.plan.streams):
            clock = rtp.timestamp(tracks[stream.name, 0].packets[0])
            self._rtcp[stream.name] = f"stream{number}@testbed", clock
        batch_s = min(0.25, _BATCH_PACKETS / per_second * job.dilation)
        beat = {"target": (GATEWAY[0], HEARTBEAT_UDP_PORT), "every_us": HEARTBEAT_US}
        (job.folder / "captures").mkdir(exist_ok=True)
        for name in self._addressing.host:
            setup = self._agents[name][1].ask(
                "setup",
                capture=str(job.folder / job.captures[name]) if name in job.captures else None,
                read_every_s=batch_s if job.duration_s else min(batch_s, 0.04),
                heartbeat=beat if job.hosts_can_fail and name in job.senders else None,
                duration_s=job.duration_s,
                pause_ns=self._fabric.layout.pause_ns,
            )
            setups.append(setup)
        for setup in setups:
            setup.result(PATIENCE_S)
        if job.open_to_users:  # otherwise no player can be listening
            self.tell(job.senders, "report", source_port=RTCP_SOURCE_PORT)

    def _priority(self, name: str) -> int:
        """A receiver's reads can wait, but not the joins, leaves and loss reports that it sends."""
        job = self._job
        reports = any(route.stripe != WHOLE for route in job.plan.routes)
        reports = reports or any(event.join or event.leave for event in job.events)
        return FORWARDING if name in job.senders else CONTROL if reports else BACKGROUND

    def follow(self, schedule: Schedule, names: Iterable[str]) -> None:
        """Tell hosts when they are down, and when they are not members."""
        for name in names:
            spans = {"down": schedule.down(name), "unsubscribed": schedule.unsubscribed(name)}
            self.tell([name], "schedule", **spans)

    def duties(self, update: Update, source_ports: Sequence[int]) -> Duties:
        """`source_ports` has one for each of the update's routes."""
        plan, routes, addressing = update.plan, update.routes, self._addressing
        duties: Duties = defaultdict(lambda: defaultdict(Duty))
        for route in plan.routes:
            for name in route.receivers:
                duty = duties[name][route.stream, route.part]
                duty.listen, duty.record = True, route.stream in plan.host[name].watches
                duty.group = addressing.destination(route) if route.multicast else duty.group
        # Copies leave in the order in which the link model queues them.
        for route, source_port in sorted(
            zip(routes, source_ports, strict=True),
            key=lambda pair: 0 if pair[0].multicast else addressing.host[pair[0].receivers[0]],
        ):
            duty = duties[route.sender][route.stream, route.part]
            duty.held, stripe = not plan.is_relayed(route), rtp.stripe_positions(route.stripe)
            duty.outputs.append(
                (addressing.destination(route), source_port, stripe.start, stripe.stop)
            )
        watched = stripes_watched(plan, routes, self._job.network, self._job.playout_s)
        for (name, part), (stripes, patience_us) in watched.items():
            duties[name][part].stripes, duties[name][part].patience_us = stripes, patience_us
        return duties

    def assign(self, duties: Duties, from_us: int) -> None:
        """Tell each host what has changed for it, for the packets sent from `from_us` on."""
        asked = {}
        for name, (_, channel) in self._agents.items():
            old, new = self._duties[name], dict(duties[name])
            self._duties[name] = new
            self.groups[name] |= {duty.group for duty in new.values() if duty.group}
            parts = [
                vars(new.get(part, Duty()))
                | {"port": self._addressing.udp_port(part), "track": str(self._job.tracks[part])}
                | {"rtcp": self._rtcp[part[0]]}
                for part in old | new
                if old.get(part) != new.get(part)
            ]
            if parts:
                asked[name] = channel.ask("assign", parts=parts, from_us=from_us)
        _answers(asked)

    def first_members(self, schedule: Schedule) -> set[Member]:
        """The joins that the controller should hear of before the stream."""
        return {
            (*self._addressing.host_port[name], group)
            for name, groups in self.groups.items()
            if not within(schedule.unsubscribed(name), -1)
            for group in groups
        }

    def tell(self, names: Iterable[str], op: str, **arguments: Any) -> dict[str, Any]:
        """Ask several agents at once. Those that are dead are left out of the answers."""
        return _answers({name: self._agents[name][1].ask(op, **arguments) for name in names})

    def stop(self) -> None:
        for process, _ in self._agents.values():
            process.dismissed = True
        for name, counts in self.tell(self._agents, "stop").items():
            lateness = Counter(dict(counts["lateness"]))
            self.totals[name] = HostTotals(counts["sent"], counts["received"], lateness)

    def socket_drops(self, name: str) -> int:
        return system.udp_count(self._fabric.host_namespace(name), "RcvbufErrors")

    def checksum_failures(self) -> list[str]:
        """No link damages packets, so these are a fault of the fabric, at any speed."""
        return [
            f'{count} packets reached the host "{name}" with a wrong checksum'
            for name in self._agents
            if (count := system.udp_count(self._fabric.host_namespace(name), "InCsumErrors"))
        ]


def _answers(asked: dict[str, Any]) -> dict[str, Any]:
    found = {}
    for key, answer in asked.items():
        with contextlib.suppress(ChannelClosed):
            found[key] = answer.result(PATIENCE_S)
    return found
