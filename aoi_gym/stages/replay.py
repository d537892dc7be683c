"""Traffic that is replayed from a log, which wraps around at its end."""

from typing import Any, NamedTuple

import numpy as np

from aoi_gym.jit.compiler import kernel
from aoi_gym.stages.slot import Slot, unsigned_range
from aoi_gym.support.rng import uniform


class Replay(NamedTuple):
    packets: np.ndarray  # [2, packet] slots, ascending, and terminals
    span: int
    place: np.ndarray  # [2, env] the log's current slot and next packet


def build(scenario: Any, count: int) -> dict[str, Any]:
    if not (trace := scenario.trace):
        return {}
    return {"replay": Replay(trace.packets, trace.span, np.zeros((2, count), np.int64))}


@kernel
def seek(replay: Replay, env_index: int, slot: int) -> None:
    replay.place[0, env_index] = slot
    replay.place[1, env_index] = np.searchsorted(replay.packets[0], slot)


@kernel
def draw_place(replay: Replay | None, env_index: int, episode: np.uint64) -> None:
    if replay is not None:
        seek(replay, env_index, int(uniform(episode, 2) * replay.span))


@kernel
def replay_arrivals(replay: Replay | None, slot: Slot, first: int, last: int) -> None:
    if replay is None:
        return
    packets, place = replay.packets, replay.place
    for n in range(len(slot.a)):
        for i in unsigned_range(first, last):
            slot.arrived[n, i] = False
    for env_index in range(first, last):
        now, packet = place[0, env_index], place[1, env_index]
        while packet < packets.shape[1] and packets[0, packet] == now:
            slot.arrived[packets[1, packet], env_index] = True
            packet += 1
        place[0, env_index], place[1, env_index] = (
            (0, 0) if now + 1 == replay.span else (now + 1, packet)
        )
