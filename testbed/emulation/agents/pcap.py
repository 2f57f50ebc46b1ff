"""Receives packets with the kernel's arrival times, and writes them as pcap."""

import socket
import struct
from collections.abc import Iterator

ETHERNET, RAW_IP = 1, 101
SO_TIMESTAMPNS = 35
_TIMESPEC = struct.Struct("ll")
_RECORD = struct.Struct("<IIII")
_IP_AND_UDP = struct.Struct("!BBHIBBH4s4sHHHH")


class PcapWriter:
    """Appends, so that a host that comes back goes on in the same file."""

    def __init__(self, path: str, link_type: int) -> None:
        self._file = open(path, "ab", buffering=1 << 16)  # noqa: PTH123, SIM115
        if self._file.tell() == 0:
            self._file.write(struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65535, link_type))
            self._file.flush()

    def write(self, time_ns: int, frame: bytes) -> None:
        self._file.write(_RECORD.pack(*divmod(time_ns, 10**9), len(frame), len(frame)) + frame)

    def flush(self) -> None:
        self._file.flush()


def udp_datagram(source: tuple[bytes, int], target: tuple[bytes, int], payload: bytes) -> bytes:
    """The payload behind IPv4 and UDP headers, which a UDP socket does not hand over."""
    length = len(payload) + 28
    words = 0x4500 + length + 0x4011 + int.from_bytes(source[0]) + int.from_bytes(target[0])
    checksum = -words % 0xFFFF
    ip = 0x45, 0, length, 0, 64, socket.IPPROTO_UDP, checksum, source[0], target[0]
    return _IP_AND_UDP.pack(*ip, source[1], target[1], length - 20, 0) + payload


def stamped(sock: socket.socket) -> Iterator[tuple[bytes, int, bytes, tuple[str, int]]]:
    """All that waits on a socket: data, arrival time, destination address if asked for, sender."""
    while True:
        try:
            data, extras, _, sender = sock.recvmsg(2048, 128, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return
        time_ns, destination = 0, b""
        for level, _, value in extras:
            if level == socket.SOL_SOCKET:
                seconds, nanoseconds = _TIMESPEC.unpack(value)
                time_ns = seconds * 10**9 + nanoseconds
            else:
                destination = value[8:12]
        yield data, time_ns, destination, sender
