"""One emulation from start to finish: build, stream, drain, and count."""

import contextlib
import gc
import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from testbed.emulation.channel import ChannelClosed
from testbed.emulation.control.awake import AwakeCores
from testbed.emulation.control.controller import Controller
from testbed.emulation.control.cross_traffic import CrossTrafficControl
from testbed.emulation.control.hosts import Hosts
from testbed.emulation.control.inbox import Inbox
from testbed.emulation.control.journal import Journal
from testbed.emulation.control.link_capture import LinkCaptures
from testbed.emulation.control.priming import prime_flow_caches
from testbed.emulation.control.recovery import Recovery
from testbed.emulation.control.routing import Routing
from testbed.emulation.control.timeline import Timeline
from testbed.emulation.fabric import kinds
from testbed.emulation.fabric.links.wiring import Wiring
from testbed.emulation.fabric.network import Fabric
from testbed.emulation.fabric.processes import Processes
from testbed.emulation.job import EmulationJob, Status
from testbed.emulation.machine.shared_host import processor_ticks
from testbed.errors import MachineError
from testbed.experiment.control_plane import epochs_of
from testbed.experiment.record import HostCounts, Record
from testbed.experiment.schedule import HEARTBEAT_TIMEOUT_US, Schedule, microseconds
from testbed.experiment.spans import within
from testbed.network.link_model import LinkModel
from testbed.plan.model import Plan
from testbed.plan.predict import delivery_paths

_READY_PATIENCE_S = 120
_SHORTEST_RUN_S = 0.001  # one frame
_STALE_RULE_S = 2.0  # after the last packet can have passed, how long an unused rule stays


