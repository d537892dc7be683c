"""The PettingZoo view: every terminal is an agent. It needs the ``pettingzoo`` extra."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from aoi_gym.dynamics import OBSERVATION_BOUND, Outcome
from aoi_gym.env import EPISODE_SLOTS
from aoi_gym.render import RENDER_METADATA, Recorder
from aoi_gym.scenario import Scenario, ScenarioLike
from aoi_gym.simulator import Simulator
from aoi_gym.support.errors import InputError, require_known, whole_number

__all__ = ["MultiAccessAoIParallelEnv", "parallel_env"]


class MultiAccessAoIParallelEnv(ParallelEnv):
    """``MultiAccessAoIEnv`` with an agent for each terminal: ``terminal_0``, ``terminal_1``, ...

    An agent observes ``[a, d, outcome, wait]``: its own ages, and the last slot's public feedback.
    Its action is 0 or 1 with ``"random"`` access, and its timer with ``"backoff"``. ``state()``
    is the Gymnasium env's observation.

    Args:
        reward: ``"shared"`` gives each agent the Gymnasium env's reward. ``"terminal"`` gives it
            minus its own weighted AoI, and the mean of those is the shared reward.
        max_cycles: Where episodes are truncated.

    The other arguments are those of ``MultiAccessAoIEnv``.
    """

    metadata = RENDER_METADATA | {"name": "aoi_mac_v0", "is_parallelizable": True}

    def __init__(
        self,
        scenario: "ScenarioLike | None" = None,
        access: str = "backoff",
        buffer: bool = True,
        reward: str = "shared",
        max_cycles: int = EPISODE_SLOTS,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        require_known("decentralized access mode", [access], ["random", "backoff"])
        require_known("reward", [reward], ["shared", "terminal"])
        self.scenario = Scenario.load(scenario, **fields)
        self.access, self.buffer, self.render_mode = access, buffer, render_mode
        self.max_cycles = whole_number("max_cycles", max_cycles, 1)
        self._shared = reward == "shared"
        self._simulator = Simulator(self.scenario, access, buffer, lanes=1)
        self._recorder = Recorder(render_mode, self.scenario)
        self._slot = 0
        self.possible_agents = [f"terminal_{n}" for n in range(self.scenario.n_terminals)]
        self.agents: list[str] = []
        low = np.array([1, 0, 0, 0], np.float32)
        bounds = [OBSERVATION_BOUND, OBSERVATION_BOUND, max(Outcome), self.scenario.minislots]
        high = np.array(bounds, np.float32)
        choices = self._simulator.spaces.choices
        self.observation_spaces = {agent: spaces.Box(low, high) for agent in self.possible_agents}
        self.action_spaces = {agent: spaces.Discrete(choices) for agent in self.possible_agents}
        self.state_space = self._simulator.spaces.observation_space()

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, np.ndarray], dict[str, dict[str, Any]]]:
        # PettingZoo's convention is to ignore unknown options.
        self._simulator.reset(seed, {"state": (options or {}).get("state")})
        self._recorder.restart(self._simulator)
        self.agents, self._slot = list(self.possible_agents), 0
        return self._views(self.state())

    def step(self, actions: dict[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        if not self.agents:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        if actions.keys() != set(self.agents):
            require_known("agent", actions, self.agents)
            missing = next(agent for agent in self.agents if agent not in actions)
            raise InputError(f"There is no action for {missing}. Give one for every agent.")
        whole = self._simulator.step([[actions[agent] for agent in self.agents]])[0]
        self._recorder.record(self._simulator)
        self._slot += 1
        if self._shared:
            costs = np.repeat(self._simulator.state.cost, len(self.agents))
        else:
            costs = self._simulator.model.weight * self._simulator.charged_aoi()[:, 0]
        observations, infos = self._views(whole)
        rewards = dict(zip(self.agents, (-costs).tolist(), strict=True))
        ended = self._slot >= self.max_cycles
        terminated, truncated = dict.fromkeys(self.agents, False), dict.fromkeys(self.agents, ended)
        if ended:
            self.agents = []
        return observations, rewards, terminated, truncated, infos

    def _views(self, whole: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, dict[str, Any]]]:
        feedback = self._simulator.lane_feedback()[0]
        public = {key: feedback[key] for key in ("outcome", "wait")}
        observations = {
            agent: np.array([*ages, *public.values()], np.float32)
            for agent, ages in zip(self.agents, whole.reshape(-1, 2).tolist(), strict=True)
        }
        return observations, {agent: dict(public) for agent in self.agents}

    def state(self) -> np.ndarray:
        self._simulator.require_started()
        return self._simulator.observations()[0]

    def render(self) -> Any:
        self._simulator.require_started()
        return self._recorder.render()


parallel_env = MultiAccessAoIParallelEnv
