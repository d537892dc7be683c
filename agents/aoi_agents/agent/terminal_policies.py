"""``TerminalPolicies``: policies of the PettingZoo env's agents, asked together."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aoi_agents.agent.predictor import FunctionAgent, action_and_state, name_of, wanted_by
from aoi_agents.support.references import is_model
from aoi_gym import InputError


def is_by_terminal(value: Any) -> bool:
    """Whether it is a dict by the PettingZoo env's agents, as ``{"terminal_0": policy, ...}``."""
    return isinstance(value, Mapping) and "terminal_0" in value


class TerminalPolicies:
    """Each is shown its own terminal's observation and nothing else.

    Attributes:
        policies: One that all terminals share, or one for each in their order.
    """

    decentralized = True

    def __init__(self, given: Any) -> None:
        self.is_shared = not is_by_terminal(given)
        if not self.is_shared and set(given) != {f"terminal_{n}" for n in range(len(given))}:
            raise InputError(
                f"There are policies for {', '.join(map(str, given)):.200}. Give one for each of "
                "terminal_0, terminal_1 and so on."
            )
        own = [given] if self.is_shared else [given[f"terminal_{n}"] for n in range(len(given))]
        if strays := [x for x in own if not (callable(x) or hasattr(x, "predict"))]:
            raise InputError(
                f"{strays[0]!r:.80} is no terminal's policy. Give a function of its observation, "
                "or an object with predict, such as a loaded model."
            )
        self.policies: list[Any] = [x if hasattr(x, "predict") else FunctionAgent(x) for x in own]
        self.__name__ = name_of(self.policies[0])
        self.takes_batches = all(
            is_model(x) or getattr(x, "takes_batches", 0) for x in self.policies
        )
        self._wanted = [wanted_by(each.predict) for each in self.policies]

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[np.ndarray, Any]:
        """``observation`` is ``[env, terminal, ...]`` if it ``takes_batches``, or one env's."""

        def ask(number: int, views: np.ndarray, own_state: Any, starts: Any) -> tuple[Any, Any]:
            offers = {"state": own_state, "episode_start": starts, "deterministic": deterministic}
            arguments = {key: x for key, x in offers.items() if key in self._wanted[number]}
            return action_and_state(self.policies[number].predict(views, **arguments))

        if self.takes_batches and self.is_shared:
            envs, terminals, *shape = observation.shape
            starts = np.repeat(episode_start, terminals)
            actions, state = ask(0, observation.reshape(-1, *shape), state, starts)
            return np.reshape(actions, (envs, terminals, *np.shape(actions)[1:])), state
        by_terminal = observation.swapaxes(0, 1) if self.takes_batches else observation
        answers = [
            ask(0 if self.is_shared else n, views, state and state[n], episode_start)
            for n, views in enumerate(by_terminal)
        ]
        actions, state = zip(*answers, strict=True)
        return np.array(actions).swapaxes(0, int(self.takes_batches)), state
