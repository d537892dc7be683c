"""Traffic that is replayed from a log, which wraps around at its end."""

from typing import Any, NamedTuple

import numpy as np

from aoi_gym.model.slot import Slot, lanes
from aoi_gym.support.compiler import kernel
from aoi_gym.support.rng import uniform


class Replay(NamedTuple):
    packets: np.ndarray  # [2, packet] slots, ascending, and terminals
    span: int
    place: np.ndarray  # [2, lane] the log's current slot and next packet


def build(scenario: Any, count: int) -> dict[str, Any]:
    if not (trace := scenario.trace):
        return {}
    return {"replay": Replay(trace.packets, trace.span, np.zeros((2, count), np.int64))}


@kernel
def seek(replay: Replay, lane: int, slot: int) -> None:
    replay.place[0, lane] = slot
    replay.place[1, lane] = np.searchsorted(replay.packets[0], slot)


@kernel
def draw_place(replay: Replay | None, lane: int, episode: np.uint64) -> None:
    if replay is not None:
        seek(replay, lane, int(uniform(episode, 2) * replay.span))


@kernel
def replay_arrivals(replay: Replay | None, slot: Slot, first: int, last: int) -> None:
    if replay is None:
        return
    packets, place = replay.packets, replay.place
    for n in range(len(slot.a)):
        for i in lanes(first, last):
            slot.arrived[n, i] = False
    for lane in range(first, last):
        now, packet = place[0, lane], place[1, lane]
        while packet < packets.shape[1] and packets[0, packet] == now:
            slot.arrived[packets[1, packet], lane] = True
            packet += 1
        place[0, lane], place[1, lane] = (0, 0) if now + 1 == replay.span else (now + 1, packet)
