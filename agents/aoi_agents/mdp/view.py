"""``View``: what a rule is given. That is the observation, and the beliefs that follow from it.

Where packets are hidden, ``a`` and ``d`` are their expected values. k slots after the delivery of a
packet of age c, either nothing has come and ``a`` is the AoI, or ``a`` is a new packet's age:

    E[a] = new[c, k] + none[c, k] * AoI

Where the channel is hidden, the probability that it is good fades from the last result towards its
long-run share.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from aoi_agents.mdp.terminal import TerminalClass, terminal_classes
from aoi_agents.mdp.truncation import longest_gap
from aoi_gym import Scenario
from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.spaces import Spaces
from aoi_gym.stages.channel import faded_kernel, memories
from aoi_gym.support.errors import UnsupportedError

_POWERS = 256  # of a channel's memory that are kept at hand
_TAIL_PROBABILITY = 1e-11  # of no packet, after which the expected ages no longer change
_MAX_ENTRIES = 10**8
# Columns of the observation that are no part of an arm's state, or that beliefs take the place of.
_NOT_IN_ARMS = (
    "a",
    "d",
    "aoi",
    "since_delivery",
    "since_arrival",
    "since_result",
    "outcome",
    "wait",
)


class View(NamedTuple):
    """Arrays are ``[terminal, env]``, or ``None`` where the scenario has no such thing."""

    a: np.ndarray
    d: np.ndarray
    success: np.ndarray  # [terminal] in the long run
    nobody: int  # the action that leaves a channel unused, or -1 if there is none
    coordinates: tuple[
        np.ndarray, ...
    ]  # the state of each terminal's arm; see ``coordinate_names``
    belief: np.ndarray | None = None  # the probability that the channel is good now
    battery: np.ndarray | None = None
    aoi: np.ndarray | None = None
    since_delivery: np.ndarray | None = None
    last_result: np.ndarray | None = None
    since_result: np.ndarray | None = None
    since_arrival: np.ndarray | None = None
    outcome: np.ndarray | None = None  # of the last slot, where terminals may miss it
    wait: np.ndarray | None = None
    energy_charge: np.ndarray | None = None  # for a unit, now; see ``agent.budgets``


class _Packets(NamedTuple):
    class_of: np.ndarray  # [terminal]
    sizes: np.ndarray  # [class, 3] its last c, its last k, and the period with which k goes on
    tables: np.ndarray  # [class, c - 1, k, 2] new and none


class Inference(NamedTuple):
    packets: _Packets | None
    powers: np.ndarray | None  # [terminal, slots] of each channel's memory


def coordinate_names(columns: Iterable[str]) -> tuple[str, ...]:
    """Name the arm's columns that an observation with these ``columns`` gives, the ages first."""
    ages = ("delivered_age", "since_delivery") if "aoi" in columns else ("d", "a")
    others = (name for name in columns if name not in _NOT_IN_ARMS)
    return *ages, *("channel_good" if name == "last_result" else name for name in others)


def fully_observed(scenario: Scenario) -> Scenario:
    """Return the same network with nothing hidden. It has the same arrivals and the same losses."""
    sees_channel = scenario.sees_channel or bool(scenario.outage_length)
    return scenario.replace(sees_packets=True, sees_channel=sees_channel, feedback_loss=0)


def new_view(scenario: Scenario, seen: dict[str, np.ndarray], nobody: int) -> View:
    """Make a view over the observation's columns. ``infer`` fills in the rest."""
    blank, known = next(iter(seen.values())), dict(seen)
    if "aoi" in seen:
        known |= {name: np.ones_like(blank) for name in ("a", "d", "delivered_age")}
    if "last_result" in seen:
        known["channel_good"] = np.empty_like(blank)
    return View(
        success=np.array(scenario.success_prob),
        nobody=nobody,
        coordinates=tuple(known[name] for name in coordinate_names(seen)),
        belief=known.get("channel_good"),
        **{name: values for name, values in known.items() if name in View._fields},
    )


