"""``View``: what a rule is given. That is the observation, and what follows from it.

Where packets are hidden, ``a`` and ``d`` are their expected values. ``k`` slots after the delivery
of a packet of age c, either nothing has come and ``a`` is the AoI, or ``a`` is a new packet's:

    E[a] = new[c, k] + none[c, k] * AoI
"""

import math
from typing import NamedTuple

import numpy as np

from aoi_agents.theory.terminal import Terminal, terminals_of
from aoi_gym import Scenario
from aoi_gym.model.channel import memories
from aoi_gym.support.compiler import inlined, kernel
from aoi_gym.support.errors import UnsupportedError

_POWERS = 256  # of a channel's memory that are kept at hand
_E_FOLDS = 25
_MAX_ENTRIES = 10**8


class View(NamedTuple):
    """Arrays are ``[terminal, lane]``, or ``None`` where the scenario has no such thing."""

    a: np.ndarray
    d: np.ndarray
    success: np.ndarray  # [terminal] in the long run
    nobody: int  # the action that leaves a channel unused, or -1 if there is none
    belief: np.ndarray | None = None  # the chance that the channel is good now
    battery: np.ndarray | None = None
    aoi: np.ndarray | None = None
    since_delivery: np.ndarray | None = None
    last_result: np.ndarray | None = None
    since_result: np.ndarray | None = None
    since_arrival: np.ndarray | None = None
    outcome: np.ndarray | None = None  # of the last slot, where terminals may miss it
    wait: np.ndarray | None = None


class _Packets(NamedTuple):
    kind: np.ndarray  # [terminal]
    sizes: np.ndarray  # [kind, 3] its last c, its last k, and the period with which k goes on
    tables: np.ndarray  # [kind, c - 1, k, 2] new and none


class Inference(NamedTuple):
    packets: _Packets | None
    powers: np.ndarray | None  # [terminal, slots] of each channel's memory


def new_view(scenario: Scenario, seen: dict[str, np.ndarray], nobody: int) -> View:
    """Over the observation's columns. ``infer`` fills in the rest."""
    blank = next(iter(seen.values()))
    own = {name: values for name, values in seen.items() if name in View._fields}
    if "aoi" in seen:
        own |= {"a": np.ones_like(blank), "d": np.zeros_like(blank)}
    belief = np.empty_like(blank) if "last_result" in seen else seen.get("channel_good")
    return View(success=np.array(scenario.success_prob), nobody=nobody, belief=belief, **own)


def inference_for(scenario: Scenario, buffer: bool) -> Inference:
    is_hidden = scenario.outage_length and not scenario.sees_channel
    powers = memories(scenario)[:, None] ** np.arange(_POWERS) if is_hidden else None
    return Inference(None if scenario.sees_packets else _packets(scenario, buffer), powers)


def _packets(scenario: Scenario, buffer: bool) -> _Packets:
    terminals, kinds = terminals_of(scenario)
    sizes = np.array([_sizes(each) for each in terminals])
    shape = (len(terminals), sizes[:, 0].max(), sizes[:, 1].max() + 1, 2)
    if math.prod(map(int, shape)) > _MAX_ENTRIES:
        raise UnsupportedError(
            f"The hidden packets' expected ages need tables of shape {tuple(map(int, shape))}, "
            "which is too large. Use max-age, which needs none."
        )
    tables = np.zeros(shape)
    for terminal, own in zip(terminals, tables, strict=True):
        _fill_expected_ages(np.array(terminal.arrivals), own)
        if not buffer:  # only this slot's packet can be there
            own[:, 1:] = own[:, 1:2]
    return _Packets(kinds, sizes, tables)


def _sizes(terminal: Terminal) -> tuple[int, int, int]:
    table = terminal.arrivals
    period = round(np.argmax(np.array(table) > 0) + 1 + len(table)) // 2 if table[0] == 0 else 1
    return len(table), math.ceil(_E_FOLDS * max(terminal.packet_wait, 2)), period


@kernel
def _fill_expected_ages(chances: np.ndarray, table: np.ndarray) -> None:
    for c in range(len(chances)):
        table[c, 0, 1] = 1.0
    for k in range(1, table.shape[1]):
        after_arrival = table[0, k - 1, 0] + table[0, k - 1, 1] * k
        for c in range(len(chances)):
            q, later = chances[c], min(c + 1, len(chances) - 1)
            table[c, k, 0] = q * after_arrival + (1 - q) * table[later, k - 1, 0]
            table[c, k, 1] = (1 - q) * table[later, k - 1, 1]


@kernel
def _infer_ages(packets: _Packets | None, view: View) -> None:
    if packets is None:
        return
    for n in range(len(view.a)):
        last_c, last_k, period = packets.sizes[packets.kind[n]]
        table, aoi, since = packets.tables[packets.kind[n]], view.aoi[n], view.since_delivery[n]  # type: ignore[index]
        for i in range(len(aoi)):
            k, c = int(since[i]), max(min(int(aoi[i] - since[i]), last_c), 1)
            if k > last_k:
                k = last_k - (last_k - k) % period
            new, none = table[np.uint64(c - 1), np.uint64(k)]
            view.a[n, i] = a = min(new + none * aoi[i], aoi[i])
            view.d[n, i] = aoi[i] - a


@kernel
def _infer_channels(powers: np.ndarray | None, view: View) -> None:
    if powers is None:
        return
    for n in range(len(view.a)):
        last, since, belief = view.last_result[n], view.since_result[n], view.belief[n]  # type: ignore[index]
        p = view.success[n]
        for i in range(len(last)):
            left = (
                powers[n, np.uint64(since[i])] if since[i] < _POWERS else powers[n, 1] ** since[i]
            )
            belief[i] = p + ((last[i] > 0) - p) * left * abs(last[i])


@kernel
def infer(inference: Inference, view: View) -> None:
    _infer_ages(inference.packets, view)
    _infer_channels(inference.powers, view)


@inlined
def entry(values: np.ndarray | None, n: int, i: int, absent: float) -> float:
    """One of a view's arrays, read also where it is ``None``."""
    if values is None:
        return absent
    return values[n, i]


@inlined
def delivery_chance(view: View, n: int, i: int) -> float:
    """The chance, given what is seen, that a transmission would be delivered now."""
    return entry(view.belief, n, i, view.success[n]) * (entry(view.battery, n, i, 1.0) > 0)
