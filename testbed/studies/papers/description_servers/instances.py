"""The networks, problems and streams of Ahuja and Krunz's evaluation."""

import random
from dataclasses import dataclass
from functools import cache
from itertools import combinations, count
from typing import Any

from testbed.errors import NoPlanError
from testbed.network.paths import ShortestPaths
from testbed.scenario.load import load_scenario
from testbed.solvers.registry import solve
from testbed.video.packets.units import PACKET_OVERHEAD_BYTES

_WAXMAN = {"waxman 50": (50, 65), "waxman 25": (25, 38)}
_GOOD_MS, BAD_MS = 100, 10
_FRAME_BYTES, _LAYER_BYTES = 1000, (181, 299, 552)
# The paper's sizes are payloads. Each code stream's main header takes a packet of its own.
_PICTURE_PACKETS, _LAYER_PACKETS = 2, (2, 1, 1)
_OVERHEAD = {"plain": 0, "layers": 0.05, "descriptions": 0.3}
NO_LIMIT_S = 3600  # every algorithm here ends by itself


@dataclass(frozen=True)
class StreamingNetworks:
    """A family of networks, of which only those are used on which `sp` has a plan at each of the
    `settings`: a number of clients and a mean burst in ms.

    The paper bounds unreliability by 1. Scaling that bound with the links' loss rate keeps the
    paths the same for every burst length.
    """

    nodes: int
    links: int
    settings: tuple[tuple[int, int], ...]
    scales_bound: bool = True
    has_cross_traffic: bool = True


def _problem(nodes: int, candidates: int, clients: int, seed: int) -> dict[str, Any]:
    names = [f"n{k}" for k in range(nodes)]
    random.Random(seed).shuffle(names)
    return {
        "kind": "description-servers",
        "candidates": names[:candidates],
        "clients": names[candidates : candidates + clients],
        "descriptions": 3,
    }


def placement_scenario(family: str, seed: int) -> dict[str, Any]:
    if family in _WAXMAN:
        nodes, links = _WAXMAN[family]
        ranges = {"delay": ["0ms", "50ms"], "loss": ["0%", "5%"]}
        generator = {"model": "waxman", "nodes": nodes, "links": links, **ranges}
        return {"network": {"generator": generator}, "problem": _problem(nodes, 10, 10, seed)}
    # The paper gives only the star's numbers of nodes. Five clients around a hub, each with three
    # candidates, match them, and need the 10 servers of the paper's table for disjoint paths.
    draw = random.Random(seed)
    clients, leaves = [f"c{k}" for k in range(5)], [f"s{k}" for k in range(15)]
    pairs = [("hub", c) for c in clients] + [(clients[k // 3], s) for k, s in enumerate(leaves)]
    star = [
        {
            "between": ends,
            "delay": f"{draw.uniform(0, 50):.3f}ms",
            "loss": f"{draw.uniform(0, 5):.3f}%",
        }
        for ends in pairs
    ]
    problem = _problem(0, 0, 0, seed) | {"candidates": leaves, "clients": clients}
    return {"network": {"links": star}, "problem": problem}


def _channel(family: StreamingNetworks, clients: int, bad_ms: int, draw: int) -> dict[str, Any]:
    scale = bad_ms / (bad_ms + _GOOD_MS) * (BAD_MS + _GOOD_MS) / BAD_MS
    size = {"nodes": family.nodes, "links": family.links}
    generator = {"model": "waxman", **size, "delay": ["10ms", "100ms"]}
    burst = {"good": f"{_GOOD_MS}ms", "bad": f"{bad_ms}ms"}
    return {
        "network": {
            "generator": generator | {"seed": draw},
            "override": {"rate": "10Mbit", "queue": 20, "burst": burst},  # 20,000 bytes
        },
        "problem": _problem(family.nodes, 10, clients, draw)
        | {"max_delay": "2s", "max_unreliability": scale if family.scales_bound else 1},
    }


@cache
def _solvable_draw(family: StreamingNetworks, seed: int) -> int:
    for draw in count(1000 * seed):
        try:
            for setting in family.settings:
                scenario = load_scenario(_channel(family, *setting, draw))
                solve(scenario.problem, scenario.network, "sp", seed, NO_LIMIT_S)
        except NoPlanError:
            continue
        break
    return draw


def _nearest_servers(keys: dict[str, Any], seed: int) -> dict[str, Any]:
    """Problem keys for the plain stream's own servers: as many as SP's, of least total delay."""
    scenario = load_scenario(keys)
    wanted = len(solve(scenario.problem, scenario.network, "sp", seed, NO_LIMIT_S).sites)
    candidates, clients = keys["problem"]["candidates"], keys["problem"]["clients"]
    paths = ShortestPaths(scenario.network, candidates, lambda link: link.delay_ms)
    delays = {server: [paths.length(server, client) for client in clients] for server in candidates}
    best = min(
        combinations(candidates, wanted),
        key=lambda servers: sum(map(min, *(delays[server] for server in servers))),
    )
    nearest = {min(best, key=lambda server: delays[server][k]) for k in range(len(clients))}
    # Asking for a description from each makes the solver keep them all.
    return {"candidates": sorted(nearest), "descriptions": len(nearest), "max_unreliability": None}


def streaming_scenario(
    family: StreamingNetworks, clients: int, bad_ms: int, scheme: str, seed: int
) -> dict[str, Any]:
    keys = _channel(family, clients, bad_ms, _solvable_draw(family, seed))
    if scheme == "plain":
        keys["problem"] |= _nearest_servers(keys, seed)
    elif scheme.startswith("layers"):
        keys["problem"]["layer_weights"] = [
            size + packets * PACKET_OVERHEAD_BYTES
            for size, packets in zip(_LAYER_BYTES, _LAYER_PACKETS, strict=True)
        ]
    keys["problem"]["scheme"] = scheme
    cross = {"load": "90%", "links": "planned", "pattern": "poisson", "packet_bytes": 1000}
    events = [{"at": "0s", "cross_traffic": cross}] if family.has_cross_traffic else []
    return keys | {"repair": False, "events": events}


def video_keys(scheme: str, by_picture: bool) -> dict[str, Any]:
    """The paper's constant-rate stream or, with `by_picture`, its Motion JPEG 2000.

    In the first, each part carries a portion of every frame, so all parts leave together. It stands
    for packets without content, so its pictures are as small as they can be.
    """
    coding = scheme.partition("-")[0]
    packets = sum(_LAYER_PACKETS) if coding == "layers" else _PICTURE_PACKETS
    if by_picture:
        size = sum(_LAYER_BYTES) if coding == "layers" else _FRAME_BYTES
        keys: dict[str, Any] = {"size": "320x180", "fps": 30}
    else:
        size = round(_FRAME_BYTES * (1 + _OVERHEAD[coding]))
        packets *= 3 if coding == "descriptions" else 1
        keys = {"size": "96x54", "fps": 25}
    if coding == "descriptions":
        keys |= {"schedule": "together"} if by_picture else {"scheme": "spatial"}
    kbit = (size + packets * PACKET_OVERHEAD_BYTES) * keys["fps"] / 125
    return keys | {"codec": "mjpeg2000", "bitrate": f"{kbit:g}kbit", "playout": "2s"}