class Emulator:
    def __init__(self, job: EmulationJob, scratch: Path, on_finished: Callable[[], None]) -> None:
        self.job, self._on_finished, self.addressing = job, on_finished, job.addressing
        self._processes = Processes(job.folder / "logs")
        self.fabric = Fabric(job, self.addressing, self._processes, scratch)
        self._journal = Journal(job.dilation, observed=job.control.measured or job.links == "netem")
        self._first_schedule = Schedule(job)
        self._inbox = Inbox(job, self._journal, self._first_schedule)
        self._controller = Controller(self.fabric, self._inbox.hear)
        self._restarting = threading.Lock()
        self._stopping = threading.Event()
        self._lateness_seen: Counter[int] = Counter()

    def build(self) -> None:
        job, fabric, inbox, schedule = self.job, self.fabric, self._inbox, self._first_schedule
        self._controller.launch()
        self._awake = AwakeCores(self._processes, job.stay_awake)
        self.switches = kinds.make_switches(fabric)
        fabric.add_nodes(self.switches.own_namespaces)
        self.wiring = Wiring(job, kinds.make_links(fabric, schedule))
        for links in self.wiring.kinds:
            links.build()
        fabric.cable_hosts()
        hosts = self._hosts = Hosts(fabric, inbox.hear_loss)
        hosts.launch()
        self.switches.start()
        fabric.configure_hosts()
        for links in self.wiring.kinds:
            links.attach()
        hosts.set_up()
        hosts.follow(schedule, self.addressing.host)
        self._routing = Routing(fabric, self._controller, self.switches)
        self._cross = CrossTrafficControl(fabric, self._routing, self.wiring)
        self.recovery = Recovery(job, self._journal, schedule, self._routing, hosts)
        inbox.plan_in_force = lambda: self.recovery.plane.plan
        inbox.sends_igmp = lambda name: bool(hosts.groups[name]) and name not in job.relays
        parts = self.wiring, hosts, inbox
        self.timeline = Timeline(job, self._journal, schedule, parts, self._set_controller)
        self._controller.connect()
        self._controller.hurry()
        self._controller.await_switches(self.switches, self._require_health)
        self.switches.tune()
        self.recovery.install_first()
        self._await("the hosts' IGMP joins", lambda: hosts.first_members(schedule) <= inbox.members)
        self._shape_links()
        self._capture = LinkCaptures(fabric)
        if problems := [text for links in self.wiring.kinds for text in links.alterations()]:
            raise MachineError(f"links could not be shaped as asked: {problems[0]}")
        gc.freeze()  # a full collection would otherwise hold up a repair
        self._processes.make_urgent()
        if job.hosts_can_fail:
            self._watch_hosts()
            self._await("the hosts' heartbeats", lambda: job.senders <= inbox.beating)
        self._require_health()

    def _shape_links(self) -> None:
        primed = self.job.switches == "kernel"
        if primed:
            prime_flow_caches(self.fabric, self._routing)
            self._routing.zero_counters()
        for links in self.wiring.kinds:
            links.shape()
        if primed:
            self.wiring.zero_counters()

    def _require_health(self) -> None:
        for process in self._processes.newly_dead():
            self._journal.fail(process.death_notice())
        if self._journal.failures:
            raise MachineError(f"{self._journal.failures[0]}; see {self._processes.logs}")

    def _await(self, what: str, arrived: Callable[[], bool]) -> None:
        with self._inbox.changed:
            for _ in range(_READY_PATIENCE_S * 4):
                if self._inbox.changed.wait_for(arrived, 0.25):
                    return
                self._require_health()
        raise MachineError(f"the controller did not hear {what}")

    def _watch_hosts(self) -> None:
        ports = [self.addressing.host_port[name] for name in self.job.senders]
        timeout_s = HEARTBEAT_TIMEOUT_US / 1e6 * self.job.dilation
        self._controller.call("watch", hosts=ports, timeout_s=timeout_s)

    def _in_background(self, work: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                work()
            except Exception as error:
                traceback.print_exc()
                self._journal.fail(f"the emulator failed ({error})")
                self._on_finished()

        threading.Thread(target=guarded, daemon=True).start()

    def start(self) -> Record:
        self._awake.start()
        lead_s = (0.1 + 0.001 * len(self.addressing.host)) * max(1, self.job.dilation / 2)
        start_ns = self._journal.start_ns = time.time_ns() + round(lead_s * 1e9)
        self._clock_offset_ns = time.time_ns() - time.monotonic_ns()
        self._ticks_at_start = processor_ticks()
        if self.wiring.line:
            self.wiring.line.start(start_ns)
        self._cross.tell("start", start_ns=start_ns, dilation=self.job.dilation)
        self._hosts.tell(
            self.addressing.host, "start", start_ns=start_ns, dilation=self.job.dilation
        )
        serve = partial(self.recovery.serve, self._inbox)
        for work in (self.timeline.play, serve, self._supervise, self._sweep):
            self._in_background(work)
        return self.checkpoint()

    def checkpoint(self) -> Record:
        """The record of the stream so far. It has no counters, as those are read at the end."""
        streamed_s = min(self.job.duration_s or float("inf"), self._journal.now_s)
        return self._record(max(_SHORTEST_RUN_S, streamed_s))

    def _supervise(self) -> None:
        """A dead controller is restarted. Any other death ends the run, keeping what it has."""
        duration_s = self.job.duration_s
        pause_s = 0.1
        while not self._stopping.wait(pause_s):
            for process in self._processes.newly_dead():
                if process is self._controller.process:
                    self._journal.fail("the controller died, and was restarted,")
                    self._set_controller(True)
                else:
                    self._journal.fail(process.death_notice())
                    self._on_finished()
            self.switches.wake(self._controller.absent)
            if duration_s is not None:
                if not (left_s := self._journal.real_s_until(microseconds(duration_s))):
                    self._on_finished()
                pause_s = min(0.1, left_s or 0.1)

    def _sweep(self) -> None:
        lingering_s, measured = _STALE_RULE_S, 0
        while not self._stopping.wait(0.5 * self.job.dilation):
            updates = self.recovery.plane.updates
            if len(updates) == 1:
                continue
            for update in updates[measured:]:
                lingering_s = max(lingering_s, _STALE_RULE_S + self._longest_trip_s(update.plan))
                measured += 1
            with contextlib.suppress(ChannelClosed):
                with self.recovery.lock:
                    retired = self._routing.retire(self._journal.now_s - lingering_s)
                if retired:
                    self._routing.sweep()

    def _longest_trip_s(self, plan: Plan) -> float:
        """How long a packet can take to a receiver, with every queue full."""
        periods_of = self.timeline.schedule.periods_of
        paths = [path.links for path in delivery_paths(plan, self.job.network)]
        crossing_ns = {
            hop: max(LinkModel.of(period.link).longest_crossing_ns for period in periods_of(hop))
            for hop in {hop for links in paths for hop in links}
        }
        return max((sum(crossing_ns[hop] for hop in links) for links in paths), default=0.0) / 1e9

    def _set_controller(self, up: bool) -> None:
        if up:
            self._in_background(self._restart_controller)
        else:
            with self._restarting:
                self._controller.kill()

    def _restart_controller(self) -> None:
        """The switches have kept forwarding; the new controller takes over their tables."""
        with self._restarting:
            if self._controller.process.child.poll() is None:
                return
            self._controller.launch()
            self._controller.connect()
            self._controller.await_switches(self.switches, self._require_switches)
            hosts = list(self.addressing.host_port.values())
            self._controller.call("resume", members=list(self._inbox.members), hosts=hosts)
            self._routing.reinstall(destinations=True)
            if self.job.hosts_can_fail:
                self._watch_hosts()

    def _require_switches(self) -> None:
        if any("ovs-vswitchd" in failure for failure in self._journal.failures):
            raise MachineError("a dead switch cannot reconnect")

    def status(self) -> Status:
        traffic = {}
        with contextlib.suppress(ChannelClosed):
            for switch, port, packets, octets in self._controller.call("ports"):
                if hop := self.addressing.hop_at.get((switch, port)):
                    traffic[hop[1], hop[0]] = packets, octets
        lateness: Counter[int] = Counter()
        with contextlib.suppress(ChannelClosed):
            lateness.update(dict(self.wiring.line.lateness() if self.wiring.line else ()))
        for counts in self._hosts.tell(self.job.senders, "counts").values():
            lateness.update(dict(counts["lateness"]))
        recent, self._lateness_seen = lateness - self._lateness_seen, lateness
        journal, schedule, plane = self._journal, self.timeline.schedule, self.recovery.plane
        now_us = journal.now_us
        return Status(
            now_us / 1e6,
            plane.plan,
            plane.repair,
            schedule.links_down(now_us),
            tuple(name for name in self.addressing.host if within(schedule.down(name), now_us)),
            schedule.changed_links(now_us),
            tuple(journal.events),
            tuple(plane.incidents),
            plane.unserved,
            tuple(journal.failures),
            journal.lateness(recent).p99_ms,
            traffic,
        )

    def stop(self) -> Record:
        job, journal, hosts = self.job, self._journal, self._hosts
        end_s = min(job.duration_s or float("inf"), round(max(0.0, journal.now_s) + 0.1, 6))
        horizon_us = job.horizon_us(end_s)
        hosts.tell(self.addressing.host, "end_at", duration_s=end_s)
        with contextlib.suppress(ChannelClosed):
            self._cross.tell("end_at", end_us=microseconds(end_s))
            if self.wiring.line:
                self.wiring.line.end_at(horizon_us)
        time.sleep(journal.real_s_until(microseconds(end_s)))
        while any(counts["sending"] for counts in hosts.tell(job.senders, "counts").values()):
            time.sleep(0.02)
        stolen_share = processor_ticks().stolen_share_since(self._ticks_at_start)
        counted: dict[str, Any] = {"stolen_share": stolen_share}
        # A dead process cannot give its counts; its death is already recorded as a failure.
        with contextlib.suppress(ChannelClosed):
            self._cross.stop()
        with contextlib.suppress(ChannelClosed):
            patience_s = journal.real_s_until(horizon_us) + (0.5 if job.links != "netem" else 0)
            counted["link_counts"] = tuple(self.wiring.drain(patience_s, 0.03 * job.dilation))
            if line := self.wiring.line:
                counted["delay_line_drops"] = line.overflow()
                counted["delay_line_lateness"] = journal.lateness(Counter(dict(line.lateness())))
        self.timeline.end()
        self._inbox.close(microseconds(end_s))
        self.recovery.stop()
        self._stopping.set()
        self._processes.relax()
        self._awake.stop()
        self._controller.hurry()
        for process in self._processes.newly_dead():
            journal.fail(process.death_notice())
        with contextlib.suppress(ChannelClosed):
            self._capture.stop()
        self._audit()
        hosts.stop()
        journal.failures += hosts.checksum_failures()
        return replace(
            self._record(end_s),
            route_counts=self._routing.route_counts(),
            unruled_drops=self._routing.counters.packets[0].total(),
            clock_step_ms=(time.time_ns() - time.monotonic_ns() - self._clock_offset_ns) / 1e6,
            cross_counts=self._cross.counts(),
            cross_lateness=journal.lateness(self._cross.lateness),
            host_counts={
                name: HostCounts(
                    one.sent, one.received, hosts.socket_drops(name), journal.lateness(one.lateness)
                )
                for name, one in hosts.totals.items()
            },
            **counted,
        )

    def _audit(self) -> None:
        """Read back the switches' tables and the links' shaping."""
        failures = self._journal.failures
        try:
            self._restart_controller()
            altered = self._routing.finish(
                partial(self._controller.await_switches, self.switches, self._require_switches)
            )
            failures += [f'the rules of "{node}" are not those installed' for node in altered]
        except (ChannelClosed, MachineError) as error:
            failures.append(f"the switches' counters could not be read: {error}")
        failures += [text for links in self.wiring.kinds for text in links.alterations()]

    def _record(self, duration_s: float) -> Record:
        job, journal, schedule = self.job, self._journal, self.timeline.schedule
        plane, layout = self.recovery.plane, self.fabric.layout
        return Record(
            journal.start_ns,
            duration_s,
            job.dilation,
            job.switches,
            job.links,
            epochs_of(list(plane.updates), schedule, microseconds(duration_s)),
            job.captures,
            schedule.memberships(duration_s),
            tuple(sorted(journal.events, key=lambda event: event.at_s)),
            tuple(plane.incidents),
            link_captures=self._capture.files,
            failures=tuple(journal.failures),
            timing="observed" if journal.observed else "scenario",
            hosts=job.hosts,
            late_updates=tuple(journal.late_updates),
            fabric={
                "daemons": len(layout.groups),
                "trunked_links": len(layout.vlan) // 2,
                "compiled": bool(self.wiring.line and layout.compiled),
                "cores_kept_awake": self._awake.kept,
            },
        )
