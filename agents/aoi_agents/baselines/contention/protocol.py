"""What the contention protocols share."""

from collections.abc import Callable

import numpy as np

from aoi_agents.agent.base import PolicyState, RuleAgent, hear_nothing
from aoi_agents.mdp.terminal import DESCRIBED
from aoi_agents.mdp.view import View, delivery_probability, entry
from aoi_gym import Scenario
from aoi_gym.jit.compiler import inlined, kernel
from aoi_gym.stages.slot import OUTCOME, WAIT


class Protocol(RuleAgent):
    """Each terminal decides alone, on the one channel, and sees its own packet."""

    decentralized = True
    assumes: tuple[str, ...] = ()
    handles = tuple(name for name in DESCRIBED if name not in ("channels", "sees_packets"))


WITH_RECEPTION = (*Protocol.handles, "channels")  # for a protocol of random access


@inlined
def is_ready(view: View, n: int, i: int) -> bool:
    """Whether it has something new, energy to send it, and a channel not known to be bad."""
    return (view.d[n, i] > 0) & (delivery_probability(view, n, i) > 0)


@kernel
def _keep_feedback(constants: object, channel: np.ndarray, state: PolicyState) -> None:
    for i in range(channel.shape[1]):
        state.channel[OUTCOME, i], state.channel[WAIT, i] = channel[OUTCOME, i], channel[WAIT, i]


@inlined
def was_acknowledged(view: View, n: int, i: int, aoi_when_sent: float) -> bool:
    """Whether the news that it sent in the last slot got through, which its own AoI shows."""
    return view.a[n, i] + view.d[n, i] <= aoi_when_sent


def feedback_hook(scenario: Scenario) -> Callable[..., None]:
    """An agent's ``hear``, for ``heard``. Where feedback can be missed, the truth is kept out."""
    return hear_nothing if scenario.feedback_loss else _keep_feedback


@inlined
def heard(view: View, state: PolicyState, n: int, i: int) -> tuple[float, float]:
    """The last slot's outcome and wait, for one terminal. The outcome may be ``MISSED``."""
    outcome = entry(view.outcome, n, i, float(state.channel[OUTCOME, i]))
    return outcome, entry(view.wait, n, i, float(state.channel[WAIT, i]))


class Listener(Protocol):
    """Each terminal keeps a state of its own, and updates it from what it ``heard``."""

    reads_feedback = True

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.hear = feedback_hook(scenario)
