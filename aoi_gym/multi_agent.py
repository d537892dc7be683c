"""The PettingZoo view: every terminal is an agent. It needs the ``pettingzoo`` extra."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from aoi_gym.conventions import WithSettings
from aoi_gym.env import EPISODE_SLOTS
from aoi_gym.render import RENDER_METADATA, Recorder
from aoi_gym.scenario import Scenario, ScenarioLike
from aoi_gym.simulator import Simulator
from aoi_gym.stages.access import outcomes_for_all
from aoi_gym.stages.cost import penalties_of, penalty
from aoi_gym.stages.feedback_erasure import MISSED
from aoi_gym.stages.slot import OUTCOME, WAIT, Outcome
from aoi_gym.support.errors import InputError, require_known, whole_number

__all__ = ["MultiAccessAoIParallelEnv", "parallel_env"]

_HEARD = ("outcome", "wait")


def terminal_views(simulator: Simulator, observations: np.ndarray) -> np.ndarray:
    """Turn the Gymnasium env's observations into the agents', as ``[env, terminal, column]``."""
    own = observations.reshape(len(observations), simulator.spaces.terminals, -1)
    if simulator.model.erasure:  # What each has heard is then in its last columns.
        return np.concatenate([own[..., :2], own[..., -2:], own[..., 2:-2]], axis=2)
    feedback = simulator.model.slot.feedback
    views = np.empty((*own.shape[:2], own.shape[2] + len(_HEARD)), np.float32)
    views[..., :2], views[..., 4:] = own[..., :2], own[..., 2:]
    views[..., 2], views[..., 3] = feedback[0, OUTCOME, :, None], feedback[0, WAIT, :, None]
    if len(feedback) > 1:
        outcomes_for_all(feedback, views[..., 2].T)
    return views


class MultiAccessAoIParallelEnv(WithSettings, ParallelEnv):
    """``MultiAccessAoIEnv`` with an agent for each terminal: ``terminal_0``, ``terminal_1``, ...

    An agent observes ``[a, d, outcome, wait]``: its own ages, and what it heard of the last slot.
    With ``feedback_loss`` those two are ``MISSED``, which is -1, where it heard nothing.
    With several ``channels`` the outcome is that of its own try, or else whether any delivered.
    Its other columns in the Gymnasium env follow those, and ``columns`` names them all.
    Its action is 0 or 1 with ``"random"`` access, and its timer with ``"backoff"``. ``state()``
    is the Gymnasium env's observation.

    Args:
        reward: ``"shared"`` gives each agent the Gymnasium env's reward. ``"terminal"`` gives it
            minus its own cost, and the mean of those is the shared reward.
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
        self._simulator = Simulator(self.scenario, access, buffer, num_envs=1)
        self._recorder = Recorder(render_mode, self.scenario)
        self._slot = 0
        self.possible_agents = [f"terminal_{n}" for n in range(self.scenario.n_terminals)]
        self.agents: list[str] = []
        self.state_space = self._simulator.spaces.observation_space()
        own = [name for name in self._simulator.spaces.columns if name not in _HEARD]
        self.columns = (*own[:2], *_HEARD, *own[2:])
        least = MISSED if self.scenario.feedback_loss else 0
        low = np.insert(self.state_space.low[: len(own)], 2, [least, least])
        high = np.insert(
            self.state_space.high[: len(own)], 2, [max(Outcome), self.scenario.minislots]
        )
        self._penalties = penalties_of(self.scenario)
        choices = self._simulator.spaces.choices
        self.observation_spaces = {agent: spaces.Box(low, high) for agent in self.possible_agents}
        self.action_spaces = {agent: spaces.Discrete(choices) for agent in self.possible_agents}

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
        return self._views(self.state(), self._simulator.charged_aoi()[:, 0] + 1)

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
        aoi = self._simulator.charged_aoi()[:, 0]
        if self._shared:
            gains = np.repeat(self._simulator.rewards(), len(self.agents))
        else:
            gains = -np.multiply(self.scenario.weight, list(map(penalty, aoi, *self._penalties)))
            if spending := self._simulator.model.spending:
                gains -= spending.terms.price * spending.used[:, 0]
        observations, infos = self._views(whole, aoi)
        rewards = dict(zip(self.agents, gains.tolist(), strict=True))
        ended = self._slot >= self.max_cycles
        terminated, truncated = dict.fromkeys(self.agents, False), dict.fromkeys(self.agents, ended)
        if ended:
            self.agents = []
        return observations, rewards, terminated, truncated, infos

    def _views(self, whole: np.ndarray, aoi: np.ndarray) -> tuple[dict, dict[str, dict[str, Any]]]:
        """Each agent's observation and info, whose weighted ``aoi`` and ``energy`` are its own."""
        rows = terminal_views(self._simulator, whole[None])[0]
        heard = rows[:, 2:4].astype(np.int64)
        infos = [
            dict(zip(_HEARD, each, strict=True), aoi=weighted)
            for each, weighted in zip(
                heard.tolist(), (aoi * self.scenario.weight).tolist(), strict=True
            )
        ]
        if spending := self._simulator.model.spending:
            for info, used in zip(infos, spending.used[:, 0].tolist(), strict=True):
                info["energy"] = used
        observations = {agent: row.copy() for agent, row in zip(self.agents, rows, strict=True)}
        return observations, dict(zip(self.agents, infos, strict=True))

    def state(self) -> np.ndarray:
        self._simulator.require_started()
        return self._simulator.observations()[0]

    def render(self) -> Any:
        self._simulator.require_started()
        return self._recorder.render()


parallel_env = MultiAccessAoIParallelEnv
