"""How a link's values become settings of a shaper. Shared by the emulator and the verdict."""

from testbed.network.model import Link

DEFAULT_QUEUE_PACKETS = 1000
MAX_FRAME_BYTES = 1514


def queue_packets(link: Link) -> int:
    return link.queue_packets or DEFAULT_QUEUE_PACKETS


def bucket_bytes(rate_kbit: float) -> int:
    """The token bucket holds a millisecond of traffic, so that a late timer costs no rate."""
    return max(1600, round(rate_kbit / 8))


def needs_delay_line(link: Link) -> bool:
    """netem's two-state model steps by packets, not by time, and it cannot follow a trace."""
    return link.burst is not None or link.trace is not None
