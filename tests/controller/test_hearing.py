"""How the controller learns of members and of dead hosts. Scapy writes the IGMP."""

from scapy.layers.igmp import IGMP, IGMPv3_MR, IGMPv3_MR_Group
from scapy.layers.inet import IP, IPOption_Router_Alert
from scapy.layers.l2 import Ether

from controller_apps.liveness import Liveness
from controller_apps.messages import igmp_changes


def framed(message):
    ethernet = Ether(src="02:00:00:00:00:01", dst="01:00:5e:00:00:16")
    ip = IP(src="10.0.0.1", dst="224.0.0.22", proto=2, options=[IPOption_Router_Alert()])
    return bytes(ethernet / ip / message)


def test_version_2_joins_and_leaves():
    assert igmp_changes(framed(IGMP(type=0x16, gaddr="239.1.0.7"))) == [("239.1.0.7", True)]
    assert igmp_changes(framed(IGMP(type=0x17, gaddr="239.1.0.7"))) == [("239.1.0.7", False)]
    assert igmp_changes(framed(IGMP(type=0x11))) == []


def test_a_version_3_report_holds_several_changes():
    kinds = {"239.1.0.1": 4, "239.1.0.2": 3, "239.1.0.3": 2}  # to exclude, to include, is exclude
    records = [IGMPv3_MR_Group(rtype=kind, maddr=group) for group, kind in kinds.items()]
    report = framed(IGMPv3_MR(records=records))
    assert igmp_changes(report) == [("239.1.0.1", True), ("239.1.0.2", False), ("239.1.0.3", True)]


def test_a_silent_host_is_reported_once_and_again_when_it_returns():
    liveness = Liveness([(1, 1), (2, 1)], timeout_s=0.33, now=0)
    dead = {}
    for tick in range(1, 100):
        liveness.hear((1, 1), tick / 100)
        dead |= dict.fromkeys(liveness.newly_dead(tick / 100), tick)
    assert dead == {(2, 1): 34}
    assert [liveness.hear((2, 1), 1.0), liveness.hear((2, 1), 1.1)] == [True, False]


def test_nobody_is_taken_for_dead_because_the_controller_itself_stalled():
    liveness = Liveness([(1, 1)], timeout_s=0.33, now=0)
    assert liveness.newly_dead(5.0) == []
    assert [liveness.newly_dead(5 + tick / 10) for tick in range(1, 5)] == [[], [], [], [(1, 1)]]
