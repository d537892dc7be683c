"""Calling anybody's ``predict``, whichever of the usual forms it has."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_agents.scoring.agent import Agent, run_of
from aoi_gym import InputError
from aoi_gym.simulator import Simulator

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
    """Asks an agent for the actions of a simulator's lanes: in a batch, or for its only lane."""

    def __init__(self, agent: Any, simulator: Simulator, seed: int, deterministic: bool) -> None:
        self._agent, self._simulator, self._deterministic = agent, simulator, deterministic
        self._wanted = wanted_by(agent.predict)
        self._rows: Any = 0 if simulator.lanes == 1 else slice(None)
        self._state: Any = None
        self._starting = True
        self._answer_in_hand: list[Any] = []
        # A Stable-Baselines3 model would reseed its training env too.
        if hasattr(agent, "set_random_seed") and not hasattr(agent, "policy"):
            agent.set_random_seed(seed)

    def answers_for_each_lane(self) -> bool:
        """Ask for the first actions, which are kept for ``actions``."""
        self._answer_in_hand = [self._ask(self._simulator.observations())]
        return self._simulator.spaces.fits(np.shape(self._answer_in_hand[0]), self._simulator.lanes)

    def actions(self, observations: np.ndarray) -> np.ndarray:
        """The lanes' actions, checked, as the kernels take them."""
        simulator = self._simulator
        answer = self._answer_in_hand.pop() if self._answer_in_hand else self._ask(observations)
        try:
            if simulator.lanes == 1:
                return simulator.lone_action(answer)
            return simulator.spaces.checked_actions(answer, (simulator.lanes,))
        except InputError as error:
            raise InputError(
                f"{name_of(self._agent)}.predict gave a bad action. {error} If it plays another "
                "mode, set the agent's `access` attribute."
            ) from None

    def _ask(self, observations: np.ndarray) -> Any:
        arguments = {name: self._offer(name) for name in self._wanted}
        answer = self._agent.predict(observations[self._rows], **arguments)
        action, self._state = action_and_state(answer)
        self._starting = False
        return action

    def _offer(self, name: str) -> Any:
        simulator = self._simulator
        match name:
            case "state":
                return self._state
            case "episode_start":
                return np.full(simulator.lanes, self._starting)
            case "deterministic":
                return self._deterministic
            case "action_masks":
                return simulator.action_masks()[self._rows]
            case "feedback":
                return {key: values[self._rows] for key, values in simulator.heard().items()}
        return simulator.rewards()[self._rows]
