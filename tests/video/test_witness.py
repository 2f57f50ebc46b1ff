import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import imageio_ffmpeg
import pytest
from scapy.layers.inet import IP, UDP, Ether
from scapy.utils import wrpcap

from testbed.emulation.options import Options
from testbed.emulation.session import EmulationSession
from testbed.experiment.folder import RunFolder
from testbed.pipeline.planning import plan_scenario
from testbed.pipeline.preparing import prepare_job
from testbed.results.verdict.accounting import discrepancies
from testbed.scenario.load import load_scenario
from testbed.video.codecs import rfc6184
from testbed.video.packets.rtp import Track
from tests.video.tools import lumas

FRAMES = 55
_LISTEN = """
import socket
sockets = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(2)]
for sock, port in zip(sockets, (5005, 5007)):
    sock.bind(("", port))
print(*(sock.recv(999).hex() for sock in sockets))
"""


@pytest.mark.emulation
def test_stock_ffmpeg_plays_the_stream_from_its_sdp_file_inside_the_network(tmp_path):
    scenario = load_scenario(
        {
            "network": {"links": [{"between": ["a", "b"], "delay": "10ms"}]},
            "problem": {"kind": "multicast", "source": "a", "receivers": ["b"]},
            "algorithm": "spt",
            "video": {"profile": "small"},
        }
    )
    folder, received = RunFolder(tmp_path), tmp_path / "received.y4m"
    job = prepare_job(scenario, folder, plan_scenario(scenario), Options(dilation=1), endless=True)
    command = [
        *("timeout", "-s", "KILL", "40", shutil.which("ffmpeg") or imageio_ffmpeg.get_ffmpeg_exe()),
        *("-nostdin", "-protocol_whitelist", "file,udp,rtp"),
        *("-i", str(folder.media(0) / "part-0.sdp")),
        *("-fps_mode", "passthrough", "-frames:v", str(FRAMES), str(received)),
    ]
    with EmulationSession(job) as session:
        session.start()
        done = session.execute(command, host="b")
        session.stop()
    assert done.returncode == 0, done.stderr
    packets = Track.load(folder.media(0) / "part-0.track").packets
    nals = rfc6184.depacketise(packet[24:] for packet in packets)
    (tmp_path / "sent.h264").write_bytes(rfc6184.join_annex_b(nals))
    sent = [frame.tobytes() for frame in lumas(tmp_path / "sent.h264", 320, 180)]
    # It joins at some key frame, and its first picture may lack the packets sent just before.
    numbers = [
        sent.index(f) for frame in lumas(received, 320, 180) if (f := frame.tobytes()) in sent
    ]
    assert len(numbers) >= FRAMES - 25
    assert numbers == [(numbers[0] + step) % len(sent) for step in range(len(numbers))]


@pytest.mark.emulation
@pytest.mark.skipif(not shutil.which("tshark"), reason="no tshark")
@pytest.mark.parametrize("algorithm", ["spt", "unicast"])
def test_a_receiver_hears_sender_reports_that_agree_with_the_packets(tmp_path, algorithm):
    scenario = load_scenario(
        {
            "network": {"links": [{"between": ["a", "b"], "delay": "10ms"}]},
            "problem": {"kind": "multicast", "source": "a", "receivers": ["b"]},
            "algorithm": algorithm,
            "video": {"size": "160x90", "duration": "1s", "parts": 2},
        }
    )
    folder, heard = RunFolder(tmp_path), tmp_path / "heard.pcap"
    job = prepare_job(scenario, folder, plan_scenario(scenario), Options(dilation=1), endless=True)
    with EmulationSession(job) as session, ThreadPoolExecutor() as pool:
        listen = ["timeout", "20", sys.executable, "-c", _LISTEN]
        listening = pool.submit(session.execute, listen, host="b")
        session.start()
        reports = [bytes.fromhex(line) for line in listening.result().stdout.split()]
        record = session.stop()
    assert discrepancies(record) == []
    wrpcap(str(heard), [Ether() / IP() / UDP(dport=5005) / report for report in reports])
    names = "senderssrc", "timestamp.ntp.msw", "timestamp.ntp.lsw", "timestamp.rtp"
    names += "sender.packetcount", "sdes.text", "length_check"
    fields = [word for name in names for word in ("-e", f"rtcp.{name}")]
    command = ["tshark", "-r", heard, "-d", "udp.port==5005,rtcp", "-T", "fields", *fields]
    rows = [line.split("\t") for line in subprocess.check_output(command, text=True).splitlines()]
    tracks = [Track.load(folder.track(0, part)) for part in range(2)]
    for track, (ssrc, seconds, fraction, timestamp, count, *rest) in zip(tracks, rows, strict=True):
        at_s = int(seconds) - 2_208_988_800 + int(fraction) / 2**32 - record.start_ns / 1e9
        ticks = (int(timestamp) - int.from_bytes(tracks[0].packets[0][4:8])) % 2**32
        assert ticks / 90_000 == pytest.approx(at_s, abs=0.001)
        assert int(count) == pytest.approx(sum(track.due_s(n) < at_s for n in range(9999)), abs=4)
        assert int(ssrc, 16).to_bytes(4) == track.packets[0][8:12]
        # tshark 4.0 prints a true field as 1, and 4.4 as True.
        assert rest in (["stream0@testbed", "1"], ["stream0@testbed", "True"])