def view_of_states(states: np.ndarray, nobody: int) -> View:
    """Make a view of terminal models. It has no ages, and its coordinate is the state's number."""
    absent = np.full(states.shape, np.nan)
    return View(absent, absent, np.full(len(states), np.nan), nobody, (states,))


def show_states(view: View, names: Sequence[str], n: int, states: dict[str, np.ndarray]) -> None:
    """Put terminal n of each env in a state of its arm. ``infer_ages`` then fills in the rest."""
    for name, coordinate in zip(names, view.coordinates, strict=True):
        coordinate[n] = states[name]
    if view.aoi is not None:
        view.aoi[n] = states["delivered_age"] + states["since_delivery"]


def inference_for(scenario: Scenario, buffer: bool) -> Inference:
    is_hidden = scenario.outage_length and not scenario.sees_channel
    powers = memories(scenario)[:, None] ** np.arange(_POWERS) if is_hidden else None
    return Inference(None if scenario.sees_packets else _packets(scenario, buffer), powers)


def _packets(scenario: Scenario, buffer: bool) -> _Packets:
    terminals, class_of = terminal_classes(scenario)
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
    return _Packets(class_of, sizes, tables)


def _sizes(terminal: TerminalClass) -> tuple[int, int, int]:
    table = terminal.arrivals
    period = round(np.argmax(np.array(table) > 0) + 1 + len(table)) // 2 if table[0] == 0 else 1
    # A periodic terminal takes many gaps to forget its phase.
    return len(table), longest_gap(terminal, _TAIL_PROBABILITY) + 25 * max(len(table), 2), period


@kernel
def _fill_expected_ages(probabilities: np.ndarray, table: np.ndarray) -> None:
    for c in range(len(probabilities)):
        table[c, 0, 1] = 1.0
    for k in range(1, table.shape[1]):
        after_arrival = table[0, k - 1, 0] + table[0, k - 1, 1] * k
        for c in range(len(probabilities)):
            q, later = probabilities[c], min(c + 1, len(probabilities) - 1)
            table[c, k, 0] = q * after_arrival + (1 - q) * table[later, k - 1, 0]
            table[c, k, 1] = (1 - q) * table[later, k - 1, 1]


@kernel
def infer_ages(packets: _Packets | None, view: View) -> None:
    if packets is None:
        return
    for n in range(len(view.a)):
        last_c, last_k, period = packets.sizes[packets.class_of[n]]
        table, aoi, since = packets.tables[packets.class_of[n]], view.aoi[n], view.since_delivery[n]  # type: ignore[index]
        for i in range(len(aoi)):
            k, c = int(since[i]), max(min(int(aoi[i] - since[i]), last_c), 1)
            if k > last_k:
                k = last_k - (last_k - k) % period
            new, none = table[np.uint64(c - 1), np.uint64(k)]
            view.a[n, i] = a = min(new + none * aoi[i], aoi[i])
            view.d[n, i], view.coordinates[0][n, i] = aoi[i] - a, aoi[i] - since[i]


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
            belief[i] = faded_kernel(1.0 * (last[i] > 0), p, left * abs(last[i]))


@kernel
def infer(inference: Inference, view: View) -> None:
    infer_ages(inference.packets, view)
    _infer_channels(inference.powers, view)


@inlined
def entry(values: np.ndarray | None, n: int, i: int, absent: float) -> float:
    """One of a view's arrays, read also where it is ``None``."""
    if values is None:
        return absent
    return values[n, i]


@inlined
def delivery_probability(view: View, n: int, i: int) -> float:
    """The probability, given what is seen, that a transmission would be delivered now."""
    return entry(view.belief, n, i, view.success[n]) * (entry(view.battery, n, i, 1.0) > 0)


def observed_rows(spaces: Spaces, view: View) -> np.ndarray:
    """Return the observations that a view was made from, as ``[env, terminal, column]``."""
    if stack := spaces.stack:
        return stack.rows[stack.offsets + view.coordinates[0].T]
    names = spaces.columns
    known = view._asdict() | dict(zip(coordinate_names(names), view.coordinates, strict=False))
    return np.array([known[name] for name in names]).T.astype(np.float32, order="C")
