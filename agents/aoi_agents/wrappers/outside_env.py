"""Wrappers around an env that the caller steps, for ``predict`` on raw observations.

There the wrappers cannot step the env. They are stepped one call late instead, when the slot's
result is known. So the action must be mapped ahead of them, by each ``ActionWrapper``, and the next
call checks that they really sent that action.
"""

from typing import Any

import gymnasium as gym
import numpy as np

from aoi_agents.agent.predictor import Predictor, name_of
from aoi_agents.wrappers.copies import Copies, row_of
from aoi_agents.wrappers.stacks import Stack
from aoi_gym import InputError
from aoi_gym.simulator import Simulator
from aoi_gym.stages.cost import AOI, COST
from aoi_gym.stages.slot import OUTCOME, SENDER, WAIT


class _ShownSimulator(Simulator):
    """It plays nothing. It holds the slot that it is shown, and notes the actions that come."""

    is_being_scored = started = True

    def show(self, observation: np.ndarray, feedback: dict[str, Any], reward: float) -> None:
        self.started, self.received, self._feedback = True, list[np.ndarray](), feedback
        for column, values in zip(self.seen, self.spaces.seen_in(observation), strict=True):
            column[:] = values
        charged = self.model.charges.charged
        charged[COST], charged[AOI] = -reward, feedback.get("aoi", -reward)
        for name, row in {"outcome": OUTCOME, "terminal": SENDER, "wait": WAIT}.items():
            if name in feedback and self.model.erasure is None:
                self.model.slot.feedback[:, row] = np.reshape(feedback[name], (-1, 1))

    def reset(self, *_: Any, **__: Any) -> None:
        pass

    def step(self, actions: Any) -> np.ndarray:
        self.received.append(self.spaces.checked_actions(actions, (self.num_envs,))[:, 0])
        return self.observations()

    def step_one(self, action: Any) -> tuple[np.ndarray, float, dict[str, Any]]:
        return self.step([action])[0], float(self.rewards()[0]), self.env_infos()[0]

    def heard(self) -> dict[str, np.ndarray]:
        return {name: np.array([value] * self.num_envs) for name, value in self._feedback.items()}


class OutsideEnv:
    """An agent with a copy of its wrappers, for one env of the caller's."""

    def __init__(self, agent: Any, stack: Stack, seed: int) -> None:
        self._agent, self._stack, self._seed = agent, stack, seed
        self._simulators = [
            _ShownSimulator(stack.scenario, stack.access, stack.buffer, num_envs)
            for num_envs in stack.simulator_sizes(1)
        ]
        self._copies: Copies | None = None
        self._chosen = self._sent = np.zeros(0)  # the last action, before and after the wrappers

    def act(
        self, observation: Any, feedback: dict, reward: float, is_start: bool, deterministic: bool
    ) -> Any:
        for simulator in self._simulators:
            simulator.show(observation, feedback, reward)
        if self._copies is None or is_start:
            self._copies = self._stack.copies(self._stack.scenario, self._seed, self._simulators)
            self._predictor = Predictor(self._agent, self._copies, 0, None, deterministic)
        else:
            self._catch_up(self._copies)
        predictor, copies = self._predictor, self._copies
        predictor.starting, predictor.deterministic = copies.episode_starts(), deterministic
        self._chosen = self._sent = predictor.ask(row_of(copies.observations(), 0))
        for part in copies.first_envs_parts():
            if isinstance(part, gym.ActionWrapper):
                self._sent = part.action(self._sent)
        return self._sent

    def _catch_up(self, copies: Copies) -> None:
        copies.step(np.array([self._chosen] * copies.num_envs), [0])
        if not np.array_equal(self._simulators[0].received, [np.ravel(self._sent)]):
            raise InputError(
                f"The wrappers of {name_of(self._agent)} change its actions as they step, so it "
                "cannot play an env that lacks them. Step the wrapped env with the agent itself, "
                "or use evaluate."
            )
