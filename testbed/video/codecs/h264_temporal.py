"""H.264 temporal layers: hierarchical B pictures, with each layer held to its own rate.

x264 controls only a stream's total rate. So each group of pictures is coded several times here,
with a quantiser for the key frame and for each layer, until every layer fits its share.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from testbed.video.codecs.base import Job
from testbed.video.codecs.h264 import BUFFER_S, pack, x264
from testbed.video.pictures import Picture
from testbed.video.units import PACKET_OVERHEAD_BYTES, Coded, Unit, budget_bytes, wire_bytes

MOST_LAYERS = 3  # x264 has two levels of B pictures

# x264 keeps quantisers between those of its I and its B pictures, so these are set far apart.
# A zone then gives a picture's quantiser before the offset of its type.
_CONSTANT_QUANTISER = {"qp": 31, "ipratio": 9.99, "pbratio": 9.99}
_TYPE_OFFSET = 20
_FINEST, _COARSEST = 11, 51
_ATTEMPTS = 8


def encode_temporal_layers(job: Job, rates_kbit: Sequence[float]) -> list[Coded]:
    step = 2 ** (len(rates_kbit) - 1)
    # A group is a key frame and whole runs of B pictures, each closed by a P picture.
    length = 1 + step * max(1, round((job.gop_frames - 1) / step))
    total, pictures = job.source.format.frames, iter(job.source)
    starts = range(0, max(1, total - step), length)  # a short tail joins the last group
    quantisers = np.full(len(rates_kbit) + 1, 30.0)
    coded: list[Coded] = []
    spent = np.zeros(len(rates_kbit))
    for start, end in itertools.pairwise([*starts, total]):
        shares = np.array([budget_bytes(r, job.period_s * end / total) for r in rates_kbit])
        fresh = shares * (end - start) / end
        budgets = np.minimum(shares - spent, 1.1 * fresh)
        key_budget = min(budget_bytes(rates_kbit[0], BUFFER_S * 1.2), 0.6 * budgets[0])
        group = list(itertools.islice(pictures, end - start))
        best = _fit(job, group, start, budgets, key_budget, quantisers)
        spent += _layer_bytes(best, len(rates_kbit))
        coded += best
    return coded


def _layer_bytes(coded: Sequence[Coded], layers: int) -> np.ndarray:
    return np.array([wire_bytes(c for c in coded if c.unit.part == k) for k in range(layers)])


def _fit(
    job: Job,
    group: Sequence[Picture],
    start: int,
    budgets: np.ndarray,
    key_budget: float,
    quantisers: np.ndarray,
) -> list[Coded]:
    """The attempt that best fills the budgets. Leaves `quantisers` for the next group."""
    attempts = []
    for attempt in itertools.count():
        coded = _encode_group(job, group, start, quantisers)
        used = _layer_bytes(coded, len(budgets))
        fill = used / np.maximum(budgets, 1)
        attempts.append((-max(fill.max(), 1), fill.sum(), -attempt, coded))
        key = coded[0].wire_bytes
        settled = (fill >= 0.94) | (quantisers[1:] <= _FINEST)
        if fill.max() <= 1 and settled.all() and key <= 1.15 * key_budget:
            break
        if attempt >= _ATTEMPTS and (max(attempts)[0] == -1 or attempt >= 2 * _ATTEMPTS):
            break
        before = quantisers[0]
        # The key frame is as fine as its budget allows, but at most a little finer than the rest.
        quantisers[0] = max(before + _change(key, key_budget), quantisers[1] - 4)
        quantisers[0] = np.clip(round(quantisers[0]), _FINEST, _COARSEST)
        aims = budgets * (0.975 - 0.02 * max(0, attempt - 4))
        aims[0] -= key * 2 ** ((before - quantisers[0]) / 7)
        used[0] -= key
        for layer, (size, aim) in enumerate(zip(used, aims, strict=True)):
            headers = PACKET_OVERHEAD_BYTES * sum(c.unit.part == layer for c in coded[1:])
            if not 0.95 <= fill[layer] <= 1 or before != quantisers[0]:
                quantisers[layer + 1] += _change(size - headers, aim - headers)
        np.clip(quantisers, _FINEST, _COARSEST, out=quantisers)
    return max(attempts)[-1]


def _change(size: float, aim: float) -> float:
    """The change of quantiser that should bring `size` to `aim`."""
    return min(8.0, max(-8.0, 4.5 * math.log2(max(size, 1) / max(aim, 1))))


def _layers(frames: int, layers: int) -> list[int]:
    """Each frame's layer in a group, as x264 arranges it."""
    found = [layers - 1] * frames
    anchors = sorted({*range(0, frames, 2 ** (layers - 1)), frames - 1})
    for before, after in itertools.pairwise(anchors):
        if after - before > 2:
            found[(before + after) // 2] = 1
    return [0 if frame in anchors else layer for frame, layer in enumerate(found)]


def _encode_group(
    job: Job, group: Sequence[Picture], start: int, quantisers: np.ndarray
) -> list[Coded]:
    layers = len(quantisers) - 1
    layer_of = _layers(len(group), layers)
    zones, owed = [f"0,0,q={round(quantisers[0]) + _TYPE_OFFSET}"], [0.0] * layers
    for frame, layer in enumerate(layer_of[1:], 1):
        owed[layer] += quantisers[layer + 1]  # a fraction is spread over the layer's frames
        owed[layer] -= (quantiser := round(owed[layer]))
        zones.append(f"{frame},{frame},q={quantiser - _TYPE_OFFSET * layer // (layers - 1)}")
    parameters = _CONSTANT_QUANTISER | {
        "zones": "/".join(zones),
        "keyint": "infinite",
        "bframes": 2 ** (layers - 1) - 1,
        "b-adapt": 0,
        "b-pyramid": "normal",
        "weightp": 0,
    }
    encoded = list(x264(group, job.source.format, dict(parameters)))
    order = [frame for frame, _ in encoded]
    coded = []
    for position, (frame, nals) in enumerate(encoded):
        layer, earlier = layer_of[frame], order[:position]
        if bool(nals[-1][0] & 0x60) != (layer < layers - 1):
            raise RuntimeError(f"x264 did not put frame {start + frame} in layer {layer}")
        usable = [other for other in earlier if layer_of[other] < max(layer, 1)]
        sides = (
            max((other for other in usable if other < frame), default=None),
            min((other for other in usable if other > frame), default=None),
        )
        needs = tuple((layer_of[other], start + other) for other in sides if other is not None)
        coded.append(
            pack(Unit(layer, start + frame, start + min(order[position:]), 0, needs), nals)
        )
    return coded
