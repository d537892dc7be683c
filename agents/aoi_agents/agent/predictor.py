"""Calling anybody's ``predict``, whichever of the usual forms it has."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_agents.agent.base import Agent, run_of

_AS_IN_STABLE_BASELINES = ("state", "episode_start", "deterministic")
OFFERED = (*_AS_IN_STABLE_BASELINES, "action_masks", "feedback", "last_reward")
TRAITS = ("access", "buffer", "decentralized", "assumes")


class FunctionAgent:
    """A function of the observation, as an agent. Its attributes say which env it needs."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.predict = function
        owner = getattr(function, "__self__", function)
        vars(self).update({name: getattr(owner, name) for name in TRAITS if hasattr(owner, name)})


def name_of(agent: Any) -> str:
    """What to call a function, a class or an object in a message or a table."""
    if run := run_of(agent):
        return run.label if run.scenario else "generalist"
    if isinstance(agent, FunctionAgent):
        agent = agent.predict
    agent = getattr(agent, "func", agent)  # a partial
    name = getattr(agent, "__name__", None)
    return name.strip("<>") if isinstance(name, str) else type(agent).__name__


def wanted_by(predict: Callable[..., Any]) -> set[str]:
    """The arguments after the observation that ``predict`` takes, of those that we offer."""
    try:
        accepted = list(inspect.signature(predict).parameters.values())
    except ValueError:  # as for some built-in functions
        return set()
    wanted = {each.name for each in accepted[1:] if each.name in OFFERED}
    takes_any = any(each.kind is each.VAR_KEYWORD for each in accepted)
    is_numpys = getattr(getattr(predict, "func", predict), "__module__", None) == "numpy"
    return wanted | set(_AS_IN_STABLE_BASELINES if takes_any and not is_numpys else ())


def action_and_state(answer: Any) -> tuple[Any, Any]:
    return answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)


def surely_takes_batches(agent: Any) -> bool:
    is_ours = getattr(agent.predict, "__func__", None) is Agent.predict
    return is_ours or getattr(agent, "takes_batches", False) is True


class Predictor:
    """Asks an agent for actions, and keeps the state that it returns.

    Attributes:
        rows: The envs that it plays: a slice of them as a batch, or the number of a single one.
        state: What the agent returned beside its last action.
        starting: For all envs, whether an episode has just begun. Each answer clears it.
    """

    def __init__(
        self, agent: Any, envs: Any, rows: slice | int, seed: int | None, deterministic: bool
    ) -> None:
        """``envs`` has a simulator's ``num_envs``, ``action_masks``, ``heard`` and ``rewards``."""
        self.rows, self._agent, self._envs, self.deterministic = rows, agent, envs, deterministic
        self.starting: Any = True
        self._wanted = wanted_by(agent.predict)
        self.state: Any = None
        self._answer_in_hand: list[Any] = []
        # A Stable-Baselines3 model would reseed its training env too.
        if seed is not None and hasattr(agent, "set_random_seed") and not hasattr(agent, "policy"):
            agent.set_random_seed(seed)

    def ask_ahead(self, observations: Any) -> Any:
        """The same answer is then given to the next ``ask``."""
        self._answer_in_hand = [self.ask(observations)]
        return self._answer_in_hand[0]

    def ask(self, observations: Any) -> Any:
        if self._answer_in_hand:
            return self._answer_in_hand.pop()
        if not self._wanted:
            return action_and_state(self._agent.predict(observations))[0]
        arguments = {name: self._offer(name) for name in self._wanted}
        action, self.state = action_and_state(self._agent.predict(observations, **arguments))
        self.starting = False
        return action

    def _offer(self, name: str) -> Any:
        envs = self._envs
        match name:
            case "state":
                return self.state
            case "episode_start":
                return np.atleast_1d(np.full(envs.num_envs, self.starting)[self.rows])
            case "deterministic":
                return self.deterministic
            case "action_masks":
                return envs.action_masks()[self.rows]
            case "feedback":
                return {key: values[self.rows] for key, values in envs.heard().items()}
        return envs.rewards()[self.rows]
